# SPDX-License-Identifier: GPL-2.0-or-later
"""Sites that listen for TLS."""
import os
import signal
import socket
import ssl
import struct
import subprocess

import pytest

from ..harness import (Client, MIB, Port, Reply, cases, contains, eventually,
                       noise, same)
from ..harness.agent import BUILD
from ..harness.fleet import Certificate
from .world import PUBLIC_REPLY, ask, secure, trusting

SO_TIMESTAMPNS = 35


class Sites:
    """a.test and *.b.test, on one port."""

    def __init__(self, t):
        self.t, self.port = t, Port()
        self.web = Certificate.authority(t.directory, 'web')
        self.context = trusting(self.web)
        del t.main_agent.config['site *']
        for name, host in ('a', 'a.test'), ('b', '*.b.test'):
            own = self.web.issue(name, host)
            t.configure(f'site {host}', listen_tls=self.port, backend=t.host,
                        certificate=own, certificate_key=own.key_path)
        t.serve(Reply(PUBLIC_REPLY))

    def dial(self, source=None):
        assert self.t.agent
        self.t.clients.append(Client(self.port.number, source=source))
        return self.t.clients[-1]

    def connect(self, name='a.test', context=None, **options):
        return secure(self.dial(), context or self.context, name, **options)

    def serial(self):
        client = self.connect()
        serial = client.sock.getpeercert()['serialNumber']
        client.close()
        return int(serial, 16)


@cases('TLSv1_2', 'TLSv1_3')
def test_name_picks_the_site(t, version):
    sites = Sites(t)
    sites.context.maximum_version = ssl.TLSVersion[version]
    body = noise(2 * MIB)
    t.serve(Reply(PUBLIC_REPLY, body=body))
    for name in 2 * ['a.test', 'www.b.test']:
        ask(sites.connect(name), 'X-Forwarded-Proto: gopher',
            host=name).expect(200, body)
    same([(each['Host'], each['X-Forwarded-Proto'])
          for each in t.origin.requests],
         [('a.test', 'https'), ('www.b.test', 'https')])


@cases('TLSv1_2', 'TLSv1_3')
def test_session_resumes_on_any_worker(t, version):
    sites = Sites(t)
    t.configure('agent', workers=4)
    sites.context.maximum_version = ssl.TLSVersion[version]
    first = sites.connect()
    ask(first, host='a.test')
    for _ in range(20):
        assert sites.connect(session=first.sock.session).sock.session_reused
    assert not sites.connect('www.b.test',
                             session=first.sock.session).sock.session_reused


def test_other_host_is_misdirected(t):
    sites = Sites(t)
    client = sites.connect('www.b.test')
    for host in 'a.test', 'mail.b.test':
        ask(sites.connect('www.b.test'), host=host).expect(421)
    ask(client, host='www.b.test', path='http://www.b.test/').expect(421)
    same(t.origin.requests, [])


def test_no_name_gets_the_first_site_alone(t):
    sites = Sites(t)
    sites.context.check_hostname = False
    ask(sites.connect(None), host='a.test').expect(200)
    ask(sites.connect(None), host='www.b.test').expect(421)


def test_refusals_name_their_cause(t):
    sites = Sites(t)
    with pytest.raises(ssl.SSLError, match='UNRECOGNIZED_NAME'):
        sites.connect('c.test')
    with pytest.raises(ssl.SSLError, match='(?i)no.application.protocol'):
        sites.connect(context=trusting(sites.web, protocols=['tpot/1']))
    contains(ask(sites.dial(), host='a.test').expect(400).body, b'for TLS')
    client = sites.dial()
    client.send(bytes.fromhex('16 0301 0006 01 000002 0303'))
    same(client.read(7).hex(), '15030300020232', 'the answer to a bad hello')


def test_schemes_share_no_copy(t):
    sites = Sites(t)
    t.configure('site a.test', listen=t.site_port)
    t.serve(Reply(PUBLIC_REPLY, body=b'plain'),
            Reply(PUBLIC_REPLY, body=b'secure'))
    for _ in range(2):
        t.get(host='a.test').expect(200, b'plain')
        ask(sites.connect(), host='a.test').expect(200, b'secure')
    t.get(host='a.test', path='https://a.test/').expect(400)


def test_rule_may_name_a_scheme(t):
    sites = Sites(t)
    t.configure('site a.test', listen=t.site_port)
    for name, prefix in ('p', 'http://'), ('s', 'https://'), ('e', ''):
        t.configure(f'rule {name}', match=f'{prefix}a.test/{name}',
                    immutable='yes')
    t.serve(Reply())
    for path, plain, secured in ('/p', 1, 0), ('/s', 0, 1), ('/e', 1, 1):
        for _ in range(2):
            answers = (t.get(host='a.test', path=path),
                       ask(sites.connect(), host='a.test', path=path))
        same(['hit' in each.cache_status for each in answers],
             [plain, secured], path)


def test_new_certificate_is_taken_from_its_files(t):
    sites = Sites(t)
    old, kept = sites.serial(), sites.connect()
    new = sites.web.issue('next', 'a.test')
    os.replace(new.key_path, t.directory / 'a.key')
    eventually(lambda: t.agent.logged('is not that of.*stays in use'),
               'the mismatch to be logged')
    same(sites.serial(), old)
    (t.directory / 'a.pem').unlink()
    (t.directory / 'a.pem').symlink_to(new.path)
    eventually(lambda: sites.serial() == new.x509.serial_number,
               'the new certificate')
    ask(kept, host='a.test').expect(200)


def test_port_changes_to_tls_by_a_reload(t):
    sites = Sites(t)
    assert t.agent
    t.configure('site a.test', listen=t.site_port)
    t.agent.reload()
    t.get(host='a.test').expect(200)
    t.configure('site a.test', listen=None, listen_tls=t.site_port)
    t.agent.reload()
    sites.port = t.site_port
    ask(sites.connect(), host='a.test').expect(200)


def check(t):
    t.main_agent.write_config()
    return subprocess.run([BUILD / 'tpotd', '--check', '-c',
                           t.main_agent.config_path], capture_output=True,
                          text=True)


@cases(missing=({'certificate': '/nope'}, 'No such file'),
       no_key=({'certificate_key': None}, 'holds no private key'),
       wrong_key=({'certificate_key': 'b.key'}, 'is not that of'),
       swapped=({'certificate': 'a.key'}, 'holds no certificate'),
       none=({'certificate': None}, "needs a 'certificate'"),
       idle=({'listen_tls': None}, "needs 'listen-tls'"),
       same_port=({'listen': 'PORT'}, 'takes plain HTTP on'))
def test_bad_settings_name_their_cause(t, keys, cause):
    sites = Sites(t)
    values = {'PORT': f'0.0.0.0:{sites.port.number}',
              **{name: t.directory / name for name in ('a.key', 'b.key')}}
    t.configure('site a.test', **{key: values.get(value, value)
                                  for key, value in keys.items()})
    done = check(t)
    same(done.returncode, 1)
    contains(done.stderr, cause)


def test_key_must_be_secret(t):
    Sites(t)
    printed = check(t).stdout
    assert 'listen = 0.0.0.0:80' not in printed and 'listen-tls' in printed
    (t.directory / 'a.key').chmod(0o644)
    contains(check(t).stderr, 'chmod o=')


def test_one_file_may_hold_everything_in_any_order(t):
    sites = Sites(t)
    middle = Certificate.authority(t.directory, 'middle', sites.web)
    own = middle.issue('own', 'a.test')
    leaf = own.text[:-len(middle.text)]
    file = t.directory / 'all.pem'
    file.touch(0o600)
    file.write_bytes(('\ufeff' + sites.web.text + middle.text +
                      own.key_path.read_text() + leaf
                      ).replace('\n', '\r\n').encode())
    t.configure('site a.test', certificate=file, certificate_key=None)
    same(sites.serial(), own.x509.serial_number)


def client_hello(context):
    outgoing = ssl.MemoryBIO()
    tls = context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname='a.test')
    with pytest.raises(ssl.SSLWantReadError):
        tls.do_handshake()
    return outgoing.read()


def answered_at(client):
    """When its first answer came, by the kernel; None if it was closed."""
    data, notes, _, _ = client.sock.recvmsg(1, socket.CMSG_SPACE(16))
    return struct.unpack('qq', notes[0][2]) if data else None


@pytest.mark.heavy
def test_flood_of_handshakes_waits_behind_other_hosts(t):
    sites = Sites(t)
    t.configure('agent', workers=1, header_timeout='10min')
    hello = client_hello(sites.context)
    flood = [sites.dial('127.0.0.2') for _ in range(2500)]
    # Two hosts may share a queue, by the luck of the agent's hash.
    others = [sites.dial(f'127.0.0.{n}') for n in range(3, 8)]
    eventually(lambda: t.agent.stats()['connections'] == len(flood + others),
               'all to be accepted')
    # It is stopped, so that all the hellos are there at once.
    t.agent.process.send_signal(signal.SIGSTOP)
    eventually(lambda: all(') T ' in stat.read_text() for stat
                           in t.agent.proc('task').glob('*/stat')), 'a stop')
    for client in flood + others:
        client.sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        client.send(hello)
    t.agent.process.send_signal(signal.SIGCONT)
    served = sorted(filter(None, map(answered_at, flood)))
    first = min(filter(None, map(answered_at, others)))
    assert first < served[100], 'another host waited behind the flood'
    assert 2048 <= len(served) < 2200, f'{len(served)} were answered'
    assert t.agent.stats()['handshakes_refused'] >= len(flood) - len(served)

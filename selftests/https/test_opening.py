# SPDX-License-Identifier: GPL-2.0-or-later
"""Which TLS connections are opened, and which are spliced."""
import contextlib
import socket
import ssl
import subprocess
import time

import pytest

from ..harness import MIB, Reply, cases, contains, eventually, noise, same
from ..harness.check import PATIENCE
from ..harness.fleet import EXPIRED, Certificate, signer_of
from ..harness.network import (OWN, PUBLIC, PUBLIC_2, ROUTED, Endpoint,
                               Visitor, names, outside)
from ..harness.wire import encode
from .world import (FAILURES, HOST, PUBLIC_REPLY, ROUTER, World, ask, secure,
                    trusting, tunnel)

pytestmark = pytest.mark.usefixtures('namespaces')
both_ways = cases('intercept', 'connect')


def issuer(client):
    return dict(name[0] for name in client.sock.getpeercert()['issuer'])[
        'commonName']


def counted(t, name, count=1):
    eventually(lambda: t.agent.stats()[name] == count, f'{count} {name}')


@both_ways
def test_listed_host_is_cached(t, way):
    world = World(t, way)
    body = noise(3 * MIB)
    world.origin.serve(Reply(PUBLIC_REPLY, 'Alt-Svc: h3=":443"', body=body))
    for answer in world.get(), world.get():
        answer.expect(200, body)
        same(answer['Alt-Svc'], None)
    assert 'hit' in answer.cache_status
    same(len(world.origin.requests), 1)


@both_ways
def test_unlisted_host_has_its_own_certificate(t, way):
    world = World(t, way)
    for _ in range(2):
        answer = world.get(context=trusting(world.web), name='bank.test')
        same(answer.expect(200)['Via'], None)
    same(len(world.origin.requests), 2)


def test_splice_that_only_the_router_cannot_dial_goes_around(t):
    world = World(t)
    with outside():
        subprocess.run(['/usr/sbin/nft', 'table ip far { chain in { type '
                        f'filter hook input priority 0; ip saddr {OWN} tcp '
                        'dport 443 reject with tcp reset; }; }'], check=True)

    def works():
        with contextlib.suppress(*FAILURES):
            return world.get(context=trusting(world.web), name='bank.test')

    assert not works()
    eventually(works, 'a connection to go around the agent')


def test_decrypt_narrows_what_the_identity_may_sign(t):
    world = World(t, decrypt=f'{HOST},bank.test')
    t.configure('https', decrypt=HOST)
    world.get().expect(200)
    world.get(context=trusting(world.web), name='bank.test').expect(200)
    t.configure('https', decrypt='none')
    t.agent.reload()
    world.get(context=trusting(world.web)).expect(200)


def test_ended_signer_splices(t):
    world = World(t)
    world.fleet.redate(t.main_agent.config['agent']['identity'])
    world.get(context=trusting(world.web)).expect(200)


def test_https_and_http_are_two_objects(t):
    world = World(t)
    with outside():
        t.add_origin(PUBLIC, 80).serve(Reply(PUBLIC_REPLY, body=b'plain'))
    world.origin.serve(Reply(PUBLIC_REPLY, body=b'secure'))
    t.configure('rule any', match='*.test/*', key='path')
    for _ in range(2):
        assert t.agent
        ask(Visitor(t, ROUTED, Endpoint(PUBLIC, 80))).expect(200, b'plain')
        world.get().expect(200, b'secure')


@cases(wrong_name={'hosts': ['other.test']}, expired={'days': EXPIRED},
       untrusted={'issuer': 'stranger'}, a_signers={'issuer': 'signer'})
def test_bad_origin_gets_and_plants_nothing(t, fault):
    world = World(t, 'connect')
    options = dict(fault)
    hosts = options.pop('hosts', [HOST])
    if options.get('issuer') == 'signer':
        # The router's own store may well have the clients' authority.
        t.main_agent.environment['SSL_CERT_FILE'] = str(world.fleet.ca)
        options['issuer'] = signer_of(world.fleet.issue('thief', decrypt=HOST))
    elif 'issuer' in options:
        options['issuer'] = Certificate.authority(t.directory, 'stranger')
    bad = world.add_origin(PUBLIC_2, *hosts, **options)
    bad.serve(Reply(PUBLIC_REPLY))
    names[HOST] = PUBLIC_2
    for _ in range(2):
        contains(world.get().expect(502).body, b'certificate is refused')
    same(bad.requests, [])


def test_address_is_confirmed_by_its_certificate(t):
    world = World(t)
    first = world.get()
    twin = world.add_origin(PUBLIC_2, HOST)
    world.get(address=PUBLIC_2).expect(200, first.body)
    same(twin.requests, [])
    same(len(twin.streams), 1, 'connections for a proof')


def test_impostors_address_unlocks_no_copy(t):
    world = World(t)
    world.get().expect(200)
    world.add_origin(PUBLIC_2, 'other.test').serve(Reply(PUBLIC_REPLY))
    world.get(address=PUBLIC_2).expect(502)


@both_ways
def test_host_must_be_the_name_in_the_hello(t, way):
    world = World(t, way, decrypt=f'{HOST},bank.test')
    world.get(name='bank.test').expect(200)
    for fields, options in (
            ([], {'host': 'bank.test'}),
            ([], {'path': 'https://bank.test/'}),
            (['Host: bank.test'], {}),
            (['Connection: upgrade', 'Upgrade: websocket'],
             {'host': 'bank.test'})):
        world.get(*fields, **options).expect(421)
    same(len(world.origin.requests), 1)
    world.get(host='FILES.test.').expect(200)


def test_connect_binds_the_name_and_the_port(t):
    world = World(t, 'connect', decrypt=f'{HOST},bank.test')
    world.get(host=f'{HOST}:8443').expect(421)
    client = secure(world.dial(HOST), trusting(world.web), 'bank.test')
    same(ask(client, host='bank.test').expect(200)['Via'], None)


@both_ways
def test_client_that_refuses_the_leaf_works_next_time(t, way):
    world = World(t, way)
    strict = trusting(world.web)
    with pytest.raises(ssl.SSLCertVerificationError):
        world.get(context=strict)
    counted(t, 'leaves_refused')
    world.get(context=strict).expect(200)
    # Another program on that host still has the cache.
    world.get(context=trusting(world.fleet.ca, protocols=())).expect(200)
    t.agent.reload()
    world.get().expect(200)


def curl(world, *arguments):
    assert world.t.agent
    with outside('lan'):
        return subprocess.run(
            ['curl', '-sS', '--resolve', f'{HOST}:443:{PUBLIC}', *arguments,
             f'https://{HOST}/'], capture_output=True, timeout=PATIENCE,
            env={'PATH': '/usr/bin'})


def test_curl_that_pins_works_next_time(t):
    world = World(t)
    pin = t.directory / 'pin.pem'
    pin.write_bytes(subprocess.check_output(
        ['openssl', 'pkey', '-pubout', '-in',
         t.directory / f'origin-{PUBLIC}.key']))
    same(curl(world, '--cacert', world.fleet.ca).returncode, 0)
    same(curl(world, '-k', '--pinnedpubkey', pin).returncode, 90)
    counted(t, 'leaves_refused')
    same(curl(world, '-k', '--pinnedpubkey', pin).returncode, 0)


def test_spare_connection_is_no_refusal(t):
    world = World(t)
    spare = world.connect()
    world.get().expect(200)
    spare.close()
    eventually(lambda: t.agent.control('show')['connections'] == 0,
               'the spare connection to end')
    world.get().expect(200)
    same(t.agent.stats()['leaves_refused'], 0)


@cases(*((way, need, version) for way in ('intercept', 'connect')
         for need, version in (('REQUIRED', 'TLSv1_3'),
                               ('REQUIRED', 'TLSv1_2'),
                               ('OPTIONAL', 'TLSv1_3'))))
def test_client_certificate_works_next_time(t, way, need, version):
    world = World(t, way)
    world.origin.tls.verify_mode = getattr(ssl, f'CERT_{need}')
    world.origin.tls.maximum_version = ssl.TLSVersion[version]
    world.origin.tls.load_verify_locations(world.web)
    own = world.web.issue('ann')
    context = trusting(world.fleet.ca, world.web)
    context.load_cert_chain(own.path, own.key_path)
    first = world.get(context=context)
    first.expect(200 if need == 'OPTIONAL' else 502)
    same(first['Connection'], 'close')
    same(world.get(context=context).expect(200)['Via'], None)


@both_ways
def test_origin_that_refuses_our_handshake_works_next_time(t, way):
    world = World(t, way)
    context = trusting(world.fleet.ca, world.web)
    world.origin.tls.maximum_version = ssl.TLSVersion.TLSv1_2
    world.origin.tls.set_ciphers('ECDHE+AESCCM')
    context.set_ciphers('ECDHE+AESGCM:ECDHE+AESCCM')
    same(world.get(context=context).expect(502)['Connection'], 'close')
    same(world.get(context=context).expect(200)['Via'], None)
    counted(t, 'spliced_for_origin')


@both_ways
def test_what_is_not_http_is_left_alone(t, way):
    world = World(t, way)
    client = world.connect(trusting(world.web, protocols=['imap']))
    same(issuer(client), 'web')


@both_ways
def test_what_is_not_tls_is_relayed(t, way):
    world = World(t, way)
    world.origin.tls = None

    def greet(stream):
        stream.send('SSH-2.0-server\r\n')
        stream.send(stream.line() + '!\r\n')

    world.origin.converse = greet
    silent, eager = world.dial(), world.dial()
    eager.send('\x16\x01 hello\r\n')
    same([eager.line(), eager.line()], ['SSH-2.0-server', '\x16\x01 hello!'])
    same(silent.line(), 'SSH-2.0-server')


@both_ways
def test_upgrade_stays_inside_tls(t, way):
    world = World(t, way)

    def echo(request, stream):
        stream.send(encode('HTTP/1.1 101 Switching',
                           ['Connection: upgrade', 'Upgrade: echo']))
        stream.send(stream.read(MIB))

    world.origin.serve(echo)
    client = world.connect()
    client.send(encode('GET / HTTP/1.1', [
        f'Host: {HOST}', 'Connection: upgrade', 'Upgrade: echo']))
    client.head().expect(101)
    data = noise(MIB)
    client.send(data)
    same(client.read(MIB), data)


@both_ways
def test_upgrade_that_lacks_close_notify_arrives_whole(t, way):
    world = World(t, way)
    data = noise(MIB)

    def leave(request, stream):
        stream.send(encode('HTTP/1.1 101 Switching',
                           ['Connection: upgrade', 'Upgrade: echo']) + data)
        stream.drop()

    world.origin.serve(leave)
    client = world.connect()
    client.send(encode('GET / HTTP/1.1', [
        f'Host: {HOST}', 'Connection: upgrade', 'Upgrade: echo']))
    client.head().expect(101)
    same(client.read(MIB), data)
    # Neither a reset, nor a close_notify that the origin did not send.
    same(socket.socket.recv(client.sock, 1), b'')


def handshake_in_pieces(client, context, cut):
    """Sends the ClientHello as cut() gives it. Returns the server's name."""
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    tls = context.wrap_bio(incoming, outgoing, server_hostname=HOST)
    pieces = None
    while True:
        try:
            tls.do_handshake()
            return tls.getpeercert()['subjectAltName']
        except ssl.SSLWantReadError:
            data = outgoing.read()
            pieces = [data] if pieces else cut(data)
        for piece in pieces:
            client.send(piece)
            time.sleep(0.001)
        assert client.fill()
        incoming.write(client.take(len(client.buffer)))


def in_records(hello, size):
    body = hello[5:]
    return [hello[:3] + len(part).to_bytes(2, 'big') + part
            for part in (body[at:at + size]
                         for at in range(0, len(body), size))]


@cases(segments=lambda hello: [hello[at:at + 3]
                               for at in range(0, len(hello), 3)],
       records=lambda hello: in_records(hello, 50),
       tiny_records=lambda hello: in_records(hello, 3))
def test_hello_may_come_in_pieces(t, cut):
    world = World(t)
    same(handshake_in_pieces(world.dial(), trusting(world.fleet.ca), cut),
         (('DNS', HOST),))


def test_large_hello_is_read(t):
    world = World(t)
    protocols = [f'{n:0200}' for n in range(150)] + ['http/1.1']
    world.get(context=trusting(world.fleet.ca,
                               protocols=protocols)).expect(200)


@both_ways
def test_late_hello_is_opened(t, way):
    world = World(t, way)
    client = world.dial()
    eventually(lambda: world.origin.streams, 'the origin to be probed')
    ask(secure(client, trusting(world.fleet.ca))).expect(200)


def test_half_a_hello_times_out(t):
    world = World(t)
    t.configure('agent', header_timeout='200ms')
    client = world.dial()
    client.send(b'\x16\x03\x01\x02\x00\x01')
    same(client.rest(), b'')
    same(world.origin.streams, [])


def test_session_is_for_one_name_and_one_address(t):
    world = World(t, decrypt=f'{HOST},bank.test')
    world.add_origin(PUBLIC_2, HOST)
    context = trusting(world.fleet.ca)
    first = world.connect(context)
    ask(first).expect(200)
    for reused, where in ((False, {'name': 'bank.test'}),
                          (False, {'address': PUBLIC_2}), (True, {})):
        again = world.connect(context, session=first.sock.session, **where)
        same(again.sock.session_reused, reused)


def test_proxy_fetches_only_listed_https_urls(t):
    world = World(t)
    assert t.agent
    client = Visitor(t, ROUTED, world.proxy)
    ask(client, path=f'https://{HOST}/').expect(200)
    ask(client, path='https://bank.test/', host='bank.test').expect(400)


def test_tls_proxy_opens_and_splices(t):
    world = World(t)
    at, own = Endpoint(ROUTER), world.web.issue('proxy', ROUTER)
    t.configure('proxy', listen_tls=at, certificate=own,
                certificate_key=own.key_path)
    body = noise(2 * MIB)
    world.origin.serve(Reply(PUBLIC_REPLY, body=body))
    through = ['--proxy', f'https://{at}', '--proxy-cacert', world.web]
    for _ in range(2):
        same(curl(world, *through, '--cacert', world.fleet.ca).stdout, body)
    same(len(world.origin.requests), 1)
    assert curl(world, *through, '--cacert', world.web).returncode
    counted(t, 'leaves_refused')
    same(curl(world, *through, '--cacert', world.web).stdout, body)


def test_stranger_gets_no_tunnel(t):
    world = World(t, 'connect')
    t.configure('proxy', clients='127.0.0.1')
    assert t.agent
    with pytest.raises(AssertionError, match='403'):
        tunnel(Visitor(t, ROUTED, world.proxy))


def test_cut_body_is_not_taken_for_whole(t):
    world = World(t)

    def cut(request, stream):
        stream.send(encode('HTTP/1.1 200 OK', [PUBLIC_REPLY]) + b'half')
        stream.drop()

    world.origin.serve(cut, Reply(PUBLIC_REPLY, body=b'whole'))
    try:
        world.get().expect(502)
    except FAILURES:
        pass
    world.get().expect(200, b'whole')


@both_ways
def test_origin_that_never_sends_close_notify_is_spliced(t, way):
    world = World(t, way)

    def answer(request, stream):
        stream.send(encode('HTTP/1.0 200 OK', [PUBLIC_REPLY]) + b'whole')
        stream.drop()

    world.origin.serve(answer)
    for _ in range(2):
        with contextlib.suppress(*FAILURES):
            world.get().expect(502)
    world.get(context=trusting(world.web)).expect(200, b'whole')

# SPDX-License-Identifier: GPL-2.0-or-later
"""Warnings of a certificate's end, and a site's certificates from ACME."""
import json
import os
import re
import ssl
import subprocess
import threading
import time

import pytest

from ..harness import (Client, Port, Reply, cases, contains, eventually,
                       network, same, within)
from ..harness.agent import TREE
from ..harness.fleet import (EXPIRED, NOT_YET, Certificate, Fleet,
                             fleet_command)
from ..harness.programs import is_listening
from ..operator import common
from .world import PUBLIC_REPLY, ask, secure, trusting

DAY = 24 * 3600


def findings(t, check):
    rows = json.loads(t.agent.try_tpotctl('-j', 'doctor').stdout)
    return [f'{row["status"]}: {row["finding"]}'
            for row in rows if row['check'] == check]


def states(t):
    return {row['name']: row['state']
            for row in t.agent.control('show')['certificates']}


def add_site(t, name, certificate, **keys):
    port = Port()
    t.configure(f'site {name}', listen_tls=port, backend=t.host, **{
        'certificate': certificate, 'certificate_key': certificate.key_path,
        **keys})
    return port


@cases(valid=((-1, 31), None, None),
       ending=((-1, 29), 'warning', 'ends on'),
       ended=(EXPIRED, 'broken', 'ended on'),
       early=(NOT_YET, 'broken', 'is not valid'))
def test_every_certificate_is_watched(t, days, status, words):
    fleet = Fleet(t.directory)
    web = Certificate.authority(t.directory, 'web')
    own = web.issue('own', 'a.test', days=days)
    t.configure('agent', identity=fleet.redate(
        fleet.issue('edge', decrypt='a.test'), days))
    t.configure('https')
    t.configure('proxy', listen_tls=Port(), certificate=own,
                certificate_key=own.key_path)
    add_site(t, 'a.test', own)
    add_site(t, 'b.test', web.issue('sound', 'b.test'))
    common.add_metrics(t.main_agent)
    names = ['identity', 'signer', 'proxy', 'site a.test']
    warned = names if status else []

    found = findings(t, 'certificates')
    same([line.split(': ')[:2] for line in found],
         [[status, name] for name in warned])
    for line in found:
        contains(line, words)
    metrics = common.ask(t.agent.metrics, '/metrics').body.decode()
    contains(metrics, f'\ntpot_certificates_ending {len(warned)}\n')
    ends = dict(re.findall(r'_end_timestamp_seconds{certificate="(.*)"} (.*)',
                           metrics))
    same(set(ends), {*names, 'authority', 'site b.test'})
    for name in names:
        within(days[1] - (int(ends[name]) - time.time()) / DAY, 0, 0.1, name)
    shown = t.agent.tpotctl('show')
    same(len(re.findall(r'certificate \(.*; (renew it|it is not)', shown)),
         len(warned))
    contains(shown, 'identity: edge\n  opens: a.test\n')
    for name in warned:
        eventually(lambda: t.agent.logged(f'{name}: the certificate.*{words}'),
                   f'a warning of the {name}')


def test_a_warning_is_logged_once_and_ends_with_its_cause(t):
    fleet = Fleet(t.directory)
    identity = fleet.issue('edge', days=5)
    t.configure('agent', identity=identity)
    web = Certificate.authority(t.directory, 'web')
    add_site(t, 'a.test', web.issue('own', 'a.test', days=(-1, 5)))
    eventually(lambda: t.agent.logged('site a.test: .* ends on'), 'a warning')
    # This takes the agent two beats.
    web.issue('own', 'a.test')
    eventually(lambda: states(t)['site a.test'] == 'valid', 'the renewal')
    same(len(t.agent.logged('ends on')), 2)
    fleet.issue('edge')
    t.agent.reload()
    same(findings(t, 'certificates'), [])


def test_the_fleets_authority_is_watched(t):
    folder, identity = t.directory / 'fleet', t.directory / 'edge.pem'
    fleet_command('init', folder, '--days=20')
    fleet_command('issue', folder, 'edge', identity)
    t.configure('agent', identity=identity)
    same(states(t), {'identity': 'ending', 'authority': 'ending'})
    contains(findings(t, 'certificates')[1], 'in 20 days')


def test_doctor_finds_a_certificate_for_another_name(t):
    web = Certificate.authority(t.directory, 'web')
    for name in 'a.test', 'www.a.test', '*.a.test':
        add_site(t, name, web.issue('own', '*.a.test'))
    (found,) = findings(t, 'certificates')
    assert re.match('warning: site a.test: .* not for that name', found), found


@cases(sound=({'decrypt': 'pypi'}, {'decrypt': 'pypi.org'}, None),
       parent=({'parent': '*'}, {}, None),
       no_identity=(None, {}, 'has no identity'),
       no_grants=({}, {}, 'names no host'),
       no_section=({'decrypt': 'pypi'}, None, 'no host is opened'),
       profile_grew=({'decrypt': 'pypi.org'}, {'decrypt': 'pypi'},
                     'lists files.pythonhosted.org'))
def test_doctor_says_why_https_is_not_cached(t, grants, https, words):
    if grants is not None:
        t.configure('agent',
                    identity=Fleet(t.directory).issue('edge', **grants))
    if https is not None:
        t.configure('https', **https)
    found = findings(t, 'https')
    same(len(found), 1 if words else 0, f'findings in {found}')
    if words:
        contains(found[0], words)
    else:
        t.configure('agent', revoked='edge')
        t.agent.reload()
        contains(findings(t, 'https')[0], 'own identity')


def test_a_site_may_have_a_certificate_that_signs_itself(t):
    own = Certificate.make(t.directory, 'a.test', None, [])
    port = add_site(t, 'a.test', own)
    t.serve(Reply())
    assert t.agent
    context = ssl.create_default_context(cafile=own)
    ask(secure(Client(port.number), context, 'a.test'),
        host='a.test').expect(200)


def test_only_a_site_that_waits_may_lack_its_certificate(t):
    web = Certificate.authority(t.directory, 'web')
    own = web.issue('own', 'a.test')
    assert t.agent

    def refusal():
        t.agent.write_config()
        return t.agent.try_tpotctl('reload').stderr
    add_site(t, 'a.test', own, wait_for_certificate='yes')
    own.path.write_text('damaged')
    contains(refusal(), 'not in PEM')
    own.path.unlink()
    same(refusal(), '')
    contains(findings(t, 'certificates')[0], 'broken: site a.test refuses TLS')
    add_site(t, 'b.test', own)
    contains(refusal(), 'No such file')


def start_pebble(t):
    """Returns its directory's URL, and the root of what it issues."""
    port, management = Port(), Port()
    own = Certificate.authority(t.directory, 'pebble-root')
    server = own.issue('pebble', '127.0.0.1')
    (t.directory / 'pebble.json').write_text(json.dumps({'pebble': {
        'listenAddress': str(port), 'managementListenAddress': str(management),
        'certificate': str(server), 'privateKey': str(server.key_path),
        'httpPort': 80, 'tlsPort': 443}}))
    pebble = subprocess.Popen(
        ['pebble', '-config', t.directory / 'pebble.json'],
        env={**os.environ, 'PEBBLE_VA_NOSLEEP': '1', 'PEBBLE_AUTHZREUSE': '0',
             'PEBBLE_WFE_NONCEREJECT': '0'})
    t.cleanups += [pebble.kill, pebble.wait]
    eventually(lambda: is_listening(port) and is_listening(management),
               'pebble')
    os.environ['REQUESTS_CA_BUNDLE'] = str(own)
    client = secure(Client(management.number), trusting(own), '127.0.0.1')
    root = ask(client, host=str(management), path='/roots/0').body.decode()
    return f'https://{port}/dir', root


class Load(threading.Thread):
    """Asks over one lasting connection, and over a new one, in turn."""

    def __init__(self, connect):
        super().__init__(daemon=True)
        self.connect, self.kept = connect, connect()
        self.serials, self.error, self.is_wanted = [], None, True
        self.start()

    def run(self):
        try:
            while self.is_wanted:
                fresh = self.connect()
                for client in self.kept, fresh:
                    ask(client, host='www.example.org').expect(200, b'hello')
                if isinstance(fresh.sock, ssl.SSLSocket):
                    self.serials.append(
                        fresh.sock.getpeercert()['serialNumber'])
                fresh.close()
                time.sleep(0.01)
        except BaseException as error:
            self.error = error

    def end(self):
        self.is_wanted = False
        self.join()
        if self.error:
            raise self.error


@pytest.mark.heavy
def test_the_manuals_acme_recipe_issues_and_renews(namespaces, t):
    def serve(request, stream):
        path = www / (request.target.lstrip('/') or 'index.html')
        Reply(PUBLIC_REPLY, body=path.read_bytes())(request, stream)
    t.serve(serve)
    (www := t.directory / 'www').mkdir()
    (www / 'index.html').write_text('hello')
    (etc := t.directory / 'etc').mkdir()
    page = (TREE / 'docs/guides/publishing.md').read_text()
    for old, new in (('/srv/www', www), ('/etc/tpot', etc),
                     ('-g tpot', '-g 0'), ('127.0.0.1:8080', t.host)):
        page = page.replace(old, str(new))
    (section, *settings), command = (
        block.splitlines() for block in re.search(
            r'ACME client\n.*?```ini\n(.*?)```.*?```sh\n(.*?)```', page,
            re.S).groups())
    t.configure(section.strip('[]'),
                **dict(line.split(' = ') for line in settings))
    network.names['www.example.org'] = '127.0.0.1'
    url, root = start_pebble(t)
    context = ssl.create_default_context(cadata=root)

    def connect():
        return secure(Client(443), context, 'www.example.org')

    def certbot(line):
        subprocess.run(
            f'{line} -n --agree-tos --register-unsafely-without-email '
            f'--server {url} --config-dir c --work-dir w --logs-dir l',
            shell=True, cwd=t.directory, check=True, timeout=120)

    same(states(t), {'site www.example.org': 'missing'})
    with pytest.raises(ssl.SSLError):
        connect()
    plain = Load(lambda: Client(80))
    certbot('\n'.join(command))
    eventually(lambda: t.agent.stats()['certificates_renewed'], 'the first')
    secured = Load(connect)
    eventually(lambda: secured.serials or secured.error, 'a request')
    certbot('certbot renew --force-renewal --no-random-sleep-on-renew')
    eventually(lambda: len(set(secured.serials)) == 2 or secured.error,
               'the second')
    plain.end()
    secured.end()
    same(int(secured.serials[-1], 16), Certificate(
        etc / 'fullchain.pem', etc / 'privkey.pem').x509.serial_number)
    ask(secured.kept, host='www.example.org').expect(200)

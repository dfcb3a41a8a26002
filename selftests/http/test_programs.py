# SPDX-License-Identifier: GPL-2.0-or-later
"""Unmodified curl, apt and nginx, and tpotd as an operator runs it."""
import hashlib
import os
import shutil
import signal
import subprocess

import pytest

from ..harness import FRESH, MIB, Gate, Reply, cases, eventually, noise, same
from ..harness.agent import BUILD
from ..harness.check import PATIENCE
from ..harness.programs import curl_options, start_nginx

APT_CONF = '''
Dir "%s"; Dir::State::status "status"; APT::Sandbox::User "root";
Acquire::http::Proxy "http://%s"; Acquire::Languages "none";
Acquire::https::CaInfo "%s";
'''


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, timeout=PATIENCE,
                          **options)
    same(done.returncode, 0, f'exit status of {command[0]} ({done.stderr})')
    return done.stdout


def check_statuses(t, path, *wanted):
    def logged():
        log = (t.directory / 'access.log').read_text().splitlines()
        found = [int(line[-3:]) for line in log if line[:-4] == path]
        return len(found) >= len(wanted) and found
    same(tuple(eventually(logged, 'the log')), wanted, 'statuses from nginx')


def curl(t, path, *options):
    assert t.agent
    proxy = [f'http://{t.proxy_port}']
    if t.is_tls_proxy:
        proxy = [f'https://localhost:{t.proxy_port.number}', '--proxy-cacert',
                 t.credentials / 'site-ca.pem']
    return run('curl', '-q', '-fsS', '--noproxy', '', '--proxy', *proxy,
               *curl_options(t), *options, t.url(path))


def test_curl_gets_a_file_once_and_sees_it_change(t):
    file = start_nginx(t) / 'file'
    for body in noise(5 * MIB), noise(5 * MIB + 1, 1):
        file.write_bytes(body)
        same((curl(t, '/file'), curl(t, '/file')), (body, body))
    check_statuses(t, '/file', 200, 304, 200, 304)


def test_curl_resumes_a_download(t):
    body = noise(5 * MIB)
    (start_nginx(t) / 'file').write_bytes(body)
    copy = t.directory / 'copy'
    copy.write_bytes(body[:1234567])
    curl(t, '/file', '-C', '-', '-o', copy)
    same(copy.read_bytes(), body)


def test_compressed_and_plain_pages_are_not_confused(t):
    page = b'<p>text</p>' * 1000
    (start_nginx(t) / 'a.html').write_bytes(page)
    for _ in range(2):
        same(t.get('Accept-Encoding: gzip', path='/a.html').body[:2],
             b'\x1f\x8b')
        same((curl(t, '/a.html'), curl(t, '/a.html', '--compressed')),
             (page, page))


@pytest.mark.only_http1('its client has no HTTP/2')
@pytest.mark.tls_proxy
def test_curl_uploads_through_a_connect_tunnel(t):
    t.configure('proxy', connect_ports=t.origin.port)
    t.serve(Reply(body=b'done'))
    (upload := t.directory / 'upload').write_bytes(noise(2 * MIB))
    same(curl(t, '/', '-p', '-H', 'Expect:', '-T', upload), b'done')
    same(t.origin.requests[0].body, upload.read_bytes())


@pytest.mark.only_http1('its client has no HTTP/2')
def test_second_apt_client_gets_the_package_from_the_cache(t):
    www, package = start_nginx(t), noise(3 * MIB)
    (www / 'g++_1_all.deb').write_bytes(package)
    (www / 'Packages').write_text(
        'Package: g++\nVersion: 1\nArchitecture: all\nDescription: test\n'
        f'Filename: g++_1_all.deb\nSize: {len(package)}\n'
        f'SHA256: {hashlib.sha256(package).hexdigest()}\n')
    assert t.agent
    for root in t.directory / 'one', t.directory / 'two':
        for folder in 'etc/apt', 'var/lib/apt/lists', 'var/cache/apt':
            (root / folder).mkdir(parents=True)
        (root / 'apt.conf').write_text(APT_CONF % (
            root, t.proxy_port, t.directory / 'tls/fleet/ca.pem'))
        (root / 'etc/apt/sources.list').write_text(
            f'deb [trusted=yes] {t.url()} /\n')
        env = {'APT_CONFIG': root / 'apt.conf', 'PATH': os.environ['PATH']}
        run('apt-get', 'update', env=env)
        run('apt-get', 'download', 'g++', env=env, cwd=root)
        same((root / 'g++_1_all.deb').read_bytes(), package)
    check_statuses(t, '/g++_1_all.deb', 200, 304)


@cases(reverse=False, forward=True)
def test_it_caches_without_root(t, forward):
    t.forward = forward
    if os.geteuid() == 0:
        program = shutil.copy(BUILD / 'tpotd', t.directory)
        for path in t.directory, *t.directory.rglob('*'):
            os.chown(path, 65534, 65534)
        t.main_agent.command = ['setpriv', '--reuid=65534', '--regid=65534',
                                '--clear-groups', program]
    t.reused(Reply(FRESH))
    assert 'Uid:\t0\t' not in t.agent.proc('status').read_text()
    assert len(t.agent.logged('module')) <= 1


def test_sigterm_lets_a_download_finish(t):
    gate = Gate()
    t.serve(Reply(body=b'whole', gate=gate, gate_at=2))
    idle, client = t.connect().open(), t.begin()
    head = client.head()
    t.agent.process.send_signal(signal.SIGTERM)
    same(idle.rest(), b'')
    gate.open()
    same((client.body(head), client.rest()), (b'whole', b''))
    client.close()
    idle.close()
    t.agent.process.wait(PATIENCE)

# SPDX-License-Identifier: GPL-2.0-or-later
"""Registries, each with stand-ins for its hosts and with its real client.

publish(names) puts packages there, and install(computer, name) installs one
and checks it. The stand-ins send the fields that the real hosts are known to.
"""
import base64
import gzip
import hashlib
import http.client
import io
import json
import os
import socket
import subprocess
import tarfile
import time
import urllib.parse
import zipfile
import zlib

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from ..harness import MIB, Reply, date, eventually, noise, same
from ..harness.fleet import Certificate
from ..harness.network import outside
from .hosts import SYSTEM_PATH, Hosts, sha256

JSON = 'Content-Type: application/json'
FOR_EVER = 'Cache-Control: max-age=365000000, immutable, public'


def as_bytes(data):
    return data.encode() if isinstance(data, str) else data


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), 'w') as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(files, compression='gz'):
    out = io.BytesIO()
    with tarfile.open(None, f'w:{compression}', out) as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(as_bytes(data))
            archive.addfile(entry, io.BytesIO(as_bytes(data)))
    return out.getvalue()


def start_server(t, place, address, *command, **environment):
    """Returns once it listens."""
    def is_listening():
        assert server.poll() is None, log.read_text()
        with socket.socket() as sock:
            return sock.connect_ex(address) == 0
    log = t.directory / f'{place}-{address[1]}.log'
    with outside(place), open(log, 'w') as out:
        server = subprocess.Popen(command, stdout=out, stderr=out,
                                  env={'PATH': SYSTEM_PATH, **environment})
        t.cleanups += [server.terminate, server.wait]
        eventually(is_listening, command[0])


def start_registry(t, place, name, address, environment=None, **settings):
    (path := t.directory / f'{name}.yml').write_text(json.dumps({
        'version': '0.1', 'http': {'addr': '%s:%d' % address},
        'log': {'level': 'error', 'accesslog': {'disabled': True}},
        'storage': {'filesystem': {'rootdirectory': str(t.directory / name)}},
        **settings}))
    start_server(t, place, address, 'docker-registry', 'serve', path,
                 **environment or {})


class Registry:
    profile = ''
    names: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()    # hosts that clients reach by themselves
    size = MIB + MIB // 4

    def __init__(self, t, hosts=None):
        self.t = t
        self.hosts = hosts or Hosts(t, *self.names, *self.closed)

    def payload(self, name):
        return noise(self.size, zlib.crc32(name.encode()))

    def check(self, path, name):
        same(sha256(path.read_bytes()), sha256(self.payload(name)), str(path))


class Apt(Registry):
    profile, names = 'debian', ('stand-in.debian.org',)
    top = f'{names[0]}/debian'
    retries = 0

    def tool(self, *command, **options):
        return subprocess.run(
            command, check=True, capture_output=True, **options,
            env={'PATH': SYSTEM_PATH, 'GNUPGHOME': self.keys}).stdout

    def add_package(self, name):
        control = (f'Package: {name}\nVersion: 1+b1~rc1\nArchitecture: all\n'
                   'Maintainer: none\nDescription: test\n')
        tree = self.t.directory / name
        (tree / 'DEBIAN').mkdir(parents=True)
        (tree / 'DEBIAN').chmod(0o755)
        (tree / 'DEBIAN/control').write_text(control)
        (tree / name).write_bytes(self.payload(name))
        self.tool('dpkg-deb', '--root-owner-group', '-Znone', '-b', tree)
        deb = tree.with_suffix('.deb').read_bytes()
        path = f'pool/main/{name}_1+b1~rc1_all.deb'
        self.hosts.add(f'{self.top}/{path}', deb)
        return (f'{control}Filename: {path}\nSize: {len(deb)}\n'
                f'SHA256: {sha256(deb)}\n\n')

    def publish(self, names, lifetime=120):
        self.keys = self.t.directory / 'gnupg'
        self.keys.mkdir(0o700)
        index = ''.join(map(self.add_package, names)).encode()
        packed = gzip.compress(index)
        release = (f'Suite: stable\nDate: {date(-3600)}\nComponents: main\n'
                   'Architectures: all\nAcquire-By-Hash: yes\nSHA256:\n'
                   f' {sha256(index)} {len(index)} main/binary-all/Packages\n'
                   f' {sha256(packed)} {len(packed)} '
                   'main/binary-all/Packages.gz\n')
        try:
            self.tool('gpg', '--batch', '--passphrase=', '--quick-gen-key',
                      'archive', 'ed25519')
            self.key = self.tool('gpg', '--armor', '--export').decode()
            signed = self.tool('gpg', '--clearsign', input=release.encode())
        finally:
            self.tool('gpgconf', '--kill', 'gpg-agent')
        dists = f'{self.top}/dists/stable'
        self.hosts.add(f'{dists}/InRelease', signed,
                       f'Cache-Control: public, max-age={lifetime}')
        self.hosts.add(
            f'{dists}/main/binary-all/by-hash/SHA256/{sha256(packed)}', packed)

    def apt(self, pc, *words):
        pc.run('apt-get', '-y', *words, APT_CONFIG=pc.home / 'apt.conf')

    def update(self, pc):
        for folder in ('etc/apt/preferences.d', 'var/lib/apt/lists',
                       'var/cache/apt/archives', 'var/log/apt'):
            (pc.home / folder).mkdir(parents=True)
        pc.write('var/lib/dpkg/status', '')
        pc.write('etc/apt/sources.list',
                 f'deb [arch=all signed-by={pc.write("key.asc", self.key)}] '
                 f'{pc.url(f"http://{self.top}")} stable main\n')
        pc.write('apt.conf', f'''
            Dir "{pc.home}"; APT::Sandbox::User "root"; Dpkg::Use-Pty "no";
            Dir::State::status "{pc.home}/var/lib/dpkg/status";
            Acquire::Languages "none"; Acquire::Retries "{self.retries}";
            DPkg::Options {{ "--root={pc.home}"; "--log=/dev/null";
                             "--force-unsafe-io"; }};\n''')
        self.apt(pc, 'update', '--error-on=any')

    def install(self, pc, name):
        self.update(pc)
        self.apt(pc, 'install', name)
        self.check(pc.home / name, name)


class Pip(Registry):
    profile, names = 'pypi', ('pypi.org', 'files.pythonhosted.org')

    def publish(self, names):
        for name in names:
            info, file = f'{name}-1.dist-info', f'{name}-1-py3-none-any.whl'
            about = f'Metadata-Version: 2.1\nName: {name}\nVersion: 1\n'
            wheel = zipped({
                f'{name}.bin': self.payload(name), f'{info}/METADATA': about,
                f'{info}/WHEEL': 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\n',
                f'{info}/RECORD': ''})
            digest = hashlib.blake2b(wheel, digest_size=32).hexdigest()
            url = (f'{self.names[1]}/packages/{digest[:2]}/{digest[2:4]}/'
                   f'{digest[4:]}/{file}')
            self.hosts.add(url, wheel, FOR_EVER)
            self.hosts.add(f'{url}.metadata', about.encode(), FOR_EVER)
            self.hosts.add_text(f'pypi.org/simple/{name}/', json.dumps({
                'meta': {'api-version': '1.0'}, 'name': name, 'files': [{
                    'filename': file, 'url': f'https://{url}',
                    'hashes': {'sha256': sha256(wheel)},
                    'core-metadata': {'sha256': sha256(about.encode())}}]}),
                'Content-Type: application/vnd.pypi.simple.v1+json',
                'Cache-Control: max-age=600, public', 'Vary: Accept')

    def install(self, pc, name):
        pc.run('python3', '-m', 'pip', 'install', '--target=lib', name,
               '--disable-pip-version-check', '--retries=0',
               '-i', pc.url('https://pypi.org/simple/'),
               '--trusted-host', pc.cache, PIP_CERT=pc.bundle,
               PIP_CONFIG_FILE='/dev/null')
        self.check(pc.home / f'lib/{name}.bin', name)


class Npm(Registry):
    profile, names = 'npm', ('stand-in.npmjs.org',)

    def publish(self, names):
        cookie = 'Set-Cookie: _cfuvid=1; path=/; HttpOnly'
        for name in names:
            about = {'name': name, 'version': '1.0.0'}
            tarball = tarred({'package/package.json': json.dumps(about),
                              'package/data': self.payload(name)})
            url = f'{self.names[0]}/{name}/-/{name}-1.0.0.tgz'
            digest = base64.b64encode(hashlib.sha512(tarball).digest())
            about['dist'] = {'tarball': f'https://{url}',
                             'integrity': f'sha512-{digest.decode()}'}
            self.hosts.add(
                url, tarball, cookie,
                'Cache-Control: public, immutable, max-age=31557600')
            self.hosts.add_text(f'{self.names[0]}/{name}', json.dumps({
                'name': name, 'dist-tags': {'latest': '1.0.0'},
                'versions': {'1.0.0': about}}), JSON, cookie, 'Vary: Accept',
                'Cache-Control: public, max-age=300')

    def install(self, pc, name):
        pc.write('package.json', '{}')
        pc.run('npm', 'install', name, '--no-audit', '--no-update-notifier',
               '--fetch-retries=0', '--globalconfig=/dev/null',
               '--registry', pc.url(f'https://{self.names[0]}/'),
               NODE_EXTRA_CA_CERTS=pc.bundle)
        self.check(pc.home / f'node_modules/{name}/data', name)


def base64url(data):
    return base64.urlsafe_b64encode(data).rstrip(b'=').decode()


class Images(Registry):
    """docker-registry in Docker Hub's place. It checks each token, and
    redirects each blob. The stand-in in front of it signs the redirects."""
    profile, closed = 'oci', ('auth.docker.io',)
    names = 'registry-1.docker.io', 'production.cloudflare.docker.com'
    kind = 'application/vnd.docker.%s'

    def token(self, request):
        query = urllib.parse.parse_qs(request.target.partition('?')[2])
        certificate = self.issuer.x509.public_bytes(serialization.Encoding.DER)
        text = '.'.join(base64url(json.dumps(part).encode()) for part in (
            {'typ': 'JWT', 'alg': 'ES256',
             'x5c': [base64.b64encode(certificate).decode()]},
            {'iss': 'test', 'aud': 'test', 'exp': int(time.time()) + 900,
             'jti': os.urandom(8).hex(), 'access': [
                 {'type': 'repository', 'name': scope.split(':')[1],
                  'actions': ['pull']} for scope in query.get('scope', [])]}))
        r, s = utils.decode_dss_signature(self.issuer.key.sign(
            text.encode(), ec.ECDSA(hashes.SHA256())))
        text += '.' + base64url(r.to_bytes(32, 'big') + s.to_bytes(32, 'big'))
        return Reply(JSON, 'Cache-Control: no-store', body=json.dumps(
            {'token': text, 'expires_in': 300}).encode())

    def relay(self, request):
        """The servers' threads are outside, as docker-registry is."""
        registry = http.client.HTTPConnection('127.0.0.1', 5000)
        registry.request(request.method, request.target, headers={
            name: request[name] for name in (
                'Accept', 'Authorization', 'If-None-Match') if request[name]})
        answer = registry.getresponse()
        body = answer.read()
        registry.close()
        if request.method == 'HEAD':
            body = bytes(int(answer.headers['Content-Length'] or 0))
        fields = [
            f'{name}: ' + (self.hosts.sign(value.removeprefix('https://'),
                                           request.method)
                           if name == 'Location' else value)
            for name, value in answer.getheaders()
            if name not in ('Content-Length', 'Transfer-Encoding')]
        return Reply(*fields, status=answer.status, body=body)

    def store(self, path, data):
        file = self.t.directory / 'registry/docker/registry/v2' / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(as_bytes(data))

    def add_blob(self, folder, kind, data):
        digest = sha256(data)
        path = f'blobs/sha256/{digest[:2]}/{digest}/data'
        self.store(path, data)
        self.store(f'{folder}/sha256/{digest}/link', f'sha256:{digest}')
        self.hosts.add_signed(f'{self.names[1]}/docker/registry/v2/{path}',
                              data, 'Cache-Control: public, max-age=14400')
        return {'mediaType': self.kind % kind, 'size': len(data),
                'digest': f'sha256:{digest}'}

    def add_image(self, name):
        top = f'repositories/library/{name}'
        layer = tarred({'data': self.payload(name)}, '')
        config = json.dumps({
            'architecture': 'amd64', 'os': 'linux', 'rootfs': {
                'type': 'layers', 'diff_ids': [f'sha256:{sha256(layer)}']}})
        kind = 'distribution.manifest.v2+json'
        manifest = self.add_blob(
            f'{top}/_manifests/revisions', kind, json.dumps({
                'schemaVersion': 2, 'mediaType': self.kind % kind,
                'config': self.add_blob(
                    f'{top}/_layers', 'container.image.v1+json',
                    config.encode()),
                'layers': [self.add_blob(
                    f'{top}/_layers', 'image.rootfs.diff.tar.gzip',
                    gzip.compress(layer, 1))]}).encode())
        self.store(f'{top}/_manifests/tags/latest/current/link',
                   manifest['digest'])

    def publish(self, names):
        for name in names:
            self.add_image(name)
        self.issuer = Certificate.authority(self.t.directory, 'tokens')
        self.hosts.routes.update({self.names[0]: self.relay,
                                  'auth.docker.io/token': self.token})
        start_registry(
            self.t, 'outside', 'registry', ('127.0.0.1', 5000),
            auth={'token': {'realm': 'https://auth.docker.io/token',
                            'service': 'test', 'issuer': 'test',
                            'rootcertbundle': str(self.issuer)}},
            middleware={'storage': [{'name': 'redirect', 'options': {
                'baseurl': f'https://{self.names[1]}'}}]})

    def pull(self, pc, name):
        mirror = f'mirror = [{{location = "{pc.cache}", insecure = true}}]'
        pc.write('.config/containers/registries.conf',
                 '[[registry]]\nlocation = "docker.io"\n' +
                 mirror * (pc.way == 'mirror'))
        # Otherwise it takes itself for root, and keeps files in /var/lib.
        pc.run('skopeo', '--insecure-policy', 'copy', f'docker://{name}',
               'dir:image', SSL_CERT_FILE=pc.bundle, SSL_CERT_DIR='/dev/null',
               XDG_RUNTIME_DIR=pc.home, _CONTAINERS_ROOTLESS_UID='1000')

    def install(self, pc, name):
        self.pull(pc, name)
        manifest = json.loads((pc.home / 'image/manifest.json').read_text())
        digest = manifest['layers'][0]['digest'].removeprefix('sha256:')
        with tarfile.open(pc.home / 'image' / digest) as layer:
            (pc.home / 'data').write_bytes(layer.extractfile('data').read())
        self.check(pc.home / 'data', name)

# SPDX-License-Identifier: GPL-2.0-or-later
"""The clients that "make test-registries" adds to those of test_installs.py.
Debian 12 has neither micromamba nor hf, so those must be on the PATH."""
import hashlib
import json

import pytest

from ..harness import Reply, cases
from .hosts import sha256
from .kinds import FOR_EVER, JSON, Registry, tarred, zipped
from .offices import check_installs


class Cargo(Registry):
    profile, names = 'cargo', ('index.crates.io', 'static.crates.io')

    @staticmethod
    def about(name):
        return f'[package]\nname = "{name}"\nversion = "1.0.0"\n'

    def publish(self, names):
        fresh = 'Cache-Control: public, max-age=600'
        self.hosts.add_text('index.crates.io/config.json', json.dumps({
            'dl': 'https://static.crates.io/crates',
            'api': 'https://crates.io'}), fresh)
        for name in names:
            crate = tarred({f'{name}-1.0.0/Cargo.toml': self.about(name),
                            f'{name}-1.0.0/src/lib.rs': '',
                            f'{name}-1.0.0/data': self.payload(name)})
            folder = (f'3/{name[0]}' if len(name) == 3
                      else f'{name[:2]}/{name[2:4]}')
            self.hosts.add(f'static.crates.io/crates/{name}/1.0.0/download',
                           crate, FOR_EVER)
            self.hosts.add_text(f'index.crates.io/{folder}/{name}', json.dumps(
                {'name': name, 'vers': '1.0.0', 'deps': [], 'features': {},
                 'cksum': sha256(crate), 'yanked': False}) + '\n', fresh)

    def install(self, pc, name):
        pc.write('Cargo.toml',
                 self.about('app') + f'[dependencies]\n{name} = "1"\n')
        pc.write('src/lib.rs', '')
        if pc.way == 'mirror':
            pc.write('.cargo/config.toml', f'''
                [source.crates-io]
                replace-with = "tpot"
                [source.tpot]
                registry = "sparse+{pc.url('https://index.crates.io/')}"''')
        pc.run('cargo', 'fetch', CARGO_HTTP_CAINFO=pc.bundle)
        self.check(next(pc.home.glob(f'.cargo/registry/src/*/{name}-*/data')),
                   name)


class Go(Registry):
    profile, names = 'go', ('proxy.golang.org',)

    def publish(self, names):
        for name in names:
            module = f'example.org/{name}'
            about = f'module {module}\n'
            for suffix, body in (
                    ('info', b'{"Version":"v1.0.0"}'), ('mod', about.encode()),
                    ('zip', zipped({
                        f'{module}@v1.0.0/go.mod': about,
                        f'{module}@v1.0.0/data': self.payload(name)}))):
                self.hosts.add(f'proxy.golang.org/{module}/@v/v1.0.0.{suffix}',
                               body, 'Cache-Control: public, max-age=10800')

    def install(self, pc, name):
        module = f'example.org/{name}@v1.0.0'
        pc.run('go', 'mod', 'download', module, GOSUMDB='off',
               GOPROXY=pc.url('https://proxy.golang.org'),
               GOFLAGS='-modcacherw', SSL_CERT_FILE=pc.bundle)
        self.check(pc.home / f'go/pkg/mod/{module}/data', name)


class Maven(Registry):
    """A build extension is fetched with no help from any plugin."""
    profile, names = 'maven', ('repo.maven.apache.org',)

    @staticmethod
    def place(group, name, version):
        return (f'<groupId>{group}</groupId><artifactId>{name}</artifactId>'
                f'<version>{version}</version>')

    def project(self, *place, more=''):
        return ('<project><modelVersion>4.0.0</modelVersion>'
                f'{self.place(*place)}{more}</project>')

    def add(self, group, name, version):
        url = (f'{self.names[0]}/maven2/{group.replace(".", "/")}/{name}/'
               f'{version}/{name}-{version}')
        for suffix, body in (
                ('pom', self.project(group, name, version).encode()),
                ('jar', zipped({'data': self.payload(name)}))):
            self.hosts.add(f'{url}.{suffix}', body)
            self.hosts.add(f'{url}.{suffix}.sha1',
                           hashlib.sha1(body).hexdigest().encode())

    def publish(self, names):
        self.add('org.codehaus.plexus', 'plexus-utils', '1.1')
        for name in names:
            self.add('test', name, '1')

    def install(self, pc, name):
        host, port = pc.cache.split(':')
        pc.write('pom.xml', self.project('test', 'app', '1', more=(
            f'<build><extensions><extension>{self.place("test", name, "1")}'
            '</extension></extensions></build>')))
        pc.write('.m2/settings.xml', '<settings>%s</settings>' % {
            'intercepted': '',
            'proxy': f'<proxies><proxy><id>tpot</id><host>{host}</host>'
                     f'<port>{port}</port></proxy></proxies>',
            'mirror': '<mirrors><mirror><id>tpot</id><mirrorOf>central'
                      f'</mirrorOf><url>http://{pc.cache}/{self.names[0]}'
                      '/maven2</url></mirror></mirrors>'}[pc.way])
        pc.run('keytool', '-importcert', '-noprompt', '-keystore', 'roots',
               '-storepass', 'changeit', '-file', pc.authorities[-1])
        pc.run('mvn', '-B', '--strict-checksums', 'validate', MAVEN_OPTS=(
            f'-Duser.home={pc.home} -Djavax.net.ssl.trustStore=roots '
            '-Djavax.net.ssl.trustStorePassword=changeit '
            '-XX:TieredStopAtLevel=1 -XX:-UsePerfData'))
        pc.run('python3', '-m', 'zipfile', '-e',
               f'.m2/repository/test/{name}/1/{name}-1.jar', '.')
        self.check(pc.home / 'data', name)


class Conda(Registry):
    profile, names = 'conda', ('stand-in.anaconda.org',)
    channel = f'{names[0]}/conda-forge'

    def publish(self, names):
        packages = {}
        for name in names:
            about = {'name': name, 'version': '1', 'build': '0', 'depends': [],
                     'build_number': 0, 'noarch': 'generic',
                     'subdir': 'noarch'}
            body = tarred({'info/index.json': json.dumps(about),
                           'info/files': 'data\n',
                           'data': self.payload(name)}, 'bz2')
            self.hosts.add(f'{self.channel}/noarch/{name}-1-0.tar.bz2', body)
            packages[f'{name}-1-0.tar.bz2'] = {
                **about, 'size': len(body), 'sha256': sha256(body)}
        for folder, listed in ('noarch', packages), ('linux-64', {}):
            self.hosts.add_text(
                f'{self.channel}/{folder}/repodata.json',
                json.dumps({'info': {'subdir': folder}, 'packages': listed}),
                JSON, 'Cache-Control: public, max-age=1200')

    def install(self, pc, name):
        settings = pc.write('condarc', (
            f'channel_alias: {pc.url(f"https://{self.names[0]}")}\n'
            f'ssl_verify: {pc.bundle}\n'))
        pc.run('micromamba', 'create', '-y', '--rc-file', settings, '-p',
               pc.home / 'env', '--platform=linux-64', '-c', 'conda-forge',
               name, MAMBA_ROOT_PREFIX=pc.home / 'mamba')
        self.check(pc.home / 'env/data', name)


class HuggingFace(Registry):
    """A large file is redirected to a signed URL, a small one to a path."""
    profile, names = 'huggingface', ('huggingface.co', 'cdn-lfs.hf.co')
    commit = 'c0' * 20

    def redirect(self, name, file, body, status, location):
        def route(request):
            if request['Authorization'] != 'Bearer hf_secret':
                return Reply(status=401)
            return Reply(
                f'Location: {location()}', f'X-Repo-Commit: {self.commit}',
                f'X-Linked-Etag: "{sha256(body)}"',
                *[f'X-Linked-Size: {len(body)}'] * (status == 302),
                status=status)
        self.hosts.routes[
            f'huggingface.co/test/{name}/resolve/main/{file}'] = route

    def add(self, name):
        body = self.payload(name)
        large = f'{self.names[1]}/repos/00/00/{sha256(body)}'
        small = f'/api/resolve-cache/models/test/{name}/{self.commit}/about'
        self.hosts.add_signed(large, body)
        self.hosts.add(f'huggingface.co{small}', name.encode(),
                       f'X-Repo-Commit: {self.commit}')
        self.redirect(name, 'data', body, 302, lambda: self.hosts.sign(large))
        self.redirect(name, 'about', name.encode(), 307,
                      lambda: f'{small}?etag=1')

    def publish(self, names):
        for name in names:
            self.add(name)

    def install(self, pc, name):
        for file in 'data', 'about':
            pc.run('hf', 'download', f'test/{name}', file, '--local-dir=model',
                   HF_ENDPOINT=pc.url('https://huggingface.co'),
                   HF_TOKEN='hf_secret', HF_HUB_DISABLE_XET='1',
                   HF_HUB_DISABLE_UPDATE_CHECK='1', SSL_CERT_FILE=pc.bundle,
                   REQUESTS_CA_BUNDLE=pc.bundle)
        self.check(pc.home / 'model/data', name)
        assert (pc.home / 'model/about').read_text() == name


@pytest.mark.usefixtures('namespaces')
@cases(cargo=Cargo, go=Go, mvn=Maven, micromamba=Conda, hf=HuggingFace)
def test_the_second_office_costs_the_origin_no_body(t, kind):
    check_installs(t, kind)

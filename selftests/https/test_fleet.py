# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotctl fleet and tpotctl profiles, and the files that they write."""
import json
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa

from ..harness import contains, same, within
from ..harness.agent import TREE
from ..harness.fleet import (BLOCK, EXPIRED, NOT_YET, Certificate, Fleet,
                             signer_of)
from ..tools.common import run

DAY = 24 * 3600


@pytest.fixture
def fleet(empty_folder):
    return Fleet(Path())


def tpotctl(*words, **options):
    return run('tpotctl', *words, **options)


def show(path):
    return json.loads(tpotctl('-j', 'fleet', 'show', path).stdout)


def refused(*words, status=1, **options):
    done = tpotctl('fleet', *words, status=status, **options)
    same(done.stdout, '')
    return done.stderr


def snapshot():
    return {path: path.read_bytes()
            for path in Path().rglob('*') if path.is_file()}


def mode(path):
    return Path(path).stat().st_mode & 0o777


def verdict(root, certificate, *options):
    """OpenSSL's, which is empty if it accepts the chain."""
    done = subprocess.run(
        ['openssl', 'verify', '-x509_strict', '-no-CApath', '-no-CAstore',
         '-CAfile', root, '-untrusted', certificate, *options, certificate],
        capture_output=True, text=True)
    same(bool(done.returncode), bool(done.stderr))
    return done.stderr


def test_init_makes_two_authorities_with_private_keys(fleet):
    same({path.name: mode(path) for path in fleet.directory.iterdir()},
         {'ca.pem': 0o644, 'ca.key': 0o600,
          'fleet.pem': 0o644, 'fleet.key': 0o600})
    rows = show(fleet.directory) + show(Fleet(Path(), 'other').directory)
    same(len({row['subject'] for row in rows}), 4, 'distinct subjects')
    for row in rows:
        within((row['ends'] - time.time()) / DAY, 3649, 3650)


@pytest.mark.parametrize('left', ['ca.pem', 'ca.key', 'fleet.key', '*'])
def test_init_never_overwrites(fleet, left):
    for path in fleet.directory.iterdir():
        if not path.match(left):
            path.unlink()
    before = snapshot()
    contains(refused('init', fleet.directory), 'never overwritten')
    same(snapshot(), before)


def test_an_identity_says_what_it_may_do(fleet):
    edge = fleet.issue('Edge-1', decrypt='PyPI, A.test. *.b.test,localhost,',
                       parent='*', days=30)
    found = show(edge)
    same([found[key] for key in ('name', 'role', 'decrypt', 'parent')],
         ['Edge-1', 'agent', ['*.b.test', 'a.test', 'files.pythonhosted.org',
                              'localhost', 'pypi.org'], ['*']])
    for key in 'ends', 'signer_ends':
        within((found[key] - time.time()) / DAY, 29, 30, key)
    contains(tpotctl('fleet', 'show', edge).stdout, 'UTC, in 30 days')
    same(mode(edge), 0o600)
    same(show(fleet.issue('ann', admin=True))['role'], 'admin')
    found = show(fleet.issue('job', publish='WWW.a.test'))
    same((found['role'], found['publish']), ('publisher', ['www.a.test']))


def test_a_parent_has_no_signer_and_needs_no_key_for_one(fleet):
    fleet.ca.key_path.unlink()
    core = fleet.issue('core', parent='pypi')
    same(len(BLOCK.findall(core.read_text())), 3)
    assert 'signer_ends' not in show(core)


def test_a_members_certificate_is_no_web_servers(fleet):
    agent = fleet.issue('a.test', decrypt='a.test', parent='a.test')
    same(verdict(fleet.members, agent, '-purpose', 'sslserver'), '')
    contains(verdict(fleet.members, agent, '-verify_hostname', 'a.test'),
             'hostname mismatch')
    contains(verdict(fleet.ca, agent), 'self-signed')
    contains(verdict(fleet.members, fleet.issue('ann', admin=True),
                     '-purpose', 'sslserver'), 'purpose')


def test_a_stolen_signer_certifies_only_its_hosts(fleet):
    signer = signer_of(fleet.issue(
        'edge', decrypt='a.test, *.b.test, c.test, www.c.test'))

    def tried(*names, by=signer, purpose='sslserver'):
        return verdict(fleet.ca, by.issue('leaf', *names), '-purpose', purpose)
    for host in 'a.test', 'x.b.test', 'x.y.b.test', 'c.test', 'www.c.test':
        same(tried(host), '', host)
    for name in ('bank.test', 'aa.test', 'www.a.test', '*.a.test', '*.test',
                 'x.www.c.test', '192.0.2.1', '2001:db8::1', 'ann@a.test',
                 'https://a.test/'):
        contains(tried('a.test', name), 'subtree violation')
    contains(tried('a.test', purpose='sslclient'), 'purpose')
    below = Certificate.authority(fleet.directory, 'below', signer)
    contains(tried('a.test', by=below), 'path length')


@pytest.mark.parametrize('words, cause', [
    (['--decrypt', 'a.test,*'], 'pose as any site'),
    (['--decrypt', 'pypy'], "the nearest is 'pypi'"),
    (['--parent', 'hugging-face'], "the nearest is 'huggingface'"),
    (['--decrypt', 'https://a.test/'], 'no scheme'),
    (['--decrypt', 'a.test:443'], 'no scheme, port'),
    (['--decrypt', '192.0.2.1'], 'for an address'),
    (['--decrypt', '2001:db8::1'], 'for an address'),
    (['--decrypt', 'b\u00fccher.test'], 'xn--'),
    *((['--decrypt', text], 'expected a profile') for text in (
        'a*.test', '*.*.test', 'a..test', '.a.test', '*.', '127.1',
        'a' * 64 + '.test')),
    (['--decrypt', ' , '], 'lists nothing'),
    (['--decrypt', 'pypi', '--decrypt', 'npm'], 'only once'),
    (['--decrypt', 'pypi,', 'npm'], 'quote it'),
    (['--admin', '--parent', 'pypi'], 'one role'),
    (['--admin', '--publish', 'a.test'], 'one role'),
    (['--publish', 'http://a.test'], "a site's name"),
    (['--days', '0'], '1 to 7300'),
    (['--days', '1y'], '1 to 7300')])
def test_bad_options_write_nothing(fleet, words, cause):
    contains(refused('issue', 'fleet', 'edge', 'out', *words, status=2), cause)
    assert not Path('out').exists()


def test_other_mistakes_are_named(fleet):
    before = snapshot()
    for name in '', 'a b', 'a:b', 'a' * 65:
        contains(refused('issue', 'fleet', name, 'out', status=2), 'name')
    for words in [], ['isue'], ['init'], ['show']:
        contains(refused(*words, status=2), 'usage: tpotctl fleet')
    contains(refused('issue', 'none', 'a', 'out'), 'fleet init')
    contains(refused('issue', 'fleet', 'a', 'none/out'), 'No such file')
    contains(refused('issue', 'fleet', 'a', 'fleet'), 'not a regular file')
    contains(refused('issue', 'fleet', 'a', 'fleet/ca.key'), 'remove it first')
    hosts = ','.join(f'host-{number}.example.test' for number in range(2000))
    for option in '--decrypt', '--parent':
        contains(refused('issue', 'fleet', 'a', 'out', option, hosts),
                 'too many hosts')
    contains(refused('issue', 'fleet', 'a', 'out', '--decrypt',
                     hosts[:hosts.index(',host-700')]), 'the signer would')
    same(snapshot(), before)


def test_a_renewal_keeps_the_files_readers_and_links(fleet):
    edge = fleet.issue('edge', days=1)
    edge.chmod(0o640)
    Path('link').symlink_to(edge)
    fleet.issue('edge', Path('link'))
    within((show(edge)['ends'] - time.time()) / DAY, 364, 365)
    same(mode(edge), 0o640)
    edge.chmod(0o644)
    same(mode(fleet.issue('edge')), 0o600)


def test_a_write_that_fails_changes_nothing(fleet):
    def limit_files():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (400, 400))
    edge = fleet.issue('edge')
    before = snapshot()
    for words in ['issue', 'fleet', 'edge', edge], ['init', 'other']:
        contains(refused(*words, preexec_fn=limit_files), 'File too large')
    same(snapshot(), before)


def test_an_identity_loads_however_it_was_saved(fleet):
    edge = fleet.issue('edge', decrypt='a.test')
    text, wanted = edge.read_text(), show(edge)
    blocks = BLOCK.findall(text)
    for name, variant in {
            'CRLF': text.replace('\n', '\r\n'),
            'BOM': '\ufeff' + text,
            'BOM before a block': '\ufeff' + ''.join(blocks),
            'reversed': ''.join(reversed(blocks)),
            'twice': text + text,
            'no last newline': text.rstrip(),
            'blank lines': text.replace('-----BEGIN', '\n\n-----BEGIN'),
            'blanks at the ends': text.replace('\n', ' \n'),
            'with the root': fleet.ca.text + text}.items():
        edge.write_bytes(variant.encode())
        same(show(edge), wanted, name)


def test_a_damaged_identity_is_refused_with_the_cause(fleet):
    text = fleet.issue('edge', decrypt='a.test').read_text()
    other = fleet.issue('other', decrypt='b.test').read_text()
    ours, theirs = BLOCK.findall(text), BLOCK.findall(other)
    locked = fleet.ca.key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b'word')).decode()
    for variant, cause in (
            ('', 'empty'),
            (text[:-40], 'cut short'),
            (ours[:4], "lacks the signer's key"),
            (ours[:3], 'lacks a signer'),
            (ours[:3] + theirs[3:], 'lacks a signer'),
            (ours[:2], 'lacks the authority'),
            (ours[:1] + theirs[1:2] + ours[2:], 'lacks the key'),
            (ours[:1] + [locked] + ours[2:], 'passphrase'),
            (text + other, 'more than one identity'),
            (text * 7, 'more than 32'),
            (text.replace('\nMII', '\nAII', 1), 'damaged'),
            (fleet.ca.text, 'holds no identity'),
            ('[agent]\n', 'not in PEM'),
            (text + ' ' * 2**20, 'larger than')):
        Path('bad').write_text(''.join(variant))
        contains(refused('show', 'bad'), cause)
    Path('bad').write_text(text, encoding='utf-16')
    contains(refused('show', 'bad'), 'UTF-16')


def test_an_identity_that_has_ended_can_be_read_and_renewed(fleet):
    edge = fleet.redate(fleet.issue('edge', decrypt='a.test'))
    same(tpotctl('fleet', 'show', edge).stdout.count('ended on'), 2)
    assert show(fleet.issue('edge'))['ends'] > time.time()


def use_authority(fleet, text, key_path):
    fleet.ca.path.write_text(text)
    fleet.ca.key_path.write_bytes(key_path.read_bytes())


@pytest.mark.parametrize('depth', [0, 1, 2])
@pytest.mark.parametrize('make_key', [
    lambda: rsa.generate_private_key(65537, 2048),
    lambda: ec.generate_private_key(ec.SECP384R1())], ids=['RSA', 'EC'])
def test_a_companys_authority_can_sign(fleet, make_key, depth):
    chain = []
    for level in range(depth + 1):
        chain.append(Certificate.authority(
            Path(), f'company-{level}', chain[-1] if chain else None,
            key=make_key() if level == depth else None, days=(-1, 50)))
    text = ''.join(BLOCK.findall(each.text)[0] for each in chain)
    use_authority(fleet, text.replace('\n', '\r\n'), chain[-1].key_path)
    edge = fleet.issue('edge', decrypt='a.test')
    within((show(edge)['signer_ends'] - time.time()) / DAY, 49, 50)
    signer = signer_of(edge)
    same(len(BLOCK.findall(signer.text)), depth + 1, 'certificates sent')
    same(verdict(chain[0], signer.issue('leaf', 'a.test')), '')
    contains(verdict(chain[0], signer.issue('leaf', 'b.test')), 'subtree')


def test_a_companys_root_may_be_left_out(fleet):
    root = Certificate.authority(Path(), 'root')
    middle = Certificate.authority(Path(), 'middle', root, only=['a.test'])
    use_authority(fleet, middle.text, middle.key_path)
    signer = signer_of(fleet.issue('edge', decrypt='*.a.test'))
    same(verdict(root, signer.issue('leaf', 'www.a.test')), '')
    limits = signer.x509.extensions.get_extension_for_class(
        x509.BasicConstraints)
    same(limits.value.path_length, 0)


def test_an_authority_that_would_not_work_is_refused(fleet):
    def authority(**options):
        return Certificate.authority(Path(), 'company', root, **options)

    def check(certificate, cause, key_of=None):
        use_authority(fleet, certificate.text + root.text,
                      (key_of or certificate).key_path)
        contains(refused('issue', 'fleet', 'edge', 'out', '--decrypt',
                         'a.test,b.test'), cause)
        assert not Path('out').exists()
    root = Certificate.authority(Path(), 'root')
    check(authority(depth=0), 'path length')
    check(authority(only=['a.test']), 'would refuse b.test')
    check(authority(days=EXPIRED), 'has ended')
    check(authority(days=NOT_YET), 'not valid yet')
    check(authority(key=rsa.generate_private_key(65537, 1024)), 'too weak')
    check(authority(), 'goes with the key', fleet.members)
    check(root.issue('server', 'a.test'), "not an authority's")
    root = Certificate.authority(Path(), 'root', days=EXPIRED)
    check(authority(), 'expired')


def test_a_passphrase_is_asked_for(fleet):
    fleet.ca.key_path.write_bytes(fleet.ca.key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b'open sesame')))
    # With no terminal, it is read from standard input.
    words = 'issue', 'fleet', 'edge', 'out', '--decrypt', 'a.test'
    contains(refused(*words, input='wrong\n', start_new_session=True),
             'passphrase is wrong')
    tpotctl('fleet', *words, input='open sesame\n', start_new_session=True)


def test_every_profile_is_built_in_and_can_be_signed(fleet):
    listed = {row['name']: row
              for row in json.loads(tpotctl('-j', 'profiles').stdout)}
    same({name: row['text'] for name, row in listed.items()},
         {path.stem: path.read_text()
          for path in (TREE / 'profiles').iterdir()})
    same(tpotctl('profiles', 'oci').stdout, listed['oci']['text'])
    contains(tpotctl('profiles').stdout, listed['go']['about'])
    contains(tpotctl('profiles', 'carg', status=1).stderr, "is 'cargo'")
    hosts = show(fleet.issue('edge', decrypt=','.join(listed)))['decrypt']
    same(set(hosts),
         {host for row in listed.values() for host in row['decrypt']})
    same({'auth.docker.io', 'github.com'} & set(hosts), set())
    same(listed['windows']['decrypt'], [])

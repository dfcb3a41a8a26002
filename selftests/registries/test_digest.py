# SPDX-License-Identifier: GPL-2.0-or-later
"""Bodies whose hash is in their URL, under a rule with digest."""
import gzip
import hashlib

from ..harness import (FRESH, KIB, MIB, Gate, Reply, Resource, Truncated,
                       cases, eventually, noise, raises, same)
from .guarded import add_rule, blob_path

BODY = noise(3 * MIB + 5)
PATH = blob_path(BODY)


def pypi_path(body):
    text = hashlib.blake2b(body, digest_size=32).hexdigest()
    return f'/packages/{text[:2]}/{text[2:4]}/{text[4:]}/a-1.whl'


def nix_path(body):
    number = int.from_bytes(hashlib.sha256(body).digest(), 'little')
    return '/nar/%s.nar.xz' % ''.join(
        '0123456789abcdfghijklmnpqrsvwxyz'[number >> 5 * i & 31]
        for i in reversed(range(52)))


def test_nix_paths_are_as_nix_makes_them():
    same(nix_path(b''),
         '/nar/0mdqa9w1p6cmli6976v4wi0sw9r4p5prkj7lzfd1877wk11c9c73.nar.xz')


def spoiled(body):
    return bytes([body[0] ^ 1]) + body[1:] if body else b'x'


def is_refused(client, size):
    """By an error, or by a cut before the last byte."""
    received = 0
    try:
        response = client.head()
        if response.status not in (200, 206):
            return response.status == 502
        for piece in client.content(response):
            received += len(piece)
    except Truncated:
        return received < size
    return False


@cases(sha256=('sha256', blob_path), pypi=('blake2b-256', pypi_path),
       nix=('sha256-nix', nix_path),
       repodata=('sha256', lambda body: '/repodata/%s-primary.xml' %
                 blob_path(body)[-64:].upper()))
def test_each_way_to_name_a_hash(t, kind, path_of):
    add_rule(t.main_agent, digest=kind)
    for body in b'', b'small', BODY:
        t.serve(Reply(FRESH, body=spoiled(body)), Reply(FRESH, body=b''),
                Reply(FRESH, body=body))
        assert is_refused(t.begin(path=path_of(body)), len(body) or 1)
        t.miss(path=path_of(body)).expect(502 if body else 200)
        t.get(path=path_of(body)).expect(200, body)
        t.hit(path=path_of(body)).expect(200, body)
    t.miss(path='/no-hash').expect(200, BODY)
    same(t.agent.stats()['digest_audits'], 0, 'bodies hashed twice')


@cases(*((framing, field) for framing in ('length', 'chunked', 'close')
         for field in (FRESH, 'Cache-Control: no-store')))
def test_a_wrong_body_is_neither_delivered_nor_kept(t, framing, field):
    add_rule(t.main_agent, digest='sha256')
    for body in noise(100), noise(100 * KIB), noise(2 * MIB):
        for sent in spoiled(body), body[:-1], body:
            t.serve(Reply(field, 'ETag: "1"', body=sent, framing=framing))
            if sent is body:
                t.miss(path=blob_path(body)).expect(200, body)
            else:
                assert is_refused(t.begin(path=blob_path(body)), len(sent))
                same(t.agent.control('object', url=t.url(blob_path(body))), [])


def test_nobody_who_shares_a_wrong_fill_gets_all_of_it(t):
    add_rule(t.main_agent, digest='sha256')
    gate, wrong = Gate(), Resource(spoiled(BODY), FRESH)
    t.serve(Reply(*wrong.fields, body=wrong.body, gate=gate, gate_at=MIB),
            wrong)
    clients = [t.begin(path=PATH) for _ in range(3)]
    for client in clients:
        client.head().expect(200)
    gate.open()
    for client in clients:
        with raises(Truncated):
            client.read(len(BODY))


@cases(*((check, size, field) for check in ('no', 'yes')
         for size in (100, 2 * MIB + 1)
         for field in (FRESH, 'Cache-Control: no-store')))
def test_a_range_that_is_the_whole_body_is_verified(t, check, size, field):
    add_rule(t.main_agent, digest='sha256', check=check)
    body, whole = noise(size), 'Range: bytes=0-'
    t.serve(Resource(spoiled(body), field))
    assert is_refused(t.begin(whole, path=blob_path(body)), size)
    t.serve(Resource(body, field))
    for _ in range(2):
        t.get(whole, path=blob_path(body)).expect(206, body)


def fetch_in_ranges(t, body):
    for start in 2 * MIB, 0:
        t.get(f'Range: bytes={start}-{start + 2 * MIB - 1}', path=PATH).expect(
            206, body[start:start + 2 * MIB])


@cases(plain='no', checked='yes')
def test_ranges_pass_and_the_copy_is_verified_once_whole(t, check):
    add_rule(t.main_agent, digest='sha256', check=check)
    t.serve(Resource(spoiled(BODY), FRESH))
    fetch_in_ranges(t, spoiled(BODY))
    eventually(lambda: not t.agent.control('object', url=t.url(PATH)),
               'the copy to be dropped')
    t.serve(origin := Resource(BODY, FRESH))
    fetch_in_ranges(t, BODY)
    t.get(path=PATH).expect(200, BODY)
    audits = t.agent.stats()['digest_audits']
    t.get(path=PATH).expect(200, BODY)
    same(t.agent.stats()['digest_audits'], audits, 'bodies hashed')
    same(origin.sent, len(BODY), 'bytes from the origin')


@cases(right=True, wrong=False)
def test_a_body_that_is_completed_by_ranges_is_verified(t, is_right):
    add_rule(t.main_agent, digest='sha256')
    t.serve(Resource(BODY if is_right else spoiled(BODY), FRESH))
    t.miss('Range: bytes=0-9', path=PATH).expect(206)
    if is_right:
        t.miss(path=PATH).expect(200, BODY)
    else:
        assert is_refused(t.begin(path=PATH), len(BODY))
        same(t.agent.control('object', url=t.url(PATH)), [])


def test_a_copy_from_before_the_rule_is_verified(t):
    t.use_disk()
    paths = {blob_path(body): body for body in (BODY, b'small')}
    for path, body in paths.items():
        t.serve(Reply(FRESH, body=body), Reply(FRESH, body=spoiled(body)))
        t.miss(path=path)
        t.miss(path=path.replace('team', 'wrong'))
    t.agent.stop()
    add_rule(t.main_agent, digest='sha256')
    t.agent.control('purge', tag='none')  # waits for the disk's index
    for path, body in paths.items():
        t.hit(path=path).expect(200, body)
        assert is_refused(t.begin(path=path.replace('team', 'wrong')),
                          len(body))


@cases(plain='no', checked='yes')
def test_a_parent_with_no_rule_is_made_to_fetch_again(t, check):
    t.add_parents('core')
    add_rule(t.main_agent, digest='sha256', check=check)
    t.serve(Resource(spoiled(BODY), FRESH))
    assert is_refused(t.begin(path=PATH), len(BODY))
    t.serve(Resource(BODY, FRESH))
    t.get(path=PATH).expect(200, BODY)


def test_no_coding_is_asked_for_and_a_coded_body_is_not_kept(t):
    add_rule(t.main_agent, digest='sha256')
    coded = gzip.compress(BODY, 1)
    t.serve(Reply(FRESH, 'Content-Encoding: gzip', body=coded),
            Reply(FRESH, 'Vary: Accept-Encoding', body=BODY))
    t.miss('Accept-Encoding: gzip', path=PATH).expect(200, coded)
    response = t.miss('Accept-Encoding: gzip', path=PATH).expect(200, BODY)
    same(response.upstream[0]['Accept-Encoding'], None)
    t.hit('Accept-Encoding: br', path=PATH).expect(200, BODY)

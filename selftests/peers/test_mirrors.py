# SPDX-License-Identifier: GPL-2.0-or-later
"""Parallel access to mirrors, listed or linked."""
import base64
import hashlib
import itertools
import os
import threading

from ..harness import (FRESH, MIB, Reply, Truncated, cases, date, eventually,
                       noise, raises, same, within)
from ..harness.check import PATIENCE
from ..harness.programs import start_nginx
from .common import Shaped

SIZE = 8 * MIB + 12345
BODY = noise(SIZE)
# Only its digest tells this from the right one.
FORGED = BODY[:5 * MIB] + noise(3 * MIB - 50000, 1) + BODY[8 * MIB - 50000:]
THEN = date(-86400)
RATE = 6e6
ETAGS = itertools.count()


def digest(body, form='Repr-Digest: sha-256=:%s:'):
    return form % base64.b64encode(hashlib.sha256(body).digest()).decode()


def file(body=BODY, *fields, **options):
    return Shaped(body, FRESH, *fields, **{
        'etag': f'"{next(ETAGS)}"', 'modified': THEN,
        'rate': RATE * 2, **options})


def set_up(t, origin, *mirrors, listed=True):
    """Returns the mirrors' servers."""
    servers = [t.add_origin() for _ in mirrors]
    urls = [f'http://127.0.0.1:{server.port}/pub/' for server in servers]
    for server, mirror in zip(servers, mirrors):
        server.serve(mirror)
    if listed:
        t.configure('mirrors test', urls=', '.join([t.url('/pool'), *urls]))
    else:
        origin.fields.append('Link: </style,1>; rel=preload, ' + ', '.join(
            f'<{url}f>; rel="duplicate"; pri=1' for url in urls))
    origin.paces = [Shaped.Pace(RATE)]
    t.serve(origin)
    return servers


def fetch(t, *fields):
    return t.get(*fields, path='/pool/f')


@cases(site=False, proxy=True)
def test_mirrors_share_a_miss_which_is_then_a_hit(t, forward):
    t.forward = forward
    files = [file(etag=f'"{number}"') for number in range(3)]
    servers = set_up(t, *files)
    fetch(t, 'Referer: http://secret.test/').expect(200, BODY)
    assert all(each.sent > MIB // 2 for each in files), [f.sent for f in files]
    within(sum(each.sent for each in files), SIZE, SIZE * 1.5)
    request = servers[0].requests[0]
    same((request.target, request['Referer']), ('/pub/f', None))
    same(t.hit(path='/pool/f').expect(200, BODY)['ETag'], '"0"')


def test_a_large_range_is_shared_too(t):
    mirror = file()
    set_up(t, file(), mirror)
    fetch(t, f'Range: bytes={MIB + 7}-').expect(206, BODY[MIB + 7:])
    assert mirror.sent > MIB


def test_a_range_is_not_taken_from_a_mirror_with_another_digest(t):
    set_up(t, file(BODY, digest(BODY)), file(FORGED, digest(FORGED)))
    fetch(t, f'Range: bytes={MIB}-').expect(206, BODY[MIB:])
    same(t.agent.stats()['parallel_mismatches'], 1)


def test_nginx_is_a_mirror(t):
    host = t.host
    www = start_nginx(t, 'keepalive_requests 3;')
    (www / 'f').write_bytes(BODY)
    os.utime(www / 'f', (0, 10**9))
    origin = file(modified='Sun, 09 Sep 2001 01:46:40 GMT')
    t.configure('mirrors test', urls=f'http://{host}/pool/, http://{t.host}/')
    t.host = host
    t.configure('site *', backend=host)
    t.serve(origin)
    fetch(t).expect(200, BODY)
    # The shares depend on the load. nginx is kept, though it hangs up.
    same(t.agent.stats()['parallel_unreachable'], 0)
    assert origin.sent < SIZE - MIB


def ignore_ranges(request, stream):
    Reply(FRESH, f'Last-Modified: {THEN}', body=BODY)(request, stream)


def wrong_range(request, stream):
    Reply(f'Last-Modified: {THEN}', f'Content-Range: bytes 0-16383/{SIZE}',
          status=206, body=BODY[:16384])(request, stream)


@cases(absent=(Reply(status=404), 'refusals'),
       redirects=(Reply('Location: /', status=302), 'refusals'),
       ignores_ranges=(ignore_ranges, 'refusals'),
       sends_another_range=(wrong_range, 'refusals'),
       other_length=(file(BODY + b'x'), 'mismatches'),
       other_date=(file(FORGED, modified=date()), 'mismatches'),
       no_date=(file(FORGED, modified=None), 'mismatches'),
       other_bytes=(file(noise(SIZE, 1)), 'mismatches'),
       encoded=(file(FORGED, 'Content-Encoding: gzip'), 'mismatches'))
def test_a_mirror_without_proof_is_left(t, mirror, counter):
    set_up(t, file(), mirror)
    fetch(t).expect(200, BODY)
    stats = t.agent.stats()
    same((stats[f'parallel_{counter}'], stats['parallel_bytes']), (1, 0))


def die(stream):
    stream.shutdown()


def stall(stream):
    while stream.fill():
        pass


@cases(mirror_dies=(1, die), mirror_stalls=(1, stall), origin_dies=(0, die),
       origin_stalls=(0, stall))
def test_a_server_that_fails_half_way_costs_only_time(t, which, fault):
    files = [file(), file(), file()]
    files[which].after, files[which].fault = MIB + 30000, fault
    set_up(t, *files)
    fetch(t).expect(200, BODY)


def test_a_mirror_that_is_updated_half_way_is_left(t):
    def update(stream):
        mirror.body, mirror.after = noise(SIZE, 1), None
        mirror.fields[-1] = f'Last-Modified: {date()}'

    mirror = file()
    mirror.after, mirror.fault = MIB, update
    set_up(t, file(), mirror)
    fetch(t).expect(200, BODY)
    same(t.agent.stats()['parallel_mismatches'], 1)


def test_an_origin_that_ignores_ranges_is_left_to_finish(t):
    origin = file()
    origin.span = lambda request: None
    set_up(t, origin, file())
    fetch(t).expect(200, BODY)
    same(t.agent.stats()['parallel_fetches'], 0)


@cases(right=(BODY, True, 0), other_bytes=(noise(SIZE, 1), True, 1),
       origin_refuses=(noise(SIZE, 1), False, 0))
def test_a_mirror_works_while_the_origins_sample_is_late(t, body, gives,
                                                         unlike):
    origin, mirror, go = file(), file(body, rate=None), threading.Event()
    origin.after, origin.fault = 30000, lambda stream: go.wait(PATIENCE)

    def answer(request, stream):
        if request['Range']:
            go.wait(PATIENCE)
        refuses = request['Range'] and not gives
        (Reply(status=403) if refuses else origin)(request, stream)

    set_up(t, origin, mirror, file())
    t.serve(answer)
    client = t.begin(path='/pool/f')
    eventually(lambda: mirror.sent > MIB, "the mirror's blocks")
    go.set()
    client.response().expect(200, BODY)
    stats = t.agent.stats()
    same((stats['parallel_fetches'], stats['parallel_mismatches']),
         (gives, unlike))


def test_an_immutable_rule_is_proof(t):
    mirror = file(modified=date())
    t.configure('rule pool', match='*/pool/*', immutable='yes')
    set_up(t, file(), mirror)
    fetch(t).expect(200, BODY)
    assert mirror.sent > MIB


@cases(linked=(False, 'Repr-Digest: sha-512=:AA==:, sha-256=:%s:'),
       old_field=(False, 'Digest: SHA-256=%s'),
       listed=(True, 'Repr-Digest: sha-256=:%s:'))
def test_the_origins_digest_is_proof(t, listed, form):
    origin, mirror = file(BODY, digest(BODY, form)), file(modified=date())
    set_up(t, origin, mirror, listed=listed)
    fetch(t).expect(200, BODY)
    assert mirror.sent > 2 * MIB and origin.sent < SIZE - MIB


@cases(linked=(False, []), listed=(True, []),
       linked_and_claiming_it=(False, [digest(BODY)]))
def test_a_mirror_that_fails_the_digest_changes_no_byte(t, listed, fields):
    mirror = file(FORGED, *fields)
    set_up(t, file(BODY, digest(BODY)), mirror, listed=listed)
    fetch(t).expect(200, BODY)
    t.hit(path='/pool/f').expect(200, BODY)
    assert mirror.sent > MIB and t.agent.stats()['parallel_mismatches']


def test_a_listed_mirror_that_lies_about_its_digest_is_found_out(t):
    origin = file(BODY, digest(BODY))
    set_up(t, origin, file(FORGED, digest(BODY), rate=None))
    with raises(Truncated):
        fetch(t)
    t.configure('mirrors test', urls='http://a.test/, http://b.test/')
    t.agent.reload()
    fetch(t).expect(200, BODY)


def test_what_failed_the_digest_is_not_kept_when_the_origin_fails_too(t):
    origin = file(BODY, digest(BODY))
    set_up(t, origin, file(FORGED, digest(BODY), rate=None))
    t.serve(lambda request, stream: (
        Reply(status=503) if len(t.origin.requests) > 1 and
        not request['Range'] else origin)(request, stream))
    with raises(Truncated):
        fetch(t)
    t.configure('mirrors test', urls='http://a.test/, http://b.test/')
    t.agent.reload()
    t.serve(origin)
    fetch(t).expect(200, BODY)


def test_an_origin_whose_digest_is_wrong_is_still_served(t):
    set_up(t, file(BODY, digest(b'')), file(), listed=False)
    fetch(t).expect(200, BODY)


@cases(no_digest=([], [], 'yes'), turned_off=([digest(BODY)], [], 'no'),
       cookie=([digest(BODY)], ['Cookie: a=b'], 'yes'),
       private=([digest(BODY), 'Cache-Control: private'], [], 'yes'),
       cache_above=([digest(BODY), 'Cache-Status: core; fwd=miss'], [], 'yes'))
def test_links_are_not_always_followed(t, fields, asked, setting):
    t.configure('cache', linked_mirrors=setting)
    server, = set_up(t, file(BODY, *fields), file(), listed=False)
    fetch(t, *asked).expect(200, BODY)
    same(server.requests, [])


@cases('/pool/../f', '/pool/%2e%2e/f', '/poolside')
def test_mirrors_are_asked_only_within_their_prefix(t, path):
    server, = set_up(t, file(), file())
    t.get(path=path).expect(200, BODY)
    same(server.requests, [])


def test_a_small_memory_means_one_source(t):
    t.configure('cache', memory='2M')
    set_up(t, file(), file())
    fetch(t).expect(200, BODY)
    assert t.agent.stats()['parallel_no_memory']


def test_a_client_may_leave_half_way(t):
    set_up(t, file(), file(), file())
    client = t.begin(path='/pool/f')
    client.head()
    same(b''.join(client.pieces(3 * MIB)), BODY[:3 * MIB])
    client.reset()
    fetch(t).expect(200, BODY)

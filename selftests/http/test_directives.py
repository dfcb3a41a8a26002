# SPDX-License-Identifier: GPL-2.0-or-later
"""Request directives (RFC 9111 sections 5.2.1 and 5.4), immutable (RFC 8246)
and CDN-Cache-Control (RFC 9213)."""
from ..harness import FRESH, STALE, Reply, Resource, cases, date, same


@cases('Cache-Control: no-cache', 'Cache-Control: NO-CACHE',
       'Cache-Control: max-age=0', 'Cache-Control: max-age=500',
       'Cache-Control: min-fresh=3000', 'Pragma: no-cache')
def test_request_forces_validation(t, field):
    t.reused(Resource(b'old', FRESH, 'Age: 1000'))
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    t.miss(field).expect(200, b'new')
    t.hit().expect(200, b'new')


@cases(['Cache-Control: max-age=2000'], ['Cache-Control: min-fresh=1000'],
       ['Cache-Control: only-if-cached'], ['Cache-Control: novel="no-cache"'],
       ['Cache-Control: no-transform'], ['Pragma: novel'],
       ['Pragma: no-cache', 'Cache-Control: max-age=2000'])
def test_request_allows_a_hit(t, fields):
    t.reused(Reply(FRESH, 'Age: 1000'))
    t.hit(*fields).expect(200)


def test_request_cannot_lengthen_a_lifetime(t):
    t.not_reused(Reply(FRESH, STALE))
    t.miss('Cache-Control: max-age=9000')


def test_request_directives_are_passed_on(t):
    t.serve(Reply())
    asked = t.miss('Cache-Control: no-cache, novel=1').upstream[0]
    same(asked['Cache-Control'], 'no-cache, novel=1')


def test_request_no_store_keeps_the_response_out(t):
    t.serve(Reply(FRESH))
    t.miss('Cache-Control: no-store')
    t.miss()


def test_only_if_cached_never_asks_the_origin(t):
    t.serve(Reply(FRESH, STALE, 'ETag: "1"'))
    t.get('Cache-Control: only-if-cached').expect(504)
    t.miss()
    t.get('Cache-Control: only-if-cached').expect(504)
    same(len(t.origin.requests), 1, 'requests at the origin')


def test_pragma_in_a_response_means_nothing(t):
    t.reused(Reply(FRESH, 'Pragma: no-cache'))


def test_immutable_is_not_validated_by_a_reload(t):
    t.reused(Resource(b'fixed', f'{FRESH}, immutable', 'Age: 10'))
    t.hit('Cache-Control: max-age=0')


def test_immutable_is_validated_by_a_forced_reload(t):
    t.reused(Resource(b'fixed', f'{FRESH}, immutable'))
    t.miss('Cache-Control: no-cache')


def test_immutable_ends_with_the_lifetime(t):
    t.not_reused(Reply(f'{FRESH}, immutable', STALE))


@cases(('max-age=600', []), ('max-age=99999999999', []),
       ('novel, max-age=600', []), ('max-age=600;parameter=1', []),
       ('novel=(a "b" 1.5), max-age=600', []), ('max-age=0, max-age=600', []),
       ('max-age=600, no-store=?0', []),
       ('max-age=600', ['Cache-Control: no-store']),
       ('max-age=600', ['Cache-Control: private, max-age=0']),
       ('max-age=600', ['Expires: 0']),
       ('novel', ['CDN-Cache-Control: max-age=600']))
def test_cdn_field_allows_reuse(t, value, others):
    t.forward = False
    hit = t.reused(Reply(f'CDN-Cache-Control: {value}', *others))
    assert hit['CDN-Cache-Control'].startswith(value)


@cases(('max-age=0', []), ('no-store', []), ('no-cache', []), ('private', []),
       ('must-revalidate', []), ('max-age=600, no-store', []),
       ('max-age=600', ['Age: 700']))
def test_cdn_field_overrules_the_other_lifetimes(t, value, others):
    t.forward = False
    t.not_reused(Reply(f'CDN-Cache-Control: {value}', FRESH,
                       f'Expires: {date(3600)}', *others))


@cases('max-age=600, ???', 'max-age="600"', 'max-age =600', 'max-age= 600',
       'max-age=600,', 'max-age=6.5', 'max-age=600 public', '')
def test_invalid_cdn_field_gives_no_lifetime(t, value):
    t.forward = False
    t.not_reused(Reply(f'CDN-Cache-Control: {value}',
                       'Cache-Control: no-store'))


@cases('no-store, max-age=1.5', 'no-store, ???', 'private, max-age="60"',
       'No-Cache', 'max-age=0.5')
def test_invalid_cdn_field_still_forbids(t, value):
    t.forward = False
    t.not_reused(Reply(f'CDN-Cache-Control: {value}', FRESH))


@cases('public, ???', 'max-age=7200,', '')
def test_invalid_cdn_field_leaves_cache_control_in_force(t, value):
    t.forward = False
    t.reused(Reply(f'CDN-Cache-Control: {value}', FRESH))


def test_forward_proxy_does_not_share_what_only_the_sites_cdn_may(t):
    t.forward = True
    t.not_reused(Reply('CDN-Cache-Control: max-age=600',
                       'Cache-Control: private'))

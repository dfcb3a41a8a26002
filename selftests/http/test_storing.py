# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9111 sections 2, 3 and 5.2.2: what is stored, and under what key."""
from ..harness import FRESH, STALE, Reply, Resource, cases, date, raw, same
from ..harness.transport import DEFAULT_PORT

CREDENTIALS = 'Authorization: Basic YWxpY2U6c2VjcmV0'
STATUSES = (200, 203, 204, 299, 301, 302, 303, 307, 308, 400, 404, 410, 499,
            500, 502, 503, 504, 599)


@cases(*STATUSES)
def test_status_is_reused_while_fresh_and_no_longer(t, status):
    same(t.reused(Reply(FRESH, status=status)).status, status)
    t.serve(Reply(FRESH, STALE, status=status))
    t.miss(path='/stale')
    t.miss(path='/stale').expect(status)


@cases(201, 202, 302, 403, 500, 502, 503, 504, 599)
def test_status_without_a_lifetime_is_not_stored(t, status):
    second = t.not_reused(Reply('ETag: "1"', f'Last-Modified: {date(-1e7)}',
                                status=status))
    same(second.upstream[0]['If-None-Match'], None)


def test_answer_to_one_clients_conditional_is_not_stored_for_others(t):
    t.serve(Resource(b'whole', FRESH))
    t.get('If-None-Match: "1"').expect(304)
    t.get().expect(200, b'whole')


@cases('If-Match: "0"', 'Range: bytes=900-')
def test_refusal_of_one_client_is_not_stored_for_others(t, field):
    t.serve(Reply(FRESH, status=412 if 'Match' in field else 416))
    t.get(field)
    t.serve(Reply(FRESH))
    t.get().expect(200)


@cases('no-store', 'No-STORE', 'private', 'PRIVATE', 'public, private',
       'private, s-maxage=600', 'no-store, immutable',
       'no-store, stale-if-error=600')
def test_directive_forbids_storing(t, value):
    second = t.not_reused(Reply(f'{FRESH}, {value}', f'Expires: {date(600)}',
                                'ETag: "1"'))
    same(second.upstream[0]['If-None-Match'], None)


@cases('no-cache', 'NO-cache')
def test_directive_forces_validation(t, value):
    t.serve(Resource(b'kept', f'{FRESH}, {value}'))
    t.miss()
    for _ in range(2):
        response = t.miss().expect(200, b'kept')
        same(response.upstream[0]['If-None-Match'], '"1"')


@cases('private', 'no-cache')
def test_fields_named_by_a_directive_are_not_reused(t, directive):
    t.serve(Reply(f'{FRESH}, {directive}="X-User, x-token"', 'X-User: alice',
                  'X-Token: secret'))
    same(t.miss()['X-Token'], 'secret')
    t.serve(Reply(FRESH))
    second = t.get()
    same((second['X-User'], second['X-Token']), (None, None))


def test_must_understand_lifts_no_store_for_a_known_status(t):
    t.reused(Reply(f'{FRESH}, must-understand, no-store'))


@cases(f'{FRESH}, must-understand, no-store', f'{FRESH}, must-understand')
def test_must_understand_forbids_storing_an_unknown_status(t, field):
    t.not_reused(Reply(field, status=599))


@cases('max-age=600', 'max-age=600, proxy-revalidate', 'no-cache')
def test_authorised_response_is_not_shared(t, value):
    t.serve(Resource(b'for alice', f'Cache-Control: {value}'))
    same(t.miss(CREDENTIALS).upstream[0]['Authorization'], CREDENTIALS[15:])
    t.serve(Resource(b'for anyone'))
    t.miss().expect(200, b'for anyone')


@cases('s-maxage=600', 'max-age=600, must-revalidate', 'public, no-cache')
def test_authorised_response_needs_public_and_a_lifetime(t, value):
    t.serve(Resource(b'for alice', f'Cache-Control: {value}'))
    t.miss(CREDENTIALS)
    t.serve(Resource(b'for anyone'))
    t.miss().expect(200, b'for anyone')


def test_authorised_response_is_shared_when_public(t):
    t.serve(Reply('Cache-Control: max-age=600, public'))
    first = t.miss(CREDENTIALS)
    t.hit().expect(200, first.body)
    t.hit(CREDENTIALS).expect(200, first.body)


def test_authorised_validation_does_not_freshen_the_shared_copy(t):
    t.serve(Resource(b'page', FRESH, STALE))
    t.miss()
    t.serve(Resource(b'mine', FRESH, 'X-User: alice'))
    t.get(CREDENTIALS).expect(200, b'mine')
    t.serve(Resource(b'page', FRESH))
    same(t.get()['X-User'], None)


@cases('Cache-Control: no-cache', FRESH)
def test_cookie_is_not_shared_unless_the_origin_says_so(t, field):
    t.serve(Resource(b'page', field, 'Set-Cookie: session=alice'))
    same(t.miss()['Set-Cookie'], 'session=alice')
    t.serve(Resource(b'page'))
    same(t.miss().expect(200, b'page')['Set-Cookie'], None)


def test_cookie_set_by_a_304_goes_to_that_client_alone(t):
    t.serve(Resource(b'page'))
    t.miss()
    t.serve(Resource(b'page', 'Set-Cookie: session=alice'))
    same(t.miss()['Set-Cookie'], 'session=alice')
    t.serve(Resource(b'page'))
    same(t.miss()['Set-Cookie'], None)


def test_cookies_of_a_public_response_go_to_its_own_client_alone(t):
    cookies = [f'a=1; Expires={date(600)}', 'b=2']
    t.serve(Reply(f'{FRESH}, public', 'Authentication-Info: nextnonce="x"',
                  *(f'Set-Cookie: {cookie}' for cookie in cookies)))
    first = t.miss()
    same(first.lines('Set-Cookie'), cookies)
    same(first['Authentication-Info'], 'nextnonce="x"')
    hit = t.hit().expect(200, first.body)
    same((hit['Set-Cookie'], hit['Authentication-Info']), (None, None))


def test_request_cookie_does_not_prevent_a_hit(t):
    t.reused(Reply(FRESH))
    t.hit('Cookie: a=1')


def test_end_to_end_fields_are_stored(t):
    fields = {
        'Content-Type': 'text/plain;charset=x', 'Content-Encoding': 'novel',
        'Content-Language': 'fi', 'Content-Location': '/elsewhere',
        'Content-Disposition': 'attachment', 'Content-Novel': 'a,  b',
        'Content-Range': 'meaningless', 'Content-Security-Policy': "x 'y'",
        'Clear-Site-Data': '"cache"', 'ETag': 'W/"1"', 'Expires': date(9),
        'Last-Modified': date(-9), 'Server': 'scripted', 'X-Empty': '',
        'X-Latin': 'caf\xe9', 'X-Long': 'x' * 8000, 'Link': '</a>; rel=next'}
    hit = t.reused(Reply(FRESH, *(f'{n}: {v}' for n, v in fields.items())))
    for name, value in fields.items():
        same(hit[name], value, name)


@cases('Keep-Alive', 'Proxy-Connection', 'Proxy-Authenticate', 'TE',
       'Proxy-Authentication-Info', 'Proxy-Authorization', 'Upgrade')
def test_hop_by_hop_field_is_not_stored(t, name):
    same(t.reused(Reply(FRESH, f'{name}: value'))[name], None)


def test_fields_named_in_connection_are_not_stored(t):
    hit = t.reused(Reply(FRESH, 'A: 1', 'Connection: a', 'Connection: x, B',
                         'B: 2', 'AB: 3'))
    same((hit['A'], hit['B'], hit['AB']), (None, None, '3'))


@cases('length', 'chunked', 'close')
def test_body_is_stored_however_it_is_framed(t, framing):
    t.reused(Reply(FRESH, framing=framing, body=bytes(range(256)) * 300))


def test_response_from_http_1_0_is_stored(t):
    t.reused(raw(f'HTTP/1.0 200 OK\r\n{FRESH}\r\n\r\nold', close=True))


@cases(('/?a=1', '/?a=2'), ('/a', '/a?'), ('/a', '/A'), ('/a', '/a/'),
       ('/?a&b', '/?b&a'), ('/a%3ab', '/a:b'), ('/a+b', '/a%2Bb'),
       ('/a+b', '/a%20b'), ('/a%2Fb', '/a/b'), ('/a//b', '/a/b'))
def test_spellings_are_passed_on_and_stored_apart(t, one, other):
    t.serve(Reply(FRESH))
    bodies = {}
    for path in one, other:
        response = t.miss(path=path)
        same(response.upstream[0].target, path)
        bodies[path] = response.body
    for path in one, other:
        t.hit(path=path).expect(200, bodies[path])


@cases(('a.test', 'b.test'), ('a.test', 'a.test:81'))
def test_hosts_are_stored_apart(t, one, other):
    t.forward = False
    t.serve(Reply(FRESH))
    first = t.miss(host=one)
    same(t.miss(host=other).upstream[0]['Host'], other)
    t.hit(host=one).expect(200, first.body)


@cases('A.Test', f'a.test:{DEFAULT_PORT}')
def test_equivalent_host_shares_the_copy(t, host):
    t.forward = False
    t.serve(Reply(FRESH))
    t.miss(host='a.test')
    t.hit(host=host)


@cases('POST', 'PUT', 'DELETE', 'OPTIONS', 'PATCH')
def test_other_method_neither_uses_nor_fills_the_cache(t, method):
    t.serve(Reply(FRESH))
    t.miss(method=method, body=b'')
    t.miss()
    same(t.miss(method=method, body=b'').upstream[0].method, method)


def test_get_with_a_body_cannot_plant_its_answer(t):
    t.serve(lambda request, stream:
            Reply(FRESH, body=b'echo ' + request.body)(request, stream))
    t.get(body=b'planted')
    t.get().expect(200, b'echo ')

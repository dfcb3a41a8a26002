# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9111 sections 3.2 and 4.3, and RFC 9110 section 13: conditionals."""
from ..harness import FRESH, STALE, Reply, Resource, cases, date, same, within

MODIFIED = date(-5000)
EARLIER, LATER = date(-6000), date(-4000)


def store_stale(t, *fields):
    t.serve(Reply(FRESH, STALE, 'ETag: "1"', *fields, body=b'stored'))
    t.miss()


@cases('"1"', 'W/"1"', '""', '"a,b"', '"caf\xe9"')
def test_stale_response_is_validated_by_its_etag(t, etag):
    t.serve(Reply(FRESH, STALE, f'ETag: {etag}', body=b'stored'),
            Reply(f'ETag: {etag}', status=304))
    t.miss()
    same(t.miss().expect(200, b'stored').upstream[0]['If-None-Match'], etag)


def test_stale_response_is_validated_by_its_date(t):
    t.serve(Resource(b'stored', FRESH, STALE, etag=None, modified=MODIFIED))
    t.miss()
    asked = t.miss().expect(200, b'stored').upstream[0]
    same(asked['If-Modified-Since'], MODIFIED)


def test_response_with_no_lifetime_is_validated_at_each_use(t):
    package = Resource(b'old', modified=MODIFIED)
    t.serve(package)
    for _ in range(3):
        t.miss().expect(200, b'old')
    same(package.sent, 3, 'bytes from the origin')
    t.serve(Resource(b'new', etag='"2"', modified=MODIFIED))
    t.miss().expect(200, b'new')


def test_not_modified_restarts_the_age(t):
    store_stale(t, f'Date: {date(-3700)}')
    t.serve(Reply('ETag: "1"', status=304))
    t.miss().expect(200, b'stored')
    within(int(t.hit().expect(200, b'stored')['Age']), 0, 100, 'Age')


def test_not_modified_from_a_cache_brings_its_age(t):
    store_stale(t)
    t.serve(Reply('ETag: "1"', 'Age: 1000', status=304))
    t.miss()
    within(int(t.hit()['Age']), 1000, 1100, 'Age')


def test_not_modified_updates_the_fields_it_has_and_keeps_the_rest(t):
    store_stale(t, 'Kept: 1', 'Changed: 1', 'Changed: 2', 'Content-Novel: 1',
                'Content-Type: text/plain')
    updates = {'Changed': '3', 'Added': '1', 'Content-Novel': '2',
               'Content-Type': 'text/html', 'Expires': date(900),
               'Cache-Control': 'max-age=900', 'Date': date(-1)}
    t.serve(Reply('ETag: "1"', *(f'{n}: {v}' for n, v in updates.items()),
                  status=304))
    for response in t.miss(), t.hit():
        response.expect(200, b'stored')
        for name, value in {**updates, 'Kept': '1'}.items():
            same(response[name], value, name)


@cases('Content-Length: 0', 'Content-Length: 900',
       'Transfer-Encoding: chunked')
def test_not_modified_does_not_change_the_length(t, field):
    store_stale(t)
    t.serve(Reply('ETag: "1"', field, status=304))
    t.miss().expect(200, b'stored')
    t.hit().expect(200, b'stored')


def test_not_modified_does_not_change_how_the_body_is_coded(t):
    store_stale(t, 'Content-Encoding: gzip')
    t.serve(Reply('ETag: "1"', 'Content-Encoding: br', status=304))
    for response in t.miss(), t.hit():
        same(response['Content-Encoding'], 'gzip')


def test_not_modified_adds_no_hop_by_hop_field(t):
    store_stale(t)
    t.serve(Reply('ETag: "1"', 'Connection: A', 'A: 1', 'Keep-Alive: max=5',
                  status=304))
    t.miss()
    same((t.hit()['A'], t.hit()['Keep-Alive']), (None, None))


@cases('max-age=0', 'no-cache', 'no-store', 'private, max-age=600')
def test_not_modified_can_end_reuse(t, value):
    store_stale(t)
    t.serve(Resource(b'stored', f'Cache-Control: {value}'))
    t.miss().expect(200, b'stored')
    t.miss().expect(200, b'stored')


def test_not_modified_for_another_version_freshens_nothing(t):
    store_stale(t)
    t.serve(Reply(FRESH, 'ETag: "2"', status=304),
            Reply(FRESH, 'ETag: "2"', body=b'new'))
    response = t.get()
    assert response.status == 502 or response.body == b'new'
    t.get().expect(200, b'new')


def test_full_response_replaces_the_stored_one(t):
    store_stale(t, 'Old: 1')
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    t.miss().expect(200, b'new')
    same(t.hit().expect(200, b'new')['Old'], None)


@cases(404, 410, 200)
def test_old_version_does_not_outlive_an_unstorable_new_one(t, status):
    t.reused(Reply(FRESH, 'ETag: "1"'))
    t.serve(Reply('Cache-Control: no-store', status=status))
    t.miss('Cache-Control: no-cache').expect(status)
    t.miss().expect(status)


@cases(same_tag=(304, ['If-None-Match: "1"']),
       weak_tag=(304, ['If-None-Match: W/"1"']),
       first_of_three=(304, ['If-None-Match: "1", "2", "3"']),
       last_of_three=(304, ['If-None-Match: "a,b",W/"2" , "1"']),
       second_line=(304, ['If-None-Match: "0"', 'If-None-Match: "1"']),
       any_tag=(304, ['If-None-Match: *']),
       other_tag=(200, ['If-None-Match: "11"']),
       same_date=(304, [f'If-Modified-Since: {MODIFIED}']),
       later_date=(304, [f'If-Modified-Since: {LATER}']),
       earlier_date=(200, [f'If-Modified-Since: {EARLIER}']),
       invalid_date=(200, ['If-Modified-Since: tomorrow']),
       tag_overrules_earlier_date=(304, ['If-None-Match: "1"',
                                         f'If-Modified-Since: {EARLIER}']),
       tag_overrules_later_date=(200, ['If-None-Match: "0"',
                                       f'If-Modified-Since: {LATER}']),
       tag_overrules_range=(304, ['If-None-Match: "1"', 'Range: bytes=0-1']))
def test_conditional_is_answered_from_the_cache(t, status, fields):
    t.reused(Resource(b'stored', FRESH, modified=MODIFIED))
    t.hit(*fields).expect(status, b'stored' if status == 200 else b'')


def test_date_stands_in_for_a_missing_last_modified(t):
    sent = date(-100)
    t.reused(Reply(FRESH, f'Date: {sent}'))
    t.hit(f'If-Modified-Since: {sent}').expect(304)
    t.hit(f'If-Modified-Since: {EARLIER}').expect(200)


def test_generated_304_has_the_fields_that_guide_caches(t):
    full = t.reused(Reply(FRESH, 'ETag: "1"', 'Vary: A', f'Expires: {LATER}',
                          'Content-Location: /a'))
    client = t.begin('If-None-Match: "1"')
    short = client.response().expect(304)
    for name in ('Cache-Control', 'Content-Location', 'Date', 'ETag',
                 'Expires', 'Vary'):
        same(short[name], full[name], name)
    assert short['Age']
    client.send(t.request())
    client.response().expect(200, full.body)


def test_conditional_does_not_apply_to_a_stored_error(t):
    t.reused(Reply(FRESH, 'ETag: "1"', status=404))
    t.get('If-None-Match: "1"').expect(404)


@cases(holds_neither=('"0"', '"1"', 200), holds_ours=('"1"', '"1"', 304),
       holds_ours_which_is_old=('"1"', '"2"', 200),
       holds_the_new_one=('"2"', '"2"', 304))
def test_conditional_on_a_stale_copy_is_about_the_clients(t, held, now,
                                                          status):
    store_stale(t)
    body = b'stored' if now == '"1"' else b'new'
    t.serve(Resource(body, FRESH, etag=now))
    t.miss(f'If-None-Match: {held}').expect(status, body * (status == 200))
    t.get().expect(200, body)


def test_clients_date_does_not_validate_our_older_copy(t):
    t.serve(Reply(FRESH, STALE, body=b'old'),
            Resource(b'new', FRESH, etag=None, modified=MODIFIED))
    t.miss()
    t.get(f'If-Modified-Since: {MODIFIED}').expect(304)
    t.get().expect(200, b'new')


@cases(tag='If-Match: "0"', date=f'If-Unmodified-Since: {EARLIER}')
def test_precondition_for_the_origin_reaches_it_on_a_miss(t, field):
    t.serve(Reply(status=412))
    name, value = field.split(': ')
    same(t.miss(field).expect(412).upstream[0][name], value)


def test_head_is_answered_from_a_stored_get(t):
    full = t.reused(Reply(FRESH, 'ETag: "1"'))
    client = t.begin(method='HEAD')
    head = client.response('HEAD').expect(200)
    same((head['Content-Length'], head['ETag']), (str(len(full.body)), '"1"'))
    client.send(t.request())
    client.response().expect(200, full.body)
    same(len(t.origin.requests), 1, 'requests at the origin')


def test_head_does_not_store_an_empty_body(t):
    t.serve(Resource(b'whole', FRESH))
    same(t.miss(method='HEAD').expect(200)['Content-Length'], '5')
    t.get().expect(200, b'whole')


def test_head_freshens_the_stored_get(t):
    store_stale(t)
    t.serve(Resource(b'stored', FRESH, 'Added: 1'))
    t.miss(method='HEAD').expect(200)
    same(t.hit().expect(200, b'stored')['Added'], '1')


def test_head_that_shows_a_change_retires_the_stored_get(t):
    t.reused(Resource(b'old', FRESH))
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    same(t.miss('Cache-Control: no-cache', method='HEAD')['ETag'], '"2"')
    t.get().expect(200, b'new')

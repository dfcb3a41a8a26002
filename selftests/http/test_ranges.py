# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9110 section 14 and RFC 9111 sections 3.3 and 3.4: ranges and slices."""
import email
import random

from ..harness import (FRESH, MIB, SOAK, STALE, Reply, Resource, Truncated,
                       cases, date, eventually, noise, same, within)

SMALL = noise(1000)
LARGE = noise(12 * MIB + 345)
CHANGED = noise(len(LARGE), 1)
MODIFIED = date(-5000)


def get_range(fetch, body, first, last, *fields):
    response = fetch(f'Range: bytes={first}-{last}', *fields)
    check_range(response, body, first, min(last, len(body) - 1))


def check_range(response, body, first, last):
    response.expect(206, body[first:last + 1])
    same(response['Content-Range'], f'bytes {first}-{last}/{len(body)}')


def check_parts(response, body, *spans):
    head = f'Content-Type: {response.expect(206)["Content-Type"]}\r\n\r\n'
    message = email.message_from_bytes(head.encode() + response.body)
    same(message.get_content_type(), 'multipart/byteranges')
    same((message.defects, response['Content-Range']), ([], None))
    same([(part['Content-Range'], part.get_payload(decode=True))
          for part in message.get_payload()],
         [(f'bytes {first}-{last}/{len(body)}', body[first:last + 1])
          for first, last in spans], 'parts')
    return message.get_payload()


@cases(('0-0', 0, 0), ('10-19', 10, 19), ('990-', 990, 999), ('-1', 999, 999),
       ('-5000', 0, 999), ('999-5000', 999, 999), ('0-', 0, 999),
       ('5-9, 2000-3000', 5, 9), ('5-' + '9' * 30, 5, 999))
def test_range_is_cut_from_a_stored_response(t, spec, first, last):
    t.reused(Reply(FRESH, 'Kept: 1', body=SMALL))
    response = t.hit(f'Range: bytes={spec}')
    check_range(response, SMALL, first, last)
    same(response['Kept'], '1')


@cases(('10-19', 10, 19), ('990-', 990, 999), ('-10', 990, 999))
def test_range_of_an_uncached_object_is_stored(t, spec, first, last):
    t.serve(Resource(SMALL, FRESH))
    for fetch in t.get, t.hit:
        check_range(fetch(f'Range: bytes={spec}'), SMALL, first, last)
    t.get().expect(200, SMALL)


@cases('1000-', '1000-2000', '-0', '9' * 30 + '-')
def test_range_past_the_end_is_refused(t, spec):
    t.reused(Resource(SMALL, FRESH))
    same(t.get(f'Range: bytes={spec}').expect(416)['Content-Range'],
         'bytes */1000')


def test_range_past_the_end_of_an_uncached_object_is_refused(t):
    t.serve(Resource(SMALL, FRESH))
    t.get('Range: bytes=1000-').expect(416)
    t.get(f'Range: bytes={50 * MIB}-', path='/other').expect(416)
    t.get().expect(200, SMALL)


@cases('bytes=9-5', 'bytes=', 'bytes=a-b', 'bytes=--1', 'bytes 0-1',
       'lines=0-1')
def test_malformed_range_gives_no_part(t, value):
    t.reused(Reply(FRESH, body=SMALL))
    response = t.get(f'Range: {value}')
    assert response.status == 416 or response.expect(200, SMALL)


def test_range_applies_only_to_a_get_of_a_200(t):
    error = t.reused(Reply(FRESH, status=404))
    t.get('Range: bytes=0-1').expect(404, error.body)
    t.serve(Reply(FRESH))
    t.miss(path='/a')
    t.get('Range: bytes=0-1', path='/a', method='HEAD').expect(200)


def test_several_ranges_make_a_multipart(t):
    t.reused(Resource(SMALL, FRESH, 'Content-Type: image/png'))
    parts = check_parts(t.hit('Range: bytes=0-9, 500-509, -10'), SMALL,
                        (0, 9), (500, 509), (990, 999))
    same([part['Content-Type'] for part in parts], ['image/png'] * 3)


@cases(overlapping=','.join(['0-'] * 10), too_many=','.join(
    f'{n}-{n}' for n in range(0, 1000, 2)))
def test_abusive_ranges_cost_no_more_than_the_object(t, spec):
    t.reused(Resource(SMALL, FRESH))
    within(len(t.get(f'Range: bytes={spec}').body), 0, 2000, 'size')


@cases(same_tag=('"1"', 206), other_tag=('"0"', 200), weak_tag=('W/"1"', 200),
       same_date=(MODIFIED, 206), later_date=(date(-10), 200))
def test_if_range_needs_an_exact_strong_match(t, value, status):
    t.reused(Resource(SMALL, FRESH, modified=MODIFIED))
    t.get('Range: bytes=900-', f'If-Range: {value}').expect(
        status, SMALL[900:] if status == 206 else SMALL)


@cases(uncached=False, cached=True)
def test_resuming_a_changed_file_gets_all_of_the_new_one(t, cached):
    t.serve(Resource(LARGE, etag=None, modified=MODIFIED))
    if cached:
        t.miss()
    t.serve(Resource(CHANGED, etag=None, modified=date(-100)))
    t.get(f'Range: bytes={3 * MIB}-', f'If-Range: {MODIFIED}').expect(
        200, CHANGED)


def test_empty_file_is_an_empty_200(t):
    t.reused(Resource(b'', FRESH)).expect(200, b'')
    same(t.origin.requests[0]['Range'], None)
    for path in '/', '/uncached':
        assert t.get('Range: bytes=0-', path=path).status in (200, 416)
        t.get(path=path).expect(200, b'')


def test_origin_that_ignores_ranges_still_gives_right_bytes(t):
    t.serve(Reply(FRESH, 'ETag: "1"', body=LARGE))
    response = t.get(f'Range: bytes={5 * MIB}-{5 * MIB + 9}')
    if response.status != 200:
        check_range(response, LARGE, 5 * MIB, 5 * MIB + 9)
    t.get().expect(200, LARGE)


def test_range_of_an_unstorable_object_is_exact(t):
    t.serve(Resource(LARGE, 'Cache-Control: no-store'))
    get_range(t.get, LARGE, 3 * MIB + 5, 5 * MIB + 7)


def test_range_fetches_only_what_is_missing(t):
    file = Resource(LARGE, FRESH)
    t.serve(file)
    get_range(t.get, LARGE, 8 * MIB + 10, 8 * MIB + 19)
    within(file.sent, 10, 4 * MIB, 'bytes from the origin')
    # The last byte of that slice, so that all of it has arrived.
    get_range(t.get, LARGE, 9 * MIB - 1, 9 * MIB - 1)
    same(len(t.origin.requests), 1, 'requests at the origin')
    t.get().expect(200, LARGE)
    same(file.sent, len(LARGE), 'bytes from the origin')
    t.hit().expect(200, LARGE)


def test_far_apart_ranges_of_a_partly_cached_file_make_a_multipart(t):
    t.serve(Resource(LARGE, FRESH))
    get_range(t.get, LARGE, 0, 99)
    check_parts(t.get('Range: bytes=0-99,5000000-5000099'), LARGE,
                (0, 99), (5000000, 5000099))


def test_range_across_a_slice_boundary_is_exact(t):
    file = Resource(LARGE, FRESH)
    t.serve(file)
    for boundary in [1 << bits for bits in range(23, 11, -1)] * 2:
        get_range(t.get, LARGE, boundary - 1, boundary)
        get_range(t.get, LARGE, boundary - 1, boundary - 1)
        get_range(t.get, LARGE, boundary, boundary)
    within(file.sent, 1, len(LARGE), 'bytes from the origin')


@cases(memory=('128M', False), little_memory=('8M', False), disk=('8M', True))
def test_random_ranges_are_exact(t, memory, disk):
    t.configure('cache', memory=memory)
    if disk:
        t.use_disk()
    t.serve(Resource(LARGE, FRESH))
    chance = random.Random(1)
    for _ in range(1000 if SOAK else 60):
        first = chance.randrange(len(LARGE))
        get_range(t.get, LARGE, first,
                  first + chance.randrange(1 << chance.randrange(23)))


def test_stale_slices_are_validated_not_fetched_again(t):
    file = Resource(LARGE, FRESH, STALE)
    t.serve(file)
    get_range(t.get, LARGE, 5 * MIB, 6 * MIB - 1)
    sent = file.sent
    get_range(t.miss, LARGE, 5 * MIB, 5 * MIB + 9)
    same(file.sent, sent, 'bytes from the origin')


class Careless(Resource):
    """Answers a range whatever its preconditions say."""

    def reply(self, request):
        request.fields = [f for f in request.fields
                          if not f[0].lower().startswith('if-')]
        return super().reply(request)


@cases(etag=(Resource, '"1"', '"2"'), weak_etag=(Resource, 'W/"1"', 'W/"1"'),
       no_validator=(Resource, None, None),
       origin_ignores_if_range=(Careless, '"1"', '"2"'))
def test_change_between_slices_never_mixes_versions(t, kind, old_tag, new_tag):
    t.serve(kind(LARGE, FRESH, etag=old_tag))
    get_range(t.get, LARGE, 0, 99)
    t.serve(kind(CHANGED, FRESH, etag=new_tag))
    try:
        assert t.get().expect(200).body in (LARGE, CHANGED), 'a mixed body'
    except Truncated:
        pass
    t.get().expect(200, CHANGED)


@cases(wrong_offset=(1, 0), wrong_total=(0, 1))
def test_slice_that_is_not_the_one_asked_for_is_not_spliced_in(t, shift,
                                                               growth):
    def askew(request, stream):
        span = Resource(LARGE).span(request) or range(len(LARGE))
        Reply(FRESH, 'ETag: "1"', f'Content-Range: bytes {span[0] + shift}-'
              f'{span[-1]}/{len(LARGE) + growth}', status=206,
              body=CHANGED[span[0] + shift:span.stop])(request, stream)
    t.serve(Resource(LARGE, FRESH))
    get_range(t.get, LARGE, 0, 99)
    t.serve(askew, Resource(LARGE, FRESH))
    try:
        response = t.get()
        assert response.status == 502 or response.expect(200, LARGE)
    except Truncated:
        pass
    t.get().expect(200, LARGE)


def test_unasked_partial_response_is_not_stored_as_whole(t):
    t.serve(Reply(FRESH, 'ETag: "1"', 'Content-Range: bytes 0-9/1000',
                  status=206, body=SMALL[:10]), Resource(SMALL, FRESH))
    response = t.get()
    assert response.status != 200 or response.body == SMALL
    t.get().expect(200, SMALL)


def signed(file, span):
    """It refuses any range but the one that was signed."""
    return lambda request, stream: (
        file if request['Range'] == span else Reply(status=403))(
            request, stream)


@cases(in_a_field=('/', ['Authorization: AWS4-HMAC-SHA256 x']),
       in_the_query=('/?X-Amz-SignedHeaders=host%3Brange', []))
def test_signed_range_goes_as_it_came(t, path, fields):
    file = Resource(noise(5 * MIB), f'{FRESH}, public')
    for first, last in (5, 9), (MIB - 3, 3 * MIB + 7), (7, 4 * MIB):
        span = f'bytes={first}-{last}'
        t.serve(signed(file, span))
        t.miss(f'Range: {span}', *fields, path=path).expect(
            206, file.body[first:last + 1])
    t.hit(f'Range: bytes={MIB}-{4 * MIB - 1}', *fields, path=path).expect(
        206, file.body[MIB:4 * MIB])


def test_range_is_asked_for_as_it_came_if_a_wider_one_is_refused(t):
    file = Resource(noise(3 * MIB), FRESH)
    t.serve(signed(file, 'bytes=5-9'))
    t.get('Range: bytes=5-9', 'X-Signature: 1').expect(206, file.body[5:10])
    t.miss('Range: bytes=5-9', 'X-Signature: 1').expect(206, file.body[5:10])


class Capped(Resource):
    """Sends at most cap bytes of a range, as video servers do."""

    def __init__(self, body, cap):
        super().__init__(body, FRESH)
        self.cap = cap

    def span(self, request):
        span = super().span(request)
        return span and span[:self.cap]


@cases(*[(cap, path) for cap in (100_000, 1_000_000, 1_500_000)
         for path in ('/', '/?sig=1')])
def test_capped_range_comes_as_it_would_directly(t, cap, path):
    file = Capped(LARGE[:4 * MIB], cap)
    t.serve(file)
    for n, (first, last) in enumerate([(1_500_000, 1_500_999), (0, ''),
                                       (2_000_000, '')] * 2):
        end = min(first + cap, last + 1 if last else len(file.body))
        t.get(f'Range: bytes={first}-{last}',
              path=f'/{n % 3}{path}').expect(206, file.body[first:end])
    same(t.agent.stats()['responses_cut'], 0, 'responses cut')


def test_ranges_are_stored_again_once_they_may_be(t):
    t.serve(Resource(LARGE, 'Cache-Control: private'))
    t.get('Range: bytes=5-9').expect(206, LARGE[5:10])
    t.serve(Resource(LARGE, FRESH))
    eventually(lambda: 'hit' in t.get('Range: bytes=5-9').cache_status,
               'a hit')


@cases(100_000, 1_000_000, MIB, 1_500_000)
def test_holes_are_filled_from_an_origin_that_caps_ranges(t, cap):
    file = Capped(LARGE[:4 * MIB], MIB)
    t.serve(file)
    t.miss('Range: bytes=0-9').expect(206, file.body[:10])
    file.cap = cap
    t.get('Range: bytes=1500000-1500999').expect(
        206, file.body[1_500_000:1_501_000])
    t.get().expect(200, file.body)
    within(file.sent, 0, 7 * MIB, 'bytes from the origin')


def test_if_unmodified_since_is_met_from_the_store(t):
    modified = date(-99)
    file = Resource(noise(3 * MIB), FRESH, modified=modified)
    t.serve(file)
    fields = 'Range: bytes=5-9', f'If-Unmodified-Since: {modified}'
    t.miss(*fields).expect(206, file.body[5:10])
    # Until its slice is whole, a request joins the first one's trip.
    eventually(lambda: 'hit' in t.get(*fields).cache_status, 'a hit')
    t.hit(*fields).expect(206, file.body[5:10])
    same(len(t.origin.requests), 1, 'requests at the origin')
    t.serve(Reply(status=412))
    for path in '/', '/new':
        t.miss('Range: bytes=5-9', f'If-Unmodified-Since: {date(-999)}',
               path=path).expect(412)
    t.hit('Range: bytes=5-9').expect(206, file.body[5:10])

# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9111 section 4.1: choosing among variants."""
from ..harness import FRESH, MIB, STALE, Reply, Resource, cases, noise, same


@cases(one_field=('A', ['A: 1'], ['A: 1']),
       names_in_any_case=('aBc', ['ABC: 1'], ['abc: 1']),
       other_fields_differ=('A', ['A: 1', 'B: 1'], ['A: 1', 'B: 2']),
       absent_from_both=('A, B', ['B: 1'], ['B: 1']),
       another_order=('A, B', ['A: 1', 'B: 2'], ['B: 2', 'A: 1']),
       lines_combined=('A', ['A: 1, 2'], ['A: 1', 'A: 2']),
       outer_space=('A', ['A: 1'], ['A:   1  ']),
       list_space=('Accept-Encoding', ['Accept-Encoding: gzip, br'],
                   ['Accept-Encoding: gzip,br']),
       empty_members=(', A,,', ['A: 1'], ['A: 1']))
def test_variant_matches(t, vary, stored, presented):
    t.serve(Reply(FRESH, f'Vary: {vary}'))
    first = t.miss(*stored)
    t.hit(*presented).expect(200, first.body)


@cases(value=('A', ['A: 1'], ['A: 2']),
       value_case=('A', ['A: x'], ['A: X']),
       longer_value=('A', ['A: 1'], ['A: 11']),
       now_absent=('A', ['A: 1'], []),
       now_present=('A', [], ['A: 1']),
       empty_is_not_absent=('A', ['A:'], []),
       second_line=('A', ['A: 1'], ['A: 1', 'A: 2']),
       last_of_three=('A, B, C', ['A: 1', 'B: 1', 'C: 1'],
                      ['A: 1', 'B: 1', 'C: 2']),
       swapped=('A, B', ['A: 1', 'B: 2'], ['B: 1', 'A: 2']),
       moved_boundary=('A, B', ['A: 12', 'B: 3'], ['A: 1', 'B: 23']),
       quoted_space=('A', ['A: "x, y"'], ['A: "x,y"']),
       late_in_a_long_value=('Cookie', [f'Cookie: {"x" * 6000}1'],
                             [f'Cookie: {"x" * 6000}2']))
def test_variant_differs(t, vary, stored, presented):
    t.serve(Reply(FRESH, f'Vary: {vary}'))
    first = t.miss(*stored)
    assert t.miss(*presented).body != first.body


def test_every_vary_line_counts(t):
    t.serve(Reply(FRESH, 'Vary: A', 'Vary: B'))
    t.miss('A: 1', 'B: 1')
    t.miss('A: 1', 'B: 2')
    t.miss('A: 2', 'B: 1')


@cases(['*'], ['*, *'], [', *'], ['*, A'], ['A, *'], ['A', '*'], ['', '*'],
       ['*', '*'])
def test_star_never_matches(t, lines):
    t.not_reused(Reply(FRESH, *(f'Vary: {line}' for line in lines)))


def test_variants_are_held_side_by_side(t):
    t.serve(Reply(FRESH, 'Vary: A'))
    bodies = [t.miss(f'A: {n}').body for n in range(6)]
    for n, body in enumerate(bodies):
        t.hit(f'A: {n}').expect(200, body)


def test_flood_of_variants_never_gives_the_wrong_one(t):
    t.serve(lambda request, stream: Reply(
        FRESH, 'Vary: A', body=request['A'].encode())(request, stream))
    client = t.connect()
    for n in [*range(300), *range(300)]:
        client.send(t.request(f'A: {n}'))
        client.response().expect(200, b'%d' % n)


def test_origin_may_change_what_it_varies_on(t):
    t.serve(Reply(FRESH, 'Vary: A'))
    t.miss('A: 1', 'B: 1')
    t.serve(Reply(FRESH, 'Vary: B'))
    second = t.miss('A: 2', 'B: 2')
    t.hit('A: 3', 'B: 2').expect(200, second.body)
    t.miss('A: 2', 'B: 3')


def test_newest_matching_variant_wins(t):
    t.serve(Reply(FRESH, 'Vary: A'), Reply(FRESH))
    t.miss('A: 1')
    newest = t.miss('A: 1', 'Cache-Control: no-cache')
    t.hit('A: 1').expect(200, newest.body)


def test_validation_names_its_variant_and_freshens_no_other(t):
    for n in 1, 2:
        t.serve(Resource(b'%d' % n, FRESH, STALE, 'Vary: Accept',
                         etag=f'"{n}"'))
        t.miss(f'Accept: {n}')
    t.serve(Resource(b'1', FRESH, 'Age: 0', 'Vary: Accept'))
    asked = t.miss('Accept: 1').expect(200, b'1').upstream[0]
    same((asked['Accept'], asked['If-None-Match']), ('1', '"1"'))
    t.hit('Accept: 1')
    t.miss('Accept: 2')


def test_vary_added_by_a_304_takes_effect(t):
    t.serve(Resource(b'one', FRESH, STALE))
    t.miss('A: 1')
    t.serve(Resource(b'one', FRESH, 'Age: 0', 'Vary: A'))
    t.miss('A: 1').expect(200, b'one')
    t.serve(Resource(b'two', FRESH, 'Vary: A', etag='"2"'))
    t.miss('A: 2').expect(200, b'two')


VARY_CODING = 'Vary: Accept-Encoding'
GZIP = 'Content-Encoding: gzip'


def test_spellings_that_take_gzip_share_one_body(t):
    t.serve(Reply(FRESH, VARY_CODING, GZIP))
    first = t.miss('Accept-Encoding: gzip, deflate')
    for codings in ('gzip', 'deflate,gzip', 'gzip, deflate, br, zstd',
                    'br;q=1.0, GZIP;q=0.8, *;q=0.1', 'gzip, identity'):
        t.hit(f'Accept-Encoding: {codings}').expect(200, first.body)


@cases('br', 'identity', 'gzip;q=0', 'br, gzip;q=0.000', 'x-gzipped', '')
def test_coding_goes_only_to_those_who_take_it(t, codings):
    t.serve(Reply(FRESH, VARY_CODING, GZIP), Reply(FRESH, VARY_CODING))
    t.miss('Accept-Encoding: gzip')
    same(t.miss(f'Accept-Encoding: {codings}')['Content-Encoding'], None)


@cases(('br, gzip', True), ('gzip', True), ('identity', True),
       ('gzip, zstd', False), ('gzip, identity;q=0', False))
def test_plain_answer_does_for_no_more_codings_than_were_offered(t, codings,
                                                                 does):
    t.serve(Reply(FRESH, VARY_CODING))
    t.miss('Accept-Encoding: gzip, br')
    (t.hit if does else t.miss)(f'Accept-Encoding: {codings}')


def test_coding_makes_no_other_field_match(t):
    t.serve(Reply(FRESH, 'Vary: A, Accept-Encoding, B', GZIP))
    t.miss('A: 1', 'Accept-Encoding: gzip', 'B: 1')
    t.hit('A: 1', 'Accept-Encoding: gzip, br', 'B: 1')
    t.miss('A: 2', 'Accept-Encoding: gzip, br', 'B: 1')
    t.miss('A: 1', 'Accept-Encoding: gzip, br', 'B: 2')


def test_missing_slices_are_fetched_in_the_stored_coding(t):
    file = Resource(noise(3 * MIB), FRESH, VARY_CODING, GZIP)
    t.serve(file)
    t.miss('Accept-Encoding: gzip', 'Range: bytes=0-9')
    whole = t.miss('Accept-Encoding: br, gzip').expect(200, file.body)
    same(whole.upstream[0]['Accept-Encoding'], 'gzip')

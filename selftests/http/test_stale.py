# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9111 section 4.2.4 and RFC 5861: stale only where the origin asked."""
from ..harness import (FRESH, STALE, Gate, Reply, cases, eventually, hang_up,
                       same, within)

PROHIBITIONS = ('must-revalidate', 'proxy-revalidate', 'no-cache',
                's-maxage=3600')


def store_stale(t, directives):
    """Stores a response that is 100 seconds past its lifetime."""
    t.serve(Reply(f'{FRESH}, {directives}', STALE, 'ETag: "1"', body=b'old'))
    t.miss()


@cases('public', 'stale-if-error=50', 'stale-while-revalidate=50',
       *(f'stale-if-error=900, {p}' for p in PROHIBITIONS))
def test_failure_of_the_origin_is_not_hidden(t, directives):
    store_stale(t, directives)
    t.serve(Reply(status=503))
    t.get().expect(503)
    t.serve(hang_up)
    assert t.get().status in (502, 504)
    t.origin.stop()
    assert t.get().status in (502, 504)


@cases(*PROHIBITIONS)
def test_max_stale_cannot_overrule_the_origin(t, directive):
    store_stale(t, directive)
    t.miss('Cache-Control: max-stale=900')


def test_max_stale_has_a_limit(t):
    store_stale(t, 'public')
    t.miss('Cache-Control: max-stale=50')


@cases(500, 502, 503, 504)
def test_stale_if_error_covers_a_server_error(t, status):
    store_stale(t, 'stale-if-error=900')
    t.serve(Reply(status=status))
    for _ in range(2):
        within(int(t.miss().expect(200, b'old')['Age']), 3700, 3800, 'Age')


def test_stale_if_error_covers_a_dead_origin(t):
    store_stale(t, 'stale-if-error=900')
    t.serve(hang_up)
    t.get().expect(200, b'old')
    t.origin.stop()
    t.get().expect(200, b'old')


@cases(200, 403, 404)
def test_stale_if_error_does_not_cover_an_answer(t, status):
    store_stale(t, 'stale-if-error=900')
    t.serve(Reply(status=status, body=b'answer'))
    t.miss().expect(status, b'answer')


@cases(changed=(200, b'new'), unchanged=(304, b'old'))
def test_stale_while_revalidate_answers_first_and_asks_once(t, status, body):
    store_stale(t, 'stale-while-revalidate=900')
    gate = Gate()
    t.serve(Reply(FRESH, 'Age: 0', status=status, body=body, gate=gate))
    for _ in range(5):
        t.get().expect(200, b'old')
    gate.wait()
    gate.open()
    eventually(lambda: int(t.get()['Age'] or 0) < 3600, 'the update')
    t.hit().expect(200, body)
    same(len(t.origin.requests), 2, 'requests at the origin')


@cases('stale-while-revalidate=50',
       *(f'stale-while-revalidate=900, {p}' for p in PROHIBITIONS))
def test_stale_while_revalidate_does_not_apply(t, directives):
    store_stale(t, directives)
    t.serve(Reply(FRESH, body=b'new'))
    t.miss().expect(200, b'new')


def test_stale_while_revalidate_yields_to_a_reload(t):
    store_stale(t, 'stale-while-revalidate=900')
    t.serve(Reply(FRESH, body=b'new'))
    t.miss('Cache-Control: no-cache').expect(200, b'new')


def test_failed_background_validation_is_tried_again(t):
    store_stale(t, 'stale-while-revalidate=900')
    t.serve(hang_up, hang_up, Reply(FRESH, body=b'new'))
    eventually(lambda: t.get().expect(200).body == b'new', 'the update')


@cases('stale-if-error=900', 'stale-while-revalidate=900')
def test_invalidated_response_is_not_served_stale(t, directive):
    store_stale(t, directive)
    t.miss(method='DELETE')
    t.serve(Reply(status=503))
    t.get().expect(503)

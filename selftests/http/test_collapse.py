# SPDX-License-Identifier: GPL-2.0-or-later
"""Simultaneous requests for one object share the origin's work."""
import threading
import time

from ..harness import (FRESH, KIB, MIB, STALE, Gate, Reply, Resource,
                       Truncated, cases, hang_up, noise, raises, same, within)
from ..harness.check import PATIENCE

BODY = noise(300 * KIB)


def crowd(t, gate, count, *fields):
    """A leader that the origin holds at gate, and then the others."""
    # However long they take to gather on a busy machine.
    t.configure('cache', lock_timeout='1min')
    t.agent.reload()
    clients = [t.begin(*fields)]
    gate.wait()
    clients += [t.begin(*fields) for _ in range(count - 1)]
    t.settle(*clients[-10:])
    return clients


@cases('length', 'chunked')
def test_two_hundred_misses_cost_one_body(t, framing):
    gate = Gate()
    t.serve(Reply(FRESH, body=BODY, framing=framing, gate=gate))
    clients = crowd(t, gate, 200)
    gate.open()
    for client in clients:
        client.response().expect(200, BODY)
    same(len(t.origin.requests), 1, 'requests at the origin')


@cases('length', 'chunked')
def test_waiters_get_the_bytes_as_they_arrive(t, framing):
    gate = Gate()
    t.serve(Reply(FRESH, body=BODY, framing=framing, gate=gate, gate_at=999))
    clients = crowd(t, gate, 8)
    bodies = [client.content(client.head()) for client in clients]
    starts = [next(body) for body in bodies]
    gate.open()
    for start, body in zip(starts, bodies):
        same(start + b''.join(body), BODY)
    same(len(t.origin.requests), 1, 'requests at the origin')


def test_waiters_keep_their_own_ranges_and_conditions(t):
    gate = Gate()
    t.serve(Reply(FRESH, 'ETag: "1"', body=BODY, gate=gate),
            Resource(BODY, FRESH))
    crowd(t, gate, 1)
    part, current = t.begin('Range: bytes=5-9'), t.begin('If-None-Match: "1"')
    t.settle(part, current)
    gate.open()
    part.response().expect(206, BODY[5:10])
    current.response().expect(304)


@cases(stored='128M', larger_than_the_cache='8M')
def test_first_client_that_does_not_read_holds_nobody_up(t, memory):
    t.configure('cache', memory=memory)
    body = noise(24 * MIB)
    t.serve(Resource(body, FRESH))
    idler = t.begin()
    head = idler.head()
    t.get().expect(200, body)
    same(idler.body(head), body)


def test_first_client_leaving_does_not_fail_the_others(t):
    gate = Gate()
    t.serve(Reply(FRESH, body=BODY, gate=gate))
    leader, *others = crowd(t, gate, 5)
    leader.reset()
    gate.open()
    for client in others:
        client.response().expect(200, BODY)
    same(len(t.origin.requests), 1, 'requests at the origin')


@cases('Cache-Control: private', 'Cache-Control: no-store', 'Vary: *',
       'Set-Cookie: session=1')
def test_waiters_for_an_unshareable_response_all_ask_at_once(t, field):
    gate = Gate()
    together = threading.Barrier(9, timeout=PATIENCE)

    def when_all_have_asked(request, stream):
        together.wait()
        Reply(field)(request, stream)
    t.serve(Reply(field, gate=gate), when_all_have_asked)
    clients = crowd(t, gate, 10)
    gate.open()
    same(len({client.response().expect(200).body for client in clients}), 10,
         'different bodies')


def test_waiter_does_not_get_an_authorised_response(t):
    gate = Gate()
    t.serve(Reply(FRESH, body=b'for alice', gate=gate),
            Reply(FRESH, body=b'for anyone'))
    crowd(t, gate, 1, 'Authorization: Bearer alice')
    stranger = t.begin()
    t.settle(stranger)
    gate.open()
    stranger.response().expect(200, b'for anyone')


def test_waiters_get_their_own_variants(t):
    gate = Gate()
    t.serve(Reply(FRESH, 'Vary: A', body=b'0', gate=gate),
            lambda request, stream: Reply(
                FRESH, 'Vary: A', body=request['A'].encode())(request, stream))
    crowd(t, gate, 1, 'A: 0')
    clients = [t.begin(f'A: {n % 3}') for n in range(12)]
    t.settle(*clients)
    gate.open()
    for n, client in enumerate(clients):
        client.response().expect(200, b'%d' % (n % 3))


@cases(validation=True, first_fetch=False)
def test_request_is_not_answered_by_a_question_asked_before_it(t, stored):
    # With one worker, a request that has been read has also been queued.
    t.configure('agent', workers=1)
    if stored:
        t.serve(Resource(b'old'))
        t.miss()
    gate = Gate()
    t.serve(Reply('ETag: "1"', status=304 if stored else 200, body=b'old',
                  gate=gate), Resource(b'new', etag='"2"'))
    leader, *late = crowd(t, gate, 10)
    gate.open()
    leader.response().expect(200, b'old')
    for client in late:
        client.response().expect(200, b'new')
    same(len(t.origin.requests), stored + 10, 'requests at the origin')


def test_request_joins_a_running_fill_after_a_304(t):
    gate = Gate()
    file = Resource(BODY)
    t.serve(Reply('ETag: "1"', body=BODY, gate=gate, gate_at=999), file)
    leader = t.begin()
    head = leader.head()
    late = t.begin()
    late_head = late.head().expect(200)
    gate.open()
    same((leader.body(head), late.body(late_head)), (BODY, BODY))
    same((len(t.origin.requests), file.sent), (2, 0), 'requests and bytes')


def test_expiry_under_load_costs_at_most_two_validations(t):
    gate = Gate()
    t.serve(Resource(BODY, FRESH, STALE),
            Reply(FRESH, 'ETag: "1"', status=304, gate=gate))
    t.miss()
    clients = crowd(t, gate, 50)
    gate.open()
    for client in clients:
        client.response().expect(200, BODY)
    within(len(t.origin.requests), 2, 3, 'requests at the origin')


def test_failure_of_the_shared_fetch_answers_every_waiter(t):
    gate = Gate()
    t.serve(lambda request, stream: (gate.hold(), stream.shutdown()), hang_up)
    clients = crowd(t, gate, 20)
    gate.open()
    for client in clients:
        client.response().expect(502)


@cases('length', 'chunked')
def test_every_waiter_can_tell_that_the_body_was_cut(t, framing):
    gate = Gate()
    t.serve(Reply(FRESH, body=BODY, framing=framing, gate=gate, gate_at=10,
                  cut_at=999), hang_up)
    clients = crowd(t, gate, 5)
    heads = [client.head() for client in clients]
    gate.open()
    for client, head in zip(clients, heads):
        with raises(Truncated):
            client.body(head)


@cases(bare=[], with_an_etag=['ETag: "1"'],
       unstored=['Cache-Control: no-store'])
def test_every_long_poll_hears_the_event(t, fields):
    event = Gate()
    t.serve(Reply(*fields, body=b'event', gate=event))
    polls = [t.begin() for _ in range(5)]
    t.origin.wait_for(len(polls))
    t.serve(Reply(*fields, body=b'too late'))
    event.open()
    for poll in polls:
        poll.response().expect(200, b'event')


@cases(by_its_etag='ETag: "1"', as_public=FRESH)
def test_body_crosses_once_though_its_head_was_slow(t, field):
    first, others, rest = Gate(), Gate(), Gate()
    body = noise(4 * MIB)

    def answer(request, stream):
        (first if request.number == 1 else others).hold()
        Reply(field, body=body, gate=rest, gate_at=9)(request, stream)

    t.serve(answer)
    clients = [t.begin()]
    first.wait()
    clients += [t.begin() for _ in range(4)]
    t.origin.wait_for(len(clients))
    first.open()
    heads = [clients[0].head()]
    others.open()
    heads += [client.head() for client in clients[1:]]
    rest.open()
    for client, head in zip(clients, heads):
        same(client.body(head), body)
    within(t.agent.stats()['upstream_bytes'], len(body), 1.1 * len(body))


def test_wait_for_what_is_known_to_be_public_has_no_limit(t):
    t.configure('cache', lock_timeout='10ms')
    t.serve(Resource(BODY, FRESH, STALE))
    t.miss()
    gate = Gate()
    t.serve(Reply(FRESH, status=304, gate=gate))
    clients = [t.begin() for _ in range(5)]
    t.settle(*clients)
    time.sleep(0.2)     # gives a timer the time to show
    gate.open()
    for client in clients:
        client.response().expect(200, BODY)
    same(len(t.origin.requests), 2, 'requests at the origin')

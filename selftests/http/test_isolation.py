# SPDX-License-Identifier: GPL-2.0-or-later
"""What one client sends, or is told, does not change what others get."""
from ..harness import (FRESH, MIB, STALE, Gate, Reply, Resource, cases, date,
                       eventually, noise, same)
from ..harness.transport import DEFAULT_PORT

LARGE = noise(3 * MIB)
MODIFIED = date(-1000)


def store_first_slice(t, **validators):
    file = Resource(LARGE, FRESH, **validators)
    t.serve(file)
    t.miss(f'Range: bytes=0-{MIB - 1}').expect(206, LARGE[:MIB])
    return file


def test_connection_that_carried_a_body_is_not_reused(t):
    t.serve(Reply(FRESH))
    client = t.begin(method='POST', body=b'GET /other HTTP/1.1\r\nA: ')
    client.response()
    client.send(t.request())
    client.response()
    same([request.connection for request in t.origin.requests], [1, 2])


@cases('A.Test', f'a.test:{DEFAULT_PORT}', f'a.test:00{DEFAULT_PORT}',
       'a.test:')
def test_origin_is_asked_for_the_host_in_the_key(t, host):
    t.forward = False
    t.serve(Reply(FRESH))
    same(t.miss(host=host).upstream[0]['Host'], 'a.test')
    t.hit(host='a.test')


def test_site_does_not_store_what_varies_on_the_address_it_adds(t):
    t.forward = False
    t.not_reused(Reply(FRESH, 'Vary: X-Forwarded-For'))


@cases(('Origin', 'http://a.test,', 'http://a.test'),
       ('Accept-Language', 'd e', 'de'))
def test_odd_value_is_a_variant_of_its_own(t, name, odd, usual):
    t.serve(Reply(FRESH, f'Vary: {name}'))
    t.miss(f'{name}: {odd}')
    t.miss(f'{name}: {usual}')


def test_slices_in_another_coding_are_not_mixed_in(t):
    file = store_first_slice(t, etag=None, modified=MODIFIED)
    t.serve(Reply(FRESH, f'Last-Modified: {MODIFIED}', 'Content-Encoding: br',
                  body=noise(3 * MIB, 1), framing='chunked'), file)
    t.get('Accept-Encoding: br').expect(200, LARGE)


@cases(400, 401, 403, 429)
def test_refusal_of_one_client_leaves_the_stored_slices(t, status):
    store_first_slice(t)
    t.serve(Reply(status=status))
    t.get().expect(status)
    t.hit('Range: bytes=0-9').expect(206, LARGE[:10])


def test_head_with_another_kind_of_validator_freshens_nothing(t):
    t.serve(Reply(FRESH, STALE, f'Last-Modified: {MODIFIED}', body=b'old'),
            Resource(b'new', FRESH))
    t.miss()
    t.miss(method='HEAD')
    t.get().expect(200, b'new')


def test_abandoned_fetches_do_not_pile_up(t):
    t.configure('agent', workers=1)
    gate = Gate()
    t.cleanups.append(gate.open)
    t.serve(Reply(FRESH, body=bytes(99), gate=gate, gate_at=9))
    idle = t.agent.descriptors()
    for n in range(200):
        client = t.begin(path=f'/{n}')
        client.head()
        client.reset()
    eventually(lambda: t.agent.descriptors() <= idle + 150, 'fetches to end')

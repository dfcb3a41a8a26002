# SPDX-License-Identifier: GPL-2.0-or-later
"""An intercepted client whose origin has a dead address and a live one."""
import pytest

from ..harness import FRESH, Reply, cases, eventually, network, same
from ..harness.entrances import Entrance
from ..harness.network import (PRIVATE, PUBLIC, PUBLIC_2, ROUTED, Endpoint,
                               Visitor, add_server)

pytestmark = pytest.mark.usefixtures('namespaces')


def dial(t, address, name, path='/'):
    """Returns the response, or None if the connection was refused."""
    try:
        client = Visitor(t, ROUTED, Endpoint(address, t.origin.port))
    except ConnectionRefusedError:
        return None
    client.send(t.request(host=f'{name}:{t.origin.port}', path=path))
    return client.response()


def set_up(t, name, *addresses):
    network.names[name] = lambda query: query.give(*addresses, ttl=60)
    Entrance(t, 'intercept', Reply(FRESH))
    assert t.agent


def answer_once(t, address, name):
    server = add_server(t, address, Reply(), port=t.origin.port)
    dial(t, address, name).expect(200)
    server.stop()


@cases(confirmed=PUBLIC_2, unconfirmed=PUBLIC)
def test_address_that_never_answered_is_left_alone(t, named):
    set_up(t, 'one.test', named)
    dial(t, PUBLIC_2, 'one.test').expect(502)
    same(t.clients[-1].rest(), b'')
    eventually(lambda: not dial(t, PUBLIC_2, 'one.test'), 'a refusal')


def test_disk_copies_outlast_a_restart_during_an_outage(t):
    t.use_disk()
    set_up(t, 'one.test', PUBLIC_2)
    server = add_server(t, PUBLIC_2, Reply(FRESH), port=t.origin.port)
    dial(t, PUBLIC_2, 'one.test').expect(200)
    file = t.agent.config['cache']['directory'] / 'answered'
    eventually(lambda: file.stat().st_size, 'a save that a crash would keep')
    server.stop()
    t.agent.stop()
    t.agent.control('purge', tag='none')  # waits for the disk's index

    dial(t, PUBLIC_2, 'one.test', '/uncached').expect(502)
    # Once this later one has been left alone, the first would have been.
    eventually(lambda: not dial(t, network.BEYOND_PPP, network.BEYOND_PPP),
               'a refusal')
    dial(t, PUBLIC_2, 'one.test').expect(200)


def test_next_try_finds_the_address_dead_and_takes_the_other(t):
    set_up(t, 'two.test', PUBLIC_2, PUBLIC)
    answer_once(t, PUBLIC_2, 'two.test')
    dial(t, PUBLIC_2, 'two.test').expect(502)
    eventually(lambda: not dial(t, PUBLIC_2, 'two.test'), 'a refusal')
    same(t.origin.requests, [], 'requests that the router did not approve')
    assert 'stored' in dial(t, PUBLIC, 'two.test').expect(200).cache_status
    t.agent.tpotctl('reload')
    same(dial(t, PUBLIC_2, 'two.test'), None)


@cases(dead='203.0.113.9', private=PRIVATE)
def test_address_is_still_taken_if_the_other_is(t, other):
    """The cache may have an answer, and the origin has none."""
    name = 'one.test'
    set_up(t, name, PUBLIC_2, other)
    answer_once(t, PUBLIC_2, name)
    inside = add_server(t, PRIVATE, Reply(), port=t.origin.port)
    network.names[f'two.{name}'] = lambda query: query.give(
        network.BEYOND_PPP, PUBLIC, ttl=60)
    dial(t, PUBLIC_2, name).expect(502)
    # Once this later one has been left alone, the first would have been.
    eventually(lambda: not dial(t, network.BEYOND_PPP, f'two.{name}'),
               'a refusal')
    dial(t, PUBLIC_2, name).expect(502)
    same(inside.streams, [], 'connections to a private host')

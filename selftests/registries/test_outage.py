# SPDX-License-Identifier: GPL-2.0-or-later
"""A rule's lifetime, stale-if-error and anonymous-fields."""
import json
import time

import pytest

from ..harness import (FRESH, KIB, STALE, Reply, Resource, cases, eventually,
                       hang_up, noise, same)
from ..harness.entrances import Entrance
from ..harness.network import (PUBLIC, PUBLIC_2, ROUTED, Endpoint, Visitor, ip,
                               names, outside)
from ..https.test_parents import Chain
from ..https.world import HOST, World
from .guarded import add_rule

PATHS = [f'/{number}' for number in range(30)]


def test_a_lifetime_is_given_where_the_origin_states_none(t):
    add_rule(t.main_agent, lifetime='1h')
    t.reused(Reply())
    t.hit('Cookie: a=b')
    t.miss('Cache-Control: max-age=0')
    t.serve(Resource(b'old', 'Age: 3700'), Resource(b'old'))
    same([t.get(path='/aged').cache_status.get('fwd') for _ in range(3)],
         ['uri-miss', 'stale', None])


@cases(stated=Reply('Cache-Control: max-age=0', 'ETag: "1"'),
       no_cache=Reply('Cache-Control: no-cache', 'ETag: "1"'),
       expired=Reply(FRESH, STALE), private=Reply('Cache-Control: private'),
       cookie=Reply('Set-Cookie: a=b'), missing=Reply(status=404))
def test_a_lifetime_overrides_nothing(t, reply):
    add_rule(t.main_agent, lifetime='1d')
    t.not_reused(reply)


@cases('Authorization: Bearer a', 'Cookie: a=b', 'X-Api-Key: a')
def test_neither_applies_to_what_a_user_fetched(t, field):
    add_rule(t.main_agent, lifetime='1h', stale_if_error='1d',
             anonymous_fields='x-tool-, x-api')
    t.serve(Reply('ETag: "1"'), hang_up)
    t.miss(field).expect(200)
    assert t.get().status > 500 and t.get(field).status > 500


@cases(*((key, value, fields)
         for key, value in (('immutable', 'yes'), ('lifetime', '1h'),
                            ('stale_if_error', '1d'))
         for fields in (['ETag: "1"'], [FRESH, STALE])))
def test_no_rule_outlasts_a_signature(t, key, value, fields):
    add_rule(t.main_agent, **{key: value})
    t.serve(Reply(*fields), Reply(status=503))
    for status in 200, 503:
        t.get(path='/a.jar?X-Amz-Expires=1&X-Amz-Signature=1').expect(status)


def test_a_rule_may_say_that_a_signature_means_nothing(t):
    add_rule(t.main_agent, immutable='yes', key='host-path',
             ignore_query='yes')
    t.serve(Reply())
    t.miss(path='/?token=1')
    t.hit(path='/?token=1')


def test_what_clients_only_validate_is_held_for_an_outage(t):
    add_rule(t.main_agent, stale_if_error='1d')
    file = Resource(noise(150 * KIB), 'Cache-Control: max-age=0')
    t.serve(file)
    t.get('If-None-Match: "1"').expect(304)
    eventually(lambda: f'"stored": {len(file.body)}' in json.dumps(
        t.agent.control('object', url=t.url())), 'the copy')
    t.serve(Reply(status=503))
    t.get('If-None-Match: "1"').expect(304)
    t.get().expect(200, file.body)


def test_neither_applies_to_a_published_site(t):
    t.configure('site *', publish='yes')
    add_rule(t.main_agent, lifetime='1h', stale_if_error='1d')
    t.not_reused(Reply('ETag: "1"'))
    t.serve(Reply(status=503))
    t.get().expect(503)


def test_a_rule_adds_fields_that_leave_a_request_anonymous(t):
    add_rule(t.main_agent, lifetime='1h', anonymous_fields='X-Tool-, x-run')
    t.serve(Reply())
    t.miss('X-Tool-Version: 1', 'X-Run: 2')
    t.hit()


def test_stale_if_error_has_its_limit_and_needs_a_failure(t):
    add_rule(t.main_agent, stale_if_error='1h')
    t.serve(Reply('Cache-Control: max-age=0, proxy-revalidate'),
            Reply(FRESH, 'Age: 7300'))
    body = t.miss().body
    t.miss(path='/old')
    t.serve(Reply(FRESH, STALE), Reply(status=403), Reply(status=503))
    for status in 200, 403, 503:
        t.miss(path='/withdrawn').expect(status)
    t.miss(path='/old').expect(503)
    t.miss('Cache-Control: no-cache').expect(503)
    t.miss('Cache-Control: max-age=0').expect(200, body)


def refuse(origin):
    origin.stop()


def black_hole(origin):
    with outside():
        ip(f'address del {PUBLIC}/32 dev in')


def unreachable(origin):
    ip(f'route add unreachable {PUBLIC}')


def dead_dns(origin):
    names[HOST] = lambda query: None
    black_hole(origin)


def by_http(t, way):
    Entrance(t, way)
    names[HOST] = PUBLIC
    return t.origin, t.main_agent, lambda path: t.get(
        path=path, host=f'{HOST}:{t.origin.port}')


def by_https(t, way):
    world = World(t, way)
    return world.origin, t.main_agent, lambda path: world.get(path=path)


def by_parent(t, way):
    chain = Chain(t)
    edge = chain.add_edge()
    return chain.origin, edge, lambda path: chain.get_at(edge, path=path)


WAYS = {'proxy': (by_http, 'proxy'), 'intercept': (by_http, 'intercept'),
        'connect': (by_https, 'connect'), 'tls': (by_https, 'intercept'),
        'parent': (by_parent, None)}


def hold_files(t, way):
    origin, agent, get = way[0](t, way[1])
    origin.serve(Reply(FRESH, STALE))
    add_rule(agent, stale_if_error='7d')
    agent.reload() if agent.process else agent.start()
    return origin, get, {path: get(path).expect(200).body for path in PATHS}


# With no route, the router refuses a client's SYN, and so none is intercepted.
@pytest.mark.usefixtures('namespaces')
@cases(**{f'{name}-{fault.__name__}': (way, fault)
          for name, way in WAYS.items()
          for fault in (refuse, black_hole, unreachable, dead_dns)
          if fault != unreachable or name in ('proxy', 'connect')})
def test_what_is_held_is_served_with_the_wan_down(t, way, fault):
    """The timeouts are too long for the test to outlast even one of them."""
    t.configure('agent', connect_timeout='1h', origin_timeout='1h')
    origin, get, bodies = hold_files(t, way)
    fault(origin)
    responses = [get(path).expect(200, bodies[path]) for path in PATHS]
    if fault in (black_hole, dead_dns):
        assert any('hit' in each.cache_status for each in responses), \
            'every request waited for the origin'
    # A parent would wait for its child's fetches to end.
    t.agents[-1].stop()


def test_the_end_of_an_outage_is_noticed(t):
    add_rule(t.main_agent, stale_if_error='1d')
    t.configure('agent', origin_timeout='1s')
    t.serve(Reply(FRESH, STALE, body=b'old'), lambda request, stream: None)
    t.miss()
    t.get().expect(200, b'old')
    t.serve(Reply(FRESH, STALE))
    eventually(lambda: len({t.get().body for _ in range(5)}) == 5,
               'every request to get a new answer')


@pytest.mark.usefixtures('namespaces')
def test_an_address_that_never_answered_is_still_intercepted(t):
    origin, get, bodies = hold_files(t, WAYS['intercept'])
    names[HOST] = lambda query: query.give(PUBLIC, PUBLIC_2)
    origin.stop()

    def dial():
        client = Visitor(t, ROUTED, Endpoint(PUBLIC_2, origin.port))
        client.send(t.request(host=f'{HOST}:{origin.port}', path=PATHS[0]))
        return client.response()
    eventually(lambda: dial().body == bodies[PATHS[0]], 'the copy')
    same(t.agent.stats()['dead_addresses'], 0)


@pytest.mark.soak
@pytest.mark.usefixtures('namespaces')
def test_an_address_stays_known_while_the_dns_is_dead(t):
    origin, get, bodies = hold_files(t, WAYS['intercept'])
    names[HOST] = None
    origin.stop()
    time.sleep(610)
    get(PATHS[0]).expect(200, bodies[PATHS[0]])
    same(t.agent.stats()['unconfirmed'], 1)
    names[HOST] = PUBLIC_2
    eventually(lambda: get(PATHS[0]).status == 502, 'the DNS to be believed')

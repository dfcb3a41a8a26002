# SPDX-License-Identifier: GPL-2.0-or-later
"""Name servers that are slow, lossy or half broken."""
import threading
import time

import pytest

from ..harness import (Client, Port, Reply, cases, eventually, network, same,
                       within)
from ..harness.network import (A, AAAA, CNAME, ON_LINK_6, PUBLIC, PUBLIC_2,
                               SERVFAIL, add_server, encode_name, names,
                               record)

pytestmark = [pytest.mark.usefixtures('namespaces'), pytest.mark.tls_proxy]

HOUR = 3600
UNROUTED_6 = '2001:db8:9::1'


def serve(t, *addresses):
    """Each answers with its address, and all have one port."""
    t.forward, t.port = True, next(network.ports)
    for address in addresses:
        add_server(t, address, Reply('Cache-Control: no-store',
                                     'Connection: close',
                                     body=address.encode()), port=t.port)


def begin(t, name):
    return t.begin(host=f'{name}:{t.port}')


def reached(t, name):
    response = t.get(host=f'{name}:{t.port}')
    return response.body.decode() if response.status == 200 else None


def own_file(t, path, text):
    """The agent sees it at that path."""
    file = t.directory / path.replace('/', '-')
    file.write_text(text)
    t.main_agent.command = [
        'unshare', '-m', 'sh', '-c', f'mount --bind "$0" {path} && exec "$@"',
        file, *t.main_agent.command]
    return file


@cases(ipv4=(A, PUBLIC, UNROUTED_6), ipv6=(AAAA, ON_LINK_6, PUBLIC_2))
def test_a_family_that_failed_is_asked_again(t, kind, live, dead):
    name, failing = f'half-{kind}.test', {kind}
    names[name] = lambda query: (
        query.reply(code=SERVFAIL) if query.kind in failing
        else query.give(live, dead, ttl=HOUR))
    serve(t, live)
    same(reached(t, name), None)
    failing.clear()
    eventually(lambda: reached(t, name), 'the other family')


def test_an_alias_lasts_for_its_own_ttl(t):
    target = [PUBLIC]
    names['alias.test'] = lambda query: query.reply(
        record(CNAME, 5, encode_name('target.test')),
        *query.records(*target, ttl=HOUR, owner='target.test'))
    serve(t, PUBLIC, PUBLIC_2)
    same(reached(t, 'alias.test'), PUBLIC)
    target[0] = PUBLIC_2
    eventually(lambda: reached(t, 'alias.test') == PUBLIC_2, 'the move')


def test_dropped_aaaa_queries_delay_nobody(t):
    """It goes on past the TTL, and until the first of them has timed out."""
    names['mute.test'] = lambda query: query.kind == A and query.give(PUBLIC)
    serve(t, PUBLIC)

    def is_asked_again():
        began = time.monotonic()
        same(reached(t, 'mute.test'), PUBLIC)
        within(time.monotonic() - began, 0, 2, 'seconds')
        return t.agent.stats()['dns_queries'] > 1
    assert t.agent
    eventually(is_asked_again, 'a second look-up')


def slowly(seconds, *addresses, kinds=(A, AAAA)):
    return lambda query: threading.Timer(
        seconds * (query.kind in kinds), query.give, addresses).start()


def test_an_address_with_no_route_waits_for_the_other_family(t):
    first_asked = []

    def answer(query):
        """Like a resolver, it answers every try once it has found out."""
        first_asked.append(time.monotonic())
        left = max(0, first_asked[0] + 2.5 - time.monotonic())
        slowly(left, PUBLIC, UNROUTED_6, kinds=[A])(query)

    names['unrouted.test'] = answer
    serve(t, PUBLIC)
    same(reached(t, 'unrouted.test'), PUBLIC)


def test_a_slow_answer_from_a_quick_server_counts(t):
    serve(t, PUBLIC)
    for number in range(5):
        names[f'quick{number}.test'] = PUBLIC
        same(reached(t, f'quick{number}.test'), PUBLIC)
    names['slow.test'] = slowly(1.2, PUBLIC)
    same(reached(t, 'slow.test'), PUBLIC)


def test_a_look_up_outlasts_a_change_of_resolv_conf(t):
    file = own_file(t, '/etc/resolv.conf', 'nameserver 127.0.0.1\n')
    held = []
    names.update({'held.test': held.append, 'other.test': PUBLIC})
    serve(t, PUBLIC)
    client = begin(t, 'held.test')
    eventually(lambda: held, 'the query')
    file.touch()
    same(reached(t, 'other.test'), PUBLIC)
    names['held.test'] = PUBLIC
    client.response().expect(200)


@cases(2500, 6000)
def test_dead_names_crowd_out_no_other(t, count):
    dead = [f'{n}.dead{count}.test' for n in range(count)]
    names.update(dict.fromkeys(dead, lambda query: None))
    names['live.test'] = PUBLIC
    serve(t, PUBLIC)
    # So many handshakes would outlast the look-ups, so the crowd is plain.
    door = Port() if t.is_tls_proxy else t.proxy_port
    if t.is_tls_proxy:
        t.configure('proxy', listen=door, listen_tls=t.proxy_port)
    assert t.agent
    t.clients += [Client(door.number, protocol=None) for _ in dead]
    for client, name in zip(t.clients, dead):
        client.send(t.request(host=name))
    t.settle(*t.clients[-10:])
    same(reached(t, 'live.test'), PUBLIC)
    eventually(lambda: t.agent.stats()['dns_queries'] == count + 1,
               'every name to be looked up')
    t.agent.kill()


def test_the_hosts_file_speaks_for_both_families(t):
    own_file(t, '/etc/hosts', f'{PUBLIC} pinned.test\n')
    names['pinned.test'] = ON_LINK_6
    serve(t, PUBLIC, ON_LINK_6)
    same(reached(t, 'pinned.test'), PUBLIC)


def test_both_families_stop_at_one_name_of_the_search_list(t):
    own_file(t, '/etc/resolv.conf',
             'nameserver 127.0.0.1\nsearch a.test b.test c.test\n')
    names.update({'host.b.test': PUBLIC, 'host.c.test': ON_LINK_6,
                  'full.test': PUBLIC, 'full.test.a.test': ON_LINK_6,
                  'in.part.c.test': ON_LINK_6})
    serve(t, PUBLIC, ON_LINK_6)
    same([reached(t, name) for name in ('host', 'full.test', 'in.part', 'no')],
         [PUBLIC, PUBLIC, ON_LINK_6, None])


def test_ipv6_goes_first_where_it_has_a_route(t):
    names['dual.test'] = lambda query: query.give(PUBLIC, ON_LINK_6)
    serve(t, PUBLIC, ON_LINK_6)
    eventually(lambda: reached(t, 'dual.test') == ON_LINK_6, 'IPv6')

# SPDX-License-Identifier: GPL-2.0-or-later
"""A rule's refresh keeps the copies that are in use current."""
import time

import pytest

from ..harness import (FRESH, KIB, MIB, Gate, Reply, Resource, cases,
                       contains, eventually, noise, same, within)
from ..harness.network import PUBLIC_2, ROUTED, Endpoint, Visitor, add_server
from ..harness.tree import Tree
from ..harness.wire import encode
from ..https.world import HOST, World
from ..registries import test_mirror as mirror
from ..registries.guarded import add_rule
from .test_parent_proxy import URL, Company


def is_refresh(request):
    return request['User-Agent'] == 'tpotd'


class Site:
    """The origin's answers by path. /clock is refreshed once it is asked for,
    which tells that the others have had their turns."""

    def __init__(self, t, origin=None, **keys):
        self.t, self.origin = t, origin or t.origin
        self.files = {'/clock': Resource(b'', FRESH)}
        self.origin.serve(lambda request, stream: self.files[
            request.target.partition('?')[0]](request, stream))
        add_rule(t.main_agent, **{'refresh': '1s', **keys})

    def put(self, path, body, *fields):
        self.files[path] = Resource(body, *fields, etag=f'"{hash(body)}"')

    def refreshes(self, path):
        return [request for request in self.origin.requests
                if is_refresh(request) and request.target.startswith(path)]

    def await_refreshes(self, path, count):
        count += len(self.refreshes(path))
        eventually(lambda: len(self.refreshes(path)) >= count,
                   f'refreshes of {path}')

    def pass_periods(self, count):
        self.t.get(path='/clock')
        self.await_refreshes('/clock', count)


def await_stat(agent, name, count=1):
    eventually(lambda: agent.stats()[name] >= count, f'{count} {name}')


def hit(response, body):
    contains(response.expect(200, body).cache_status, 'hit')


@cases(proxy=True, site=False)
def test_the_next_client_finds_the_new_body(t, forward):
    t.forward = forward
    t.use_disk()
    t.configure('rule ruled', match='*/ruled', lifetime='1h', refresh='1s')
    site = Site(t)
    files = {'/small': (10, FRESH), '/large': (2 * MIB, FRESH),
             '/ruled': (10,)}
    for path, (size, *fields) in files.items():
        site.put(path, noise(size), *fields)
        t.get(path=path)
    site.await_refreshes('/large', 1)
    assert site.refreshes('/large')[0]['If-None-Match']
    for path, (size, *fields) in files.items():
        site.put(path, noise(size, 1), *fields)
    # The second of each starts only once the first has ended.
    counts = {path: len(site.refreshes(path)) + 2 for path in files}
    eventually(lambda: all(len(site.refreshes(path)) >= counts[path]
                           for path in files), 'two more turns')
    stats = t.agent.stats()
    same([stats[name] for name in ('requests', 'misses', 'validations',
                                   'not_modified', 'refreshes_failed')],
         [3, 3, 0, 0, 0])
    assert stats['refreshes'] > stats['refreshes_fetched'] >= 3
    for path, (size, *_) in files.items():
        hit(t.get(path=path), noise(size, 1))


def test_it_asks_anonymously_for_each_variant(t):
    t.forward = True
    site, version = Site(t), [1]

    def negotiate(request, stream):
        body = f'{request["Accept"]} {request["Accept-Encoding"]} {version[0]}'
        Reply('Cache-Control: public, max-age=3600', 'Vary: Accept',
              body=body.encode())(request, stream)
    site.files['/'] = negotiate
    for kind in 'a/b', 'c/d':
        t.get(f'Accept: {kind}', 'Accept-Encoding: br', 'Cookie: secret',
              'Authorization: Bearer secret', 'X-Api-Key: secret')
    version[0] = 2
    for kind in 'a/b', 'c/d':
        eventually(lambda: t.get(f'Accept: {kind}').body ==
                   f'{kind} br 2'.encode(), 'the new version')
    same(sum(not is_refresh(each) for each in t.origin.requests), 2)
    same([each for each in site.refreshes('/') if 'secret' in str(each)], [])


def test_a_variant_is_asked_for_as_its_client_did(t):
    t.forward = True
    site, version = Site(t), [1]
    clients = [('User-Agent: a (b, c)', 'Origin: https://d.test'),
               ('User-Agent: e',)]

    def negotiate(request, stream):
        Reply(FRESH, 'Vary: Accept-Encoding, User-Agent, Origin',
              body=f'{request["User-Agent"]} {request["Origin"]} {version[0]}'
              .encode())(request, stream)
    site.files['/'] = negotiate
    bodies = [t.get(*fields).body for fields in clients]
    version[0] = 2
    for fields, body in zip(clients, bodies):
        eventually(lambda: t.get(*fields).body == body[:-1] + b'2',
                   'the new version')
    same(t.agent.stats()['misses'], 2)


def test_what_is_left_alone(t):
    t.forward = True
    t.configure('rule checked', match='*/checked', check='yes', refresh='1s')
    t.configure('rule fixed', match='*/fixed', immutable='yes', refresh='1s')
    t.configure('rule other', match='*/other', lifetime='1h')
    site = Site(t)
    for path in '/checked', '/fixed', '/other', '/signed':
        site.put(path, b'body', FRESH)
    site.put('/varied', b'body', FRESH, 'Vary: Cookie')
    site.put('/personal', noise(300 * KIB))
    site.files['/missing'] = Reply(FRESH, status=404)
    for path in '/checked', '/fixed', '/other', '/missing':
        t.get(path=path)
    t.get(path='/signed?X-Amz-Signature=abc')
    t.get('Cookie: a=b', path='/varied')
    t.get('Cookie: a=b', path='/personal')
    site.pass_periods(2)
    same({request.target for request in site.refreshes('/')}, {'/clock'})


def test_a_copy_with_no_lifetime_is_still_validated(t):
    t.forward = True
    site = Site(t)
    site.put('/', b'old')
    t.get()
    site.put('/', b'new')
    await_stat(t.agent, 'refreshes_fetched')
    response = t.get().expect(200, b'new')
    same(response.cache_status['fwd-status'], '304')
    same(site.files['/'].sent, len(b'new'))


def test_when_it_stops(t):
    t.forward = True
    t.configure('rule dropped', match='*/x/dropped', refresh='1s')
    t.configure('rule slow', match='*/slow', refresh='1d')
    site = Site(t, match='*/clock, */x/p*, */x/gone*')
    paths = ['/x/purged', '/x/prefix/a', '/x/gone', '/x/gone2', '/x/dropped']
    for path in paths + ['/slow']:
        site.put(path, b'body', FRESH)
        t.get(path=path)
    eventually(lambda: all(map(site.refreshes, paths)), 'a turn for each')
    t.agent.tpotctl('purge', t.url('/x/purged'))
    t.agent.tpotctl('purge', '--prefix', t.url('/x/prefix/'))
    site.files['/x/gone'] = Reply(status=404)
    site.files['/x/gone2'] = Reply(FRESH, status=404)
    del t.agent.config['rule dropped']
    t.configure('rule slow', refresh='1s')
    t.agent.reload()
    site.pass_periods(2)
    before = len(site.refreshes('/x/'))
    site.pass_periods(3)
    same(len(site.refreshes('/x/')), before)
    assert site.refreshes('/slow')
    t.get(path='/x/gone').expect(404)


def test_a_failing_origin_is_asked_less_often(t):
    t.forward = True
    site, times = Site(t), []

    def fail(request, stream):
        times.append(time.monotonic())
        Reply(status=503)(request, stream)
    site.put('/', b'old', FRESH)
    t.get()
    site.files['/'] = fail
    await_stat(t.agent, 'refreshes_failed', 2)
    assert times[1] - times[0] > 1.5
    hit(t.get(), b'old')


def test_a_stuck_host_holds_up_no_other(t):
    t.forward = True
    site, stuck, gate = Site(t), t.add_origin(), Gate()
    stuck.serve(lambda request, stream: Reply(
        FRESH, gate=gate if is_refresh(request) else None)(request, stream))
    for number in range(20):
        t.get(path=f'/{number}', host=t.host_at(stuck.port))
    eventually(lambda: sum(map(is_refresh, stuck.requests)) == 4, 'four')
    site.pass_periods(2)
    same(sum(map(is_refresh, stuck.requests)), 4)
    t.agent.stop()
    gate.open()


def test_through_the_mirror(t):
    mirror.add_hosts(t)
    site = Site(t, match='*/simple/*')
    site.put('/simple/a/', b'old', FRESH)
    mirror.get(t, f'/{t.host}/simple/a/', 'Accept-Encoding: gzip, br')
    site.put('/simple/a/', b'new', FRESH)
    await_stat(t.agent, 'refreshes_fetched')
    hit(mirror.get(t, f'/{t.host}/simple/a/'), b'new')


@pytest.mark.usefixtures('namespaces')
def test_through_a_parent_that_has_no_rule(t):
    company = Company(t)
    company.cut_route()
    edge = company.edge(company.hq().at,
                        **{'rule all': {'match': '*/*', 'refresh': '1s'}})
    company.origin.serve(Resource(b'old', FRESH))
    company.get(edge, URL).expect(200, b'old')
    company.origin.serve(Resource(b'new', FRESH, etag='"2"'))
    await_stat(edge, 'refreshes_fetched')
    hit(company.get(edge, URL), b'new')


def test_a_published_change_is_fetched_once(t):
    tree = Tree(t, '10s')
    tree.files.put('/', b'old')
    edge = tree.add('edge', tree.root,
                    **{'rule all': {'match': '*/*', 'refresh': '1s'}})
    tree.covered(edge)
    tree.files.put('/', b'new')
    tree.root.tpotctl('publish', 'http://site.test/')
    await_stat(edge, 'refreshes_fetched')
    tree.covered(edge).expect(200, b'new')
    same(edge.stats()['refreshes_fetched'], 1)


@pytest.mark.usefixtures('namespaces')
def test_https_is_refreshed_but_no_unconfirmed_address(t):
    world = World(t)
    site = Site(t, world.origin)
    site.put('/', b'old', FRESH)
    elsewhere = add_server(t, PUBLIC_2, port=80)
    elsewhere.serve(Reply(FRESH))
    assert t.agent
    client = Visitor(t, ROUTED, Endpoint(PUBLIC_2, 80))
    client.send(encode('GET / HTTP/1.1', [f'Host: {HOST}']))
    client.response().expect(200)
    world.get()
    site.put('/', b'new', FRESH)
    site.await_refreshes('/', 3)
    hit(world.get(), b'new')
    same(len(elsewhere.requests), 1)
    stats = t.agent.stats()
    same((stats['unconfirmed'], stats['refreshes_failed']), (1, 0))


@pytest.mark.soak
def test_it_stops_for_what_nobody_uses(t):
    site = Site(t)
    site.put('/a', b'body', FRESH)
    t.get(path='/a')
    for _ in range(8):
        site.pass_periods(4)
    within(len(site.refreshes('/a')), 1, 27)


@pytest.mark.soak
def test_a_long_body_with_no_length(t):
    site = Site(t)
    site.files['/'] = Reply(FRESH, body=b'old')
    t.get()
    site.files['/'] = Reply(FRESH, body=noise(20 * MIB), framing='chunked')
    await_stat(t.agent, 'refreshes_fetched')
    t.get().expect(200, noise(20 * MIB))
    same(t.agent.stats()['misses'], 1)


@pytest.mark.soak
def test_the_table_is_bounded(t):
    add_rule(t.main_agent, refresh='1h')
    t.serve(Reply(FRESH))
    client = t.connect()
    for number in range(10100):
        client.send(t.request(path=f'/{number}'))
        client.response()
    await_stat(t.agent, 'refreshes_dropped', 100)
    same(t.agent.stats()['refreshes_dropped'], 100)

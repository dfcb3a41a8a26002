# SPDX-License-Identifier: GPL-2.0-or-later
"""Siblings over ICP: Squid, other agents, and a scripted one."""
import socket
import struct
import threading
import time

from ..harness import (FRESH, MIB, STALE, Reply, Resource, cases, contains,
                       date, eventually, hang_up, noise, raises, same, within)
from ..harness.tree import Tree
from .common import caches, get
from .siblings import add_agent, start_squid

QUERY, HIT, MISS = 1, 2, 3


def message(opcode, number, url):
    body = b'\0' * (4 * (opcode == QUERY)) + url + b'\0'
    return struct.pack('!BBHI12x', opcode, 2, 20 + len(body), number) + body


class Sibling:
    """Answers each query with opcode, or not at all if that is None."""

    def __init__(self, t, opcode=HIT):
        self.http = t.add_origin()
        self.sock = socket.socket(type=socket.SOCK_DGRAM)
        self.sock.bind(('127.0.0.1', 0))
        self.address = '127.0.0.1:%d' % self.sock.getsockname()[1]
        self.listed = f'127.0.0.1:{self.http.port}:{self.address[10:]}'
        self.opcode = opcode
        self.queries = []
        threading.Thread(target=self.answer, daemon=True).start()

    def answer(self):
        while True:
            query, sender = self.sock.recvfrom(65536)
            self.queries.append(query[24:-1])
            if self.opcode:
                self.sock.sendto(message(self.opcode, *struct.unpack(
                    '!I', query[4:8]), query[24:-1]), sender)


def ask(agent, data, source='127.0.0.1', timeout=30):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((source, 0))
        sock.settimeout(timeout)
        sock.sendto(data, ('127.0.0.1', agent.icp.number))
        return sock.recv(65536)


def test_squid_and_an_agent_get_hits_from_each_other(t):
    t.serve(Reply(FRESH))
    agent = add_agent(t, 'agent')
    squid = start_squid(t, agent)

    def costs_one_request(first, second):
        before = len(t.origin.requests)
        body = get(t, first, f'/{before}').expect(200).body
        return get(t, second, f'/{before}').expect(200).body == body
    # Squid asks a sibling only once it has resolved and probed it.
    eventually(lambda: costs_one_request(agent.port, squid), "Squid's hit")
    eventually(lambda: costs_one_request(squid, agent.port), "the agent's hit")
    assert agent.stats()['icp_hits'] and agent.stats()['icp_hits_answered']


def test_what_squid_only_guesses_to_be_fresh_is_not_used(t):
    old = date(-10**7)
    t.serve(Resource(b'old', modified=old, etag=None))
    agent = add_agent(t, 'agent')
    squid = start_squid(t, agent)
    get(t, squid, '/')
    t.serve(Resource(b'new', modified=date(), etag=None))
    get(t, squid, '/').expect(200, b'old')
    get(t, agent.port, '/').expect(200, b'new')
    same(agent.stats()['icp_false_hits'], 1)


@cases(memory=False, disk=True)
def test_agents_are_siblings_of_each_other(t, on_disk):
    t.serve(Resource(noise(3 * MIB), FRESH))
    one, other = add_agent(t, 'one'), add_agent(t, 'other')
    one.config['icp']['siblings'] = other.listed
    other.config['icp']['siblings'] = one.listed
    one.config['cache']['directory'] = on_disk and t.directory / 'disk' or None
    other.start()
    get(t, one.start().port, '/')
    if on_disk:
        one.stop()
        one.start()
        eventually(lambda: not one.stats()['disk_loading'], 'the index')
    same(caches(get(t, other.port, '/').expect(200, noise(3 * MIB))),
         ['one', 'other'])
    same(len(t.origin.requests), 1, 'requests at the origin')


@cases(fresh=([FRESH], HIT), stale=([FRESH, STALE, 'ETag: "1"'], MISS),
       no_lifetime=(['ETag: "1"'], MISS))
def test_only_what_would_be_served_is_a_hit(t, fields, opcode):
    t.serve(Reply(*fields))
    agent, url = add_agent(t, 'a', Sibling(t, MISS).listed).start(), t.url()
    query = message(QUERY, 7, url.encode())
    same(ask(agent, query), message(MISS, 7, url.encode()))
    get(t, agent.port, '/')
    same(ask(agent, query), message(opcode, 7, url.encode()))


def test_strangers_and_malformed_queries_get_no_answer(t):
    agent = add_agent(t, 'a', Sibling(t).listed).start()
    query = message(QUERY, 1, b'http://a.test/')
    for data, source in [(query, '127.0.0.9'), (query[:-1], '127.0.0.1'),
                         (query[:10], '127.0.0.1'), (b'', '127.0.0.1')]:
        with raises(TimeoutError):
            ask(agent, data, source, timeout=0.1)
    same(ask(agent, message(QUERY, 1, b'http://a/\r\nX: y'))[0], MISS)
    stats = agent.stats()
    same((stats['icp_strangers'], stats['icp_bad_messages']), (1, 3))


def stall(request, stream):
    stream.fill()


@cases(gone=Reply(status=504), denied=Reply(status=403), closed=hang_up,
       silent=stall, stale=Reply(FRESH, STALE),
       private=Reply('Cache-Control: private, max-age=60'),
       cookie=Reply(FRESH, 'Set-Cookie: a=b'),
       stamped=Reply(FRESH, 'Spread: epoch=1, seq=1'),
       cut=Reply(FRESH, body=b'the right body', cut_at=5))
def test_a_false_hit_falls_back_unseen(t, handler):
    t.serve(Reply(FRESH, body=b'the right body'))
    sibling = Sibling(t)
    sibling.http.serve(handler)
    agent = add_agent(t, 'a', sibling.listed).start()
    get(t, agent.port, '/').expect(200, b'the right body')
    same([each['Cache-Control'] for each in sibling.http.requests],
         ['only-if-cached'])
    same(t.origin.requests[0]['Cache-Control'], None)
    same(agent.stats()['icp_false_hits'], 1)


@cases(purge=False, unsafe_method=True)
def test_a_sibling_does_not_undo_a_removal(t, by_method):
    t.serve(Reply(FRESH, body=b'new'))
    sibling = Sibling(t)
    sibling.http.serve(Reply(FRESH, 'Age: 5', body=b'old'))
    agent = add_agent(t, 'a', sibling.listed).start()
    get(t, agent.port, '/').expect(200, b'old')
    if by_method:
        get(t, agent.port, '/', method='DELETE')
    else:
        agent.tpotctl('purge', t.url())
    get(t, agent.port, '/').expect(200, b'new')


def test_siblings_never_hold_up_a_publication(t):
    tree = Tree(t, lease='1s')
    t.host = str(tree.root.start().port)
    one, other = add_agent(t, 'one'), add_agent(t, 'other')
    one.config['icp']['siblings'] = other.listed
    other.config['icp']['siblings'] = one.listed
    for agent in one, other:
        agent.config['spread'] = {'mechanism': 'invalidate'}
        agent.start()
    for version in b'1', b'2':
        tree.files.put('/', version)
        tree.root.control('publish', wait=True, urls=[t.url()])
        eventually(lambda: 'hit' in get(t, one.port, '/').expect(
            200, version).cache_status, 'coverage')
        get(t, other.port, '/').expect(200, version)
    same(other.stats()['icp_hits'], 1)


@cases('Cookie: a=b', 'Authorization: Basic eA==', 'Cache-Control: no-cache')
def test_some_requests_are_not_asked_about(t, field):
    t.serve(Reply(FRESH))
    sibling = Sibling(t, MISS)
    agent = add_agent(t, 'a', sibling.listed).start()
    get(t, agent.port, '/not', field)
    get(t, agent.port, '/signed?X-Amz-Signature=1')
    get(t, agent.site, '/site', as_proxy=False)
    get(t, agent.port, '/asked')
    same(sibling.queries, [t.url('/asked').encode()])


def test_a_dead_sibling_soon_costs_no_time_and_is_found_again(t):
    t.serve(Reply(FRESH))
    sibling = Sibling(t, None)
    agent = add_agent(t, 'a', sibling.listed, timeout='200ms').start()
    for number in range(40):
        get(t, agent.port, f'/{number}').expect(200)
    stats = agent.stats()
    same(stats['icp_timeouts'], 3)
    same(stats[f'icp_sibling_silent[{sibling.address}]'], 1)
    within(stats['icp_queries'], 4, 7)
    sibling.opcode = MISS
    eventually(lambda: get(t, agent.port, f'/{time.monotonic()}') and
               agent.stats()[f'icp_sibling_asked[{sibling.address}]'],
               'a probe')


def test_a_useless_sibling_is_turned_off_and_on_again(t):
    def far(request, stream):
        time.sleep(0.03)
        Reply(FRESH)(request, stream)

    def is_now(state):
        get(t, agent.port, f'/{time.monotonic()}')
        return agent.stats()[f'icp_sibling_{state}[{sibling.address}]']

    t.serve(far)
    sibling = Sibling(t, MISS)
    sibling.http.serve(Reply(FRESH))
    agent = add_agent(t, 'a', sibling.listed, window=8).start()
    eventually(lambda: is_now('useless'), 'it to be turned off')
    same(len(sibling.queries), 8)
    text = agent.tpotctl('stats')
    contains(text, "its hits don't pay for the queries")
    contains(text, f'icp_sibling_break_even_ppm[{sibling.address}]')
    assert agent.logged(r'no longer asked: 0\.0% of queries hit')
    sibling.opcode = HIT
    eventually(lambda: is_now('asked'), 'it to be turned on')
    same(len(sibling.queries), 10)

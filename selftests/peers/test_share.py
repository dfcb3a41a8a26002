# SPDX-License-Identifier: GPL-2.0-or-later
"""Server-directed sharing, among agents with no cache between them."""
import base64
import hashlib
import socket
import struct

from ..harness import (FRESH, MIB, Client, Port, Reply, cases, eventually,
                       noise, same, within)
from ..harness.tree import HOST, Tree, pause, url
from ..harness.wire import encode
from .common import Shaped

BODY = noise(3 * MIB + 777)


def field(name, data):
    return f'Tpot-Share: {name}={base64.b64encode(data).decode()}'


def address(port, host='127.0.0.1'):
    return b'\4' + socket.inet_aton(host) + struct.pack('!H', port)


class Sharers(Tree):
    def __init__(self, t, **keys):
        super().__init__(t, lease='1s', mechanism='auto')
        if keys:
            self.root.config['share'] = keys
        self.root.start()
        self.files.put('/', BODY)

    def join(self, **keys):
        door = Port()
        agent = self.add(f'a{len(self.t.agents)}', self.root,
                         share={'listen': door, 'peers': '127.0.0.1', **keys},
                         agent={'workers': 1})
        agent.door = door
        return agent

    def holder(self, path='/', *fields, **keys):
        agent = self.join(**keys)
        self.get(agent, path, *fields).expect(
            200, self.files.files[path].body)
        return agent

    def pose(self, port, *fields):
        """Asks the publisher as an agent on that port would."""
        return self.get(self.root, '/', field('agent', address(port)),
                        'Spread: nonce=%016x' % 1, *fields)

    def sent(self):
        return self.root.stats()['client_bytes']


def test_ten_agents_cost_the_origin_one_body(t):
    tree, body = Sharers(t), noise(20 * MIB)
    tree.files.put('/', body, 'X-Kept: yes')
    agents = [tree.holder() for _ in range(10)]
    within(tree.sent() / len(body), 1, 2, 'bodies sent')
    same(tree.root.stats()['share_lists_sent'], 9)
    for agent in agents:
        response = tree.get(agent).expect(200, body)
        same((response['X-Kept'], response['Tpot-Share']), ('yes', None))
    same(len(t.origin.requests), 1, 'requests at the backend')


def test_a_shared_copy_is_never_stale(t):
    tree = Sharers(t)
    agents = [tree.holder(), tree.holder(), tree.holder()]
    tree.covered(agents[-1])
    for seed in 1, 2:
        tree.files.put('/', noise(len(BODY), seed))
        tree.publish('/')
        for agent in agents:
            tree.get(agent).expect(200, noise(len(BODY), seed))
        agents.reverse()


@cases(gone=lambda agent: agent.kill(), stopped=pause,
       evicted=lambda agent: agent.tpotctl('purge', url()))
def test_a_holder_that_fails_changes_no_byte(t, fail):
    tree = Sharers(t)
    fail(tree.holder())
    same(tree.holder().stats()['share_lists_received'], 1)


def test_a_list_of_none_that_can_be_used_is_asked_for_again(t):
    tree = Sharers(t)
    tree.get(tree.root, '/', field('agent', address(1, '127.0.0.2')),
             'Spread: nonce=%016x' % 1)
    choosy = tree.holder()
    same(choosy.stats()['share_lists_received'], 1)
    tree.covered(choosy)


@cases(alone=False, beside_an_honest_one=True)
def test_a_liar_changes_no_byte(t, has_company):
    tree, liar = Sharers(t), t.add_origin()
    lies = Shaped(noise(len(BODY), 1))
    liar.serve(lies)
    if has_company:
        tree.files.put('/', noise(20 * MIB))
        lies.body = noise(20 * MIB, 1)
        tree.holder()
    tree.pose(liar.port)
    stats = tree.holder().stats()
    same(stats['parallel_mismatches'], 1)
    assert lies.sent > 1


def test_a_holder_that_trickles_is_overtaken(t):
    tree, slow = Sharers(t), t.add_origin()
    slow.serve(trickle := Shaped(BODY, rate=30000))
    tree.pose(slow.port)
    same(tree.holder().stats()['share_lists_received'], 1)
    assert any(request['Tpot-Share'].startswith('want=') and
               request['Range'].startswith('bytes=0-')
               for request in slow.requests), 'the holder was not asked'
    within(trickle.sent, 1, len(BODY) // 2, 'bytes from the holder')


def test_a_busy_holder_refuses(t):
    tree = Sharers(t)
    busy = tree.holder(uploads=0)
    same(tree.holder().stats()['parallel_refusals'], 1)
    same((busy.stats()['share_busy'], busy.stats()['share_served']), (1, 0))


def test_a_client_never_sees_a_list(t):
    tree = Sharers(t)
    plain, sharer = tree.add('plain', tree.root), tree.holder()
    pose = [field('agent', address(1)), 'Spread: nonce=%016x' % 1]
    for agent, fields in [(tree.root, []), (tree.root, pose[:1]),
                          (plain, pose), (tree.join(), pose), (sharer, pose)]:
        response = tree.get(agent, '/', *fields).expect(200, BODY)
        same(response['Tpot-Share'], None)
    contents = tree.pose(1).expect(300)
    assert 'no-store' in contents['Cache-Control'] and len(
        contents.body) < 1000


def test_only_peers_get_lists_and_bodies(t):
    tree = Sharers(t, peers='192.0.2.0/24')
    holder = tree.holder(peers='192.0.2.0/24')
    tree.pose(1).expect(200, BODY)
    ask(holder, BODY).expect(403)


def ask(agent, body, path='/', method='GET'):
    client = Client(agent.door.number)
    digest = hashlib.blake2b(body, digest_size=16).digest()
    client.send(encode(f'{method} {url(path)} HTTP/1.1',
                       [f'Host: {HOST}', field('want', digest)]))
    try:
        return client.response()
    finally:
        client.close()


def test_a_holder_serves_by_digest_and_fetches_for_nobody(t):
    tree = Sharers(t)
    holder = tree.holder()
    ask(holder, BODY).expect(200, BODY)
    ask(holder, b'another').expect(504)
    ask(holder, BODY, '/other').expect(504)
    ask(holder, BODY, method='DELETE').expect(400)
    same(len(t.origin.requests), 1, 'requests at the backend')


@cases(authorized=([], ['Authorization: x']),
       private=(['Cache-Control: private'], []),
       sets_a_cookie=(['Set-Cookie: a=b'], []))
def test_what_is_not_for_every_client_is_not_shared(t, fields, asked):
    tree = Sharers(t)
    tree.files.put('/', BODY, *fields)
    first = tree.holder('/', *asked)
    tree.holder('/', *asked)
    same(tree.root.stats()['share_lists_sent'], 0)
    ask(first, BODY).expect(504)


def test_what_is_public_is_shared_whoever_fetched_it(t):
    tree = Sharers(t)
    ask(tree.holder('/', 'Cookie: a=b'), BODY).expect(200, BODY)


def test_small_objects_are_just_sent(t):
    tree = Sharers(t, threshold='4M')
    tree.holder()
    tree.holder()
    same(tree.root.stats()['share_lists_sent'], 0)


def test_a_list_is_bounded(t):
    tree = Sharers(t)
    for port in range(1, 40):
        listing = tree.pose(port).body
    same(listing[24], 8, 'agents listed')


def test_a_popular_list_finds_a_holder_that_the_publisher_has_forgotten(t):
    tree = Sharers(t)
    tree.files.put('/popular', noise(2 * MIB))
    first = tree.holder('/popular')
    tree.get(first, '/popular')
    tree.get(first)
    second = tree.holder()
    assert second.stats()['share_hints']
    tree.root.stop()
    tree.root.start()
    tree.get(second, '/popular').expect(200, noise(2 * MIB))
    assert tree.sent() < MIB


def test_a_page_comes_with_hints_for_what_it_embeds(t):
    tree = Sharers(t)
    tree.files.put('/page', b'<video src=/>')
    first = tree.holder('/', f'Referer: {url("/page")}')
    second = tree.join()
    same(tree.get(second, '/page').expect(200)['Tpot-Share'], None)
    same(second.stats()['share_hints'], 1)
    eventually(lambda: first.stats()['connections'] == 2, 'the probe')


@cases(short=b'x', unstamped=bytes(200), endless=bytes(6 * MIB))
def test_a_bad_list_is_asked_for_again_plainly(t, listing):
    t.serve(Reply(field('list', b'1'), status=300, body=listing), Reply(FRESH))
    t.configure('share', listen=Port(), peers='127.0.0.1')
    t.get().expect(200, b'response 0002')
    same([bool(each['Tpot-Share'])
         for each in t.origin.requests], [True, False])
    same(t.agent.stats()['share_bad_lists'], 1)

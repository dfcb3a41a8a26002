# SPDX-License-Identifier: GPL-2.0-or-later
"""New versions that come unasked."""
import socket
import struct
import subprocess

import pytest

from ..harness import (FRESH, KIB, MIB, Reply, cases, contains, eventually,
                       noise, same, within)
from ..harness.channel import UPGRADE, Channel, join, object_id
from ..harness.tree import Tree, site_of, url
from ..harness.wire import encode


def replicating(t, body, *fields):
    tree = Tree(t, '1s', 'replicate')
    tree.files.put('/', body, *fields)
    agents = tree.chain('parent', 'edge')
    same(tree.covered(agents[-1]).cache_status['detail'], 'R')
    return tree, *agents


def await_replica(agent, count=1):
    eventually(lambda: agent.stats()['replicas_received'] >= count,
               'a replica')


def check_hit(tree, agent, body, *fields):
    response = tree.get(agent, '/', *fields).expect(200, body)
    assert 'hit' in response.cache_status


@cases(empty=0, inline=KIB, one_slice=100 * KIB, sliced=3 * MIB + 1)
def test_new_version_arrives_without_a_request(t, size):
    tree, parent, edge = replicating(t, noise(size))
    for version in 1, 2:
        tree.files.put('/', noise(size, version), f'X-Version: {version}')
        tree.publish('/')
        await_replica(edge, version)
        same(tree.get(edge)['X-Version'], str(version))
        check_hit(tree, edge, noise(size, version))
    same(edge.stats()['replicas_without_base'], 0)
    same(tree.fetches(), 3, 'fetches')


@cases('/a%20b', '/a%3Fb', '/a%25b?c%23', '/a?b=%253F')
def test_publisher_without_a_copy_replicates_the_right_url(t, path):
    tree = Tree(t, '1s', 'replicate')
    tree.files.put(path, b'old')
    edge, = tree.chain('edge')
    same(tree.covered(edge, path).cache_status['detail'], 'R')
    tree.root.control('purge', urls=[url(path)])
    tree.files.put(path, b'new')
    tree.publish(path)
    await_replica(edge)
    assert 'hit' in tree.get(edge, path).expect(200, b'new').cache_status
    same({r.target for r in t.origin.requests}, {path})


@pytest.mark.memory
def test_memory_that_replicas_took_is_given_back(t):
    tree, parent, edge = replicating(t, noise(8 * MIB))
    before = {agent: agent.memory() for agent in (tree.root, parent, edge)}
    for version in range(1, 4):
        tree.files.put('/', noise(8 * MIB, version))
        tree.publish('/')
        await_replica(edge, version)
    check_hit(tree, edge, noise(8 * MIB, version))
    if not edge.is_sanitized():
        eventually(lambda: all(agent.memory() < size + 2 * MIB
                               for agent, size in before.items()),
                   'the memory to be given back')


@cases(in_one_place=1, in_a_hundred=100)
def test_small_edit_costs_little(t, places):
    body = bytearray(noise(MIB))
    tree, parent, edge = replicating(t, bytes(body))
    length = MIB // 100 // places
    for place in range(places):
        at = (2 * place + 1) * MIB // (2 * places)
        body[at:at + length] = noise(length + 3, place + 1)
    before = edge.stats()['channel_bytes_received']
    tree.files.put('/', bytes(body))
    tree.publish('/')
    await_replica(edge)
    cost = edge.stats()['channel_bytes_received'] - before
    within(cost, MIB // 100, MIB // 20, 'bytes on the channel')
    check_hit(tree, edge, body)


@cases(with_the_old_version=False, without=True)
def test_small_edit_is_fetched_as_a_delta(t, is_purged):
    tree, body = Tree(t, '300ms', 'validate'), noise(MIB)
    tree.files.put('/', body, etag='"1"')
    agents = tree.chain('parent', 'edge')
    tree.get(agents[-1]).expect(200, body)
    if is_purged:
        tree.root.control('purge', urls=[url()])
    tree.files.put('/', b'new' + body, etag='"2"')
    tree.publish('/')
    tree.get(agents[-1]).expect(200, b'new' + body)
    for agent in agents:
        within(agent.stats()['delta_bytes_saved'], 0.95 * MIB, MIB)


def test_agent_without_the_base_fetches_and_sends_it_on(t):
    tree, parent, edge = replicating(t, noise(100 * KIB))
    parent.control('purge', urls=[url()])
    tree.files.put('/', noise(100 * KIB) + b'more')
    tree.publish('/')
    await_replica(edge)
    same(parent.stats()['replicas_without_base'], 1)
    check_hit(tree, edge, noise(100 * KIB) + b'more')


def test_object_too_large_to_send_is_fetched_ahead(t):
    tree, parent, edge = replicating(t, b'small')
    tree.files.put('/', noise(9 * MIB), etag='"2"')
    tree.publish('/')
    eventually(lambda: [held for held in edge.control('object', url=url())
                        if held['stored'] == 9 * MIB], 'the new version')
    check_hit(tree, edge, noise(9 * MIB))


@cases(('Accept-Language: de', 2), ('Cookie: secret', 0))
def test_variants_are_replicated_unless_they_are_a_users_own(t, field,
                                                             replicas):
    name = field.split(':')[0]
    version = [b'old']
    tree = Tree(t, '1s', 'replicate')
    t.serve(lambda request, stream: Reply(
        FRESH, f'Vary: {name}',
        body=version[0] + (request[name] or '').encode())(request, stream))
    edge, = tree.chain('edge')
    tree.covered(edge, '/', field)
    tree.covered(edge, '/', field + '2')
    version[0] = b'new'
    tree.publish('/')
    await_replica(edge, replicas)
    response = tree.get(edge, '/', field)
    same((response.body, 'hit' in response.cache_status),
         (b'new' + field.split()[1].encode(), bool(replicas)))
    same(tree.root.stats()['replicas_sent'], replicas)


def test_version_that_is_private_is_not_sent(t):
    tree, parent, edge = replicating(t, b'public')
    t.serve(Reply('Cache-Control: private'))
    tree.publish('/')
    eventually(lambda: len(t.origin.requests) == 2, "the publisher's fetch")
    same(tree.get(edge).body, b'response 0003')
    same(tree.root.stats()['replicas_sent'], 0)


@cases(no_lifetime=(20, False), large=(17 * MIB, False),
       for_insiders=(20, True))
def test_child_is_sent_only_what_anyone_may_have(t, size, is_for_insiders):
    def page(request, stream):
        try:
            answer(request, stream)
        finally:
            answered.append(request.target)

    def answer(request, stream):
        if request.target == '/open':
            return Reply(FRESH, body=b'open')(request, stream)
        if is_for_insiders and request['X-Forwarded-For'] == '192.0.2.1':
            return Reply(status=403)(request, stream)
        Reply(*[FRESH] * is_for_insiders, body=noise(size))(request, stream)
    tree = Tree(t, '1h')
    answered = []
    t.serve(page)
    tree.root.start()
    child = join(t, tree.root, '/closed', '/open', mechanism=2)
    for path in '/closed', '/open':
        tree.root.control('publish', urls=[url(path)])
        child.expect('invalidate')
        eventually(lambda: path in answered, "the publisher's fetch")
    contains(child.expect('piece')[1], b'/open\r\n')
    same(tree.root.stats()['replicas_sent'], 1)


@cases('/a.js', '/A.js', '/a.js?v=1')
def test_replicas_reach_the_stored_spellings(t, published):
    tree = Tree(t, '1s', 'replicate')
    paths = '/a.js', '/A.js', '/a.js?v=1'
    t.serve(Reply(FRESH, body=b'old'))
    edge = tree.chain('parent', 'edge')[-1]
    for path in paths:
        tree.covered(edge, path)
    t.serve(Reply(FRESH, body=b'new'))
    tree.publish(published)
    await_replica(edge, len(paths))
    for path in paths:
        assert 'hit' in tree.get(edge, path).expect(200, b'new').cache_status


def test_large_replica_lets_other_frames_pass(t):
    tree = Tree(t, '1h')
    tree.files.put('/big', b'old')
    tree.get(tree.root.start(), '/big')
    tree.files.put('/big', noise(8 * MIB))
    child = join(t, tree.root, '/big', mechanism=2)
    child.stream.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
    tree.root.control('publish', urls=[url('/big')])
    child.expect('invalidate')
    child.expect('piece')
    tree.root.control('publish', tag='urgent')
    ahead = 0
    while (got := child.receive())[0] == 'piece':
        ahead += len(got[2])
    same(got[0], 'tag')
    within(ahead, 0, MIB, 'bytes ahead of the invalidation')


class FalseParent:
    """An origin that stamps, and whose channel the test speaks on."""

    def __init__(self, hops=1):
        self.channel = None
        self.hops = hops
        self.seq, self.body = 0, b'honest'
        self.has_acknowledged = False

    def __call__(self, request, stream):
        if not request['Upgrade']:
            nonce = request['Spread'].partition('nonce=')[2][:16]
            return Reply(f'Spread: epoch=e, seq={self.seq}, nonce={nonce}',
                         FRESH, body=self.body)(request, stream)
        stream.send(encode('HTTP/1.1 101 Switching Protocols', UPGRADE))
        channel = Channel(stream)
        channel.send('welcome', 1, 0xe, 0, 0, 3600000, self.hops)
        self.channel = channel
        try:
            while True:
                name, *fields = channel.receive()
                if name == 'ask':
                    channel.send('grant', 0, fields[0], 3600000)
                elif name == 'subscribe':
                    channel.send('confirm', fields[0], 0, 0)
                elif name == 'ack':
                    self.has_acknowledged = True
        except (EOFError, OSError):
            pass

    def push(self, path, fields='', content=None):
        stamp = 'Spread: epoch=e, seq=1, born=1'
        label = f'{path}\r\n{stamp}\r\n{fields}'.encode()
        packed = subprocess.run(
            ['zstd', '-c', f'--stream-size={len(content or FORGED)}'],
            input=content or FORGED, capture_output=True, check=True).stdout
        self.channel.send('piece', 1, data=bytes(16) +
                          struct.pack('!I', len(label)) + label + packed)


FORGED = encode('HTTP/1.1 200 OK', [FRESH, 'Content-Length: 6']) + b'pushed'


@cases(absolute_url=['http://victim.test/'], other_host=['.victim.test/'],
       user_info=['@victim.test/'], host_field=['/', 'Host: victim.test\r\n'],
       second_request=['/', '\r\nGET http://victim.test/ HTTP/1.1\r\n'],
       short_body=['/', '', FORGED[:-1]], not_http=['/', '', b'junk'],
       unasked=['/unasked'], unasked_spelling=['/x/../'],
       not_public=['/', '', FORGED.replace(b'=3600', b'=0')],
       bomb=['/', '', bytes(64 * MIB)])
def test_parent_can_replace_its_own_objects_only(t, replica):
    parent = FalseParent()
    t.serve(parent)
    t.configure('spread', mechanism='invalidate')
    eventually(lambda: 'hit' in t.get().cache_status, 'a hit')
    parent.push(*replica)
    eventually(lambda: t.agent.stats()['replicas_dropped'], 'a refusal')
    same(t.agent.control('object', url=t.url('/', 'victim.test')), [])
    t.hit().expect(200, b'honest')
    parent.push('/')
    await_replica(t.agent)
    t.hit().expect(200, b'pushed')


def test_copy_from_a_parent_that_is_behind_is_not_kept(t):
    parent = FalseParent()
    t.serve(parent)
    t.configure('spread', mechanism='invalidate')
    eventually(lambda: 'hit' in t.get().cache_status, 'a hit')
    parent.channel.send('invalidate', 0, object_id('/'), 1, 1, 0)
    eventually(lambda: parent.has_acknowledged, 'the acknowledgement')
    for _ in range(2):
        t.miss().expect(200, b'honest')
    parent.seq, parent.body = 1, b'new'
    t.miss().expect(200, b'new')
    t.hit().expect(200, b'new')


def test_parent_too_far_from_the_publisher_is_refused(t):
    t.serve(FalseParent(hops=17))
    t.configure('spread', mechanism='invalidate')
    t.miss()
    eventually(lambda: t.agent.logged('too many hops'), 'the log')
    t.miss()


def test_parent_that_sends_without_end_is_cut_off(t):
    parent = FalseParent()
    t.serve(parent)
    t.configure('spread', mechanism='invalidate')
    eventually(lambda: 'hit' in t.get().cache_status, 'a hit')
    channel = parent.channel
    try:
        for _ in range(2048):
            channel.send('piece', 0, data=bytes(16 * KIB))
    except OSError:
        pass
    eventually(lambda: t.agent.logged('replica without end'), 'the cut')
    assert site_of(t.agent)['epoch']

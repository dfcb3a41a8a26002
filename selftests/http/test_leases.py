# SPDX-License-Identifier: GPL-2.0-or-later
"""The guarantee, while agents die, pause, restart and misbehave."""
import signal
import time

from ..harness import (MIB, SOAK, Gate, Reply, cases, eventually, noise,
                       raises, same, within)
from ..harness.channel import UPGRADE, frame, join, object_id
from ..harness.storm import in_background, storm
from ..harness.tree import HOST, Tree, pause, resume, site_of, subscribed, url
from ..harness.wire import encode

NO_WAIT = '1h'   # a test that has to outwait this lease fails


def three_tiers(t, lease='1s'):
    tree = Tree(t, lease)
    tree.files.put('/', b'old')
    agents = tree.chain('parent', 'middle', 'edge')
    tree.covered(agents[-1])
    tree.files.put('/', b'new')
    return tree, *agents


@cases(parent=0, middle=1, edge=2)
def test_paused_agent_is_outwaited(t, which):
    tree, *agents = three_tiers(t)
    tree.outwait_start()
    waiting = tree.connect(agents[-1])
    pause(agents[which])
    tree.publish('/')
    waiting.send(encode('GET / HTTP/1.1', [f'Host: {HOST}']))
    resume(agents[which])
    waiting.response().expect(200, b'new')
    tree.covered(agents[-1]).expect(200, b'new')


@cases(parent=0, middle=1)
def test_children_of_a_killed_agent_are_outwaited(t, which):
    tree, *agents = three_tiers(t)
    tree.outwait_start()
    agents[which].kill()
    tree.publish('/')
    tree.get(agents[-1]).expect(504)
    agents[which].start()
    tree.covered(agents[-1]).expect(200, b'new')


def test_agent_that_stops_takes_its_leases_back(t):
    tree, parent, middle, edge = three_tiers(t, NO_WAIT)
    parent.stop()
    same(site_of(tree.root)['children'], [])
    tree.get(edge).expect(504)


def test_restarted_publisher_outwaits_its_longest_lease(t):
    tree, parent, middle, edge = three_tiers(t, '3s')
    pause(parent)
    tree.root.kill()
    tree.root.config['spread']['lease'] = '200ms'
    began = time.monotonic()
    tree.root.start()
    tree.publish('/')
    assert time.monotonic() - began >= 3, 'the wait was too short'
    resume(parent)
    tree.get(edge).expect(200, b'new')


def test_publisher_that_drains_grants_nothing_behind_its_successor(t):
    tree = Tree(t, '500ms')
    tree.files.put('/', b'old')
    gate = Gate()
    tree.files.files['/slow'] = Reply(gate=gate)
    edge, = tree.chain('edge')
    tree.covered(edge)
    old = tree.root
    slow = tree.begin(old, '/slow')
    eventually(lambda: len(t.origin.requests) == 2, 'the slow request')
    old.process.send_signal(signal.SIGTERM)
    eventually(lambda: old.logged('stopping'), 'the drain')
    tree.root = tree.make('successor', t.host)
    tree.root.config['site *'].update(publish='yes')
    tree.root.config['spread']['lease'] = '500ms'
    tree.root.start()
    tree.files.put('/', b'new')
    tree.publish('/')
    tree.get(edge).expect(504)
    gate.open()
    slow.response().expect(200)
    old.process.wait()


def test_restarted_agent_trusts_nothing_on_its_disk(t):
    tree = Tree(t, '1s')
    for path in '/changed', '/same':
        tree.files.put(path, b'old')
    edge = tree.add('edge', tree.root,
                    cache={'directory': t.directory / 'disk', 'disk': '256M'})
    for path in '/changed', '/same':
        tree.covered(edge, path)
    edge.stop()
    tree.files.put('/changed', b'new')
    tree.publish('/changed')
    edge.start()
    same(tree.get(edge, '/same').cache_status['fwd-status'], '304')
    tree.covered(edge, '/same')
    tree.get(edge, '/changed').expect(200, b'new')


def test_reopening_to_the_same_parent_changes_nothing(t):
    tree = Tree(t)
    tree.files.put('/', b'old')
    edge = tree.add('edge', tree.root, spread={'reopen': '100ms'})
    tree.covered(edge)
    while edge.stats()['channels_opened'] < 5:
        assert 'hit' in tree.get(edge).cache_status
    same(tree.root.stats()['channels_lost'], 0)


def test_wait_holds_until_the_child_acknowledges(t):
    tree = Tree(t, '2s')
    tree.root.start()
    tree.outwait_start()
    began = time.monotonic()
    child = join(t, tree.root, '/')
    tree.publish('/other')
    wait = in_background(t, tree.publish, '/')
    ticket, which, *_ = child.expect('invalidate')
    same(which, object_id('/'))
    for _ in range(5):
        tree.root.control('publish', urls=[url('/other')])
    assert not wait.done() or time.monotonic() - began >= 2
    child.send('ack', ticket, 0)
    wait.result()


@cases('silent', 'closed')
def test_child_that_says_nothing_is_outwaited_and_cut_off(t, how):
    tree = Tree(t, '2s')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge)
    tree.outwait_start()
    began = time.monotonic()
    child = join(t, tree.root, '/')
    if how == 'closed':
        child.stream.close()
    tree.files.put('/', b'new')
    wait = in_background(t, tree.publish, '/')
    eventually(lambda: tree.get(edge).body == b'new', "the others' update")
    wait.result()
    assert time.monotonic() - began >= 2, 'the wait was too short'
    eventually(lambda: subscribed(tree.root) == [1], 'the child to go')


def test_child_that_renews_but_never_acknowledges_is_cut_off(t):
    tree = Tree(t, '300ms')
    tree.root.start()
    child = join(t, tree.root, '/')
    tree.root.control('publish', urls=[url()])

    def is_cut_off():
        try:
            child.send('ask', 1)
        except OSError:
            pass
        return tree.root.logged('cut off the child')
    eventually(is_cut_off, 'the cut')
    child.until_closed()


def test_child_that_does_not_read_holds_up_nobody(t):
    tree = Tree(t, NO_WAIT, 'replicate')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge)
    join(t, tree.root, '/', mechanism=2)
    for version in range(1, 7):
        body = noise(7 * MIB, version)
        tree.files.put('/', body)
        tree.root.control('publish', urls=[url()])
        eventually(lambda: edge.stats()['replicas_received'] == version,
                   "the other child's replica")
    assert 'hit' in tree.get(edge).expect(200, body).cache_status
    assert tree.root.stats()['replicas_dropped'], 'its backlog has no limit'


@cases(invalidation=frame('invalidate', 0, object_id('/'), 99, 99, 0),
       prefix=frame('prefix', 0, 0, 99, 99, 0),
       replica=frame('piece', 1, data=b'x'),
       false_ack=frame('ack', 7, 0),
       subscribed_twice=frame('subscribe', object_id('/'), 1),
       short=b'\x21\x00\x01x', unknown=b'\x7f\x00\x00', http=b'GET / HTTP/1.1')
def test_malformed_child_is_cut_off_and_changes_nothing(t, data):
    tree = Tree(t, NO_WAIT)
    tree.files.put('/', b'old')
    parent, edge = tree.chain('parent', 'edge')
    tree.covered(edge)
    child = join(t, parent, '/')
    child.stream.send(data)
    child.until_closed()
    eventually(lambda: parent.logged('child .* broke the protocol'), 'the log')
    for agent in parent, edge:
        assert 'hit' in tree.get(agent).cache_status
        same(site_of(agent)['sequence'], 0)
    edge.stop()
    parent.kill()


def test_later_versions_may_add_frames_and_fields(t):
    tree = Tree(t)
    tree.root.start()
    child = join(t, tree.root)
    child.stream.send(b'\xc8\x00\x02hi')
    child.send('subscribe', 5, 1, data=b'more')
    same(child.expect('confirm')[0], 5)


def test_only_the_listed_addresses_may_be_children(t):
    tree = Tree(t)
    tree.root.config['spread']['children'] = '192.0.2.0/24'
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.get(tree.root, '/.well-known/spread', *UPGRADE).expect(403)
    tree.get(edge)
    eventually(lambda: edge.logged('no channel to a parent'), 'the log')
    same(tree.get(edge).cache_status['fwd-status'], '304')


def test_children_leave_descriptors_for_clients(t):
    tree = Tree(t, NO_WAIT)
    tree.files.put('/', b'old')
    tree.root.command = ['prlimit', '--nofile=256', *tree.root.command]
    tree.root.start()
    for _ in range(256 // 8):
        join(t, tree.root)
    with raises(EOFError):
        join(t, tree.root)
    tree.get(tree.root).expect(200, b'old')


def test_greedy_child_leaves_room_for_others(t):
    tree = Tree(t, NO_WAIT)
    tree.root.config['spread']['subscriptions'] = 300
    tree.root.start()
    child = join(t, tree.root)
    child.stream.send(b''.join(frame('subscribe', n, 1) for n in range(300)))
    same({child.receive()[0] for _ in range(300)}, {'confirm', 'refuse'})
    join(t, tree.root, *(f'/{number}' for number in range(20)))


def test_prefix_of_many_objects_is_one_frame(t):
    tree = Tree(t, NO_WAIT)
    tree.root.start()
    child = join(t, tree.root)
    for first in range(0, 100000, 10000):
        child.stream.send(b''.join(frame('subscribe', object_id(f'/d/{n}'), 1)
                                   for n in range(first, first + 10000)))
        child.take(10000 * len(frame('confirm', 0, 0, 0)))
    within(site_of(tree.root)['memory'] / 100000, 1, 64, 'bytes each')
    tree.root.control('publish', prefix=url('/d/'))
    child.send('ask', 2)
    same([child.receive()[0] for _ in 'ab'], ['prefix', 'grant'])


@cases(*range(12 if SOAK else 2))
def test_never_stale_under_random_faults(t, seed):
    tree = Tree(t, '400ms', ['invalidate', 'replicate', None][seed % 3])
    parent, middle, edge = tree.chain('parent', 'middle', 'edge')
    agents = [parent, middle, edge, tree.add('other', middle)]
    storm(t, tree, agents, seed)

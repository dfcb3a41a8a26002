# SPDX-License-Identifier: GPL-2.0-or-later
"""A parent that multicasts to its children, on loopback."""
import random
import threading
import time

import pytest

from ..harness import MIB, cases, eventually, noise, same, within
from ..harness.storm import storm
from ..harness.tree import subscribed
from .common import Fleet, group, set_weather


@pytest.mark.alone
@cases(no_loss=(0, 1.3), five_percent_loss=(5, 1.6))
def test_ten_mib_reach_twenty_children_for_little_more(t, loss, most):
    fleet = Fleet(t, '10s', rate='40M')
    children = fleet.muster(20)
    for child in children:
        set_weather(child, loss)
    ratio = fleet.replace(noise(10 * MIB), children) / (10 * MIB)
    print(f'# {ratio:.3f} times its size, at {loss}% loss')
    within(ratio, 1, most)
    same(all(child.stats()['cast_rebuilt'] for child in children), bool(loss))


def test_what_parity_cannot_mend_is_patched(t):
    fleet = Fleet(t, redundancy=0)
    children = fleet.muster(3)
    set_weather(children[0], 20, 10, 10)
    within(fleet.replace(noise(2 * MIB), children) / (2 * MIB), 1.2, 1.6)
    same(fleet.root.stats()['multicast_repairs'], 1)


def test_a_deaf_child_is_found_out_and_served_by_unicast(t):
    fleet = Fleet(t)
    deaf, *others = fleet.muster(4)
    set_weather(deaf, 100)
    fleet.replace(noise(MIB), [deaf, *others])
    same(fleet.root.stats()['multicast_repairs'], 1)
    fleet.await_listeners(3)
    fleet.replace(noise(MIB, 1), [deaf, *others])
    stats = fleet.root.stats()
    same([stats[f'multicast_{name}']
          for name in ('replicas', 'repairs', 'deaf')], [2, 1, 1])
    set_weather(deaf, 0)
    fleet.await_listeners(4)


def test_a_burst_too_long_for_the_group_still_reaches_everyone(t):
    fleet = Fleet(t, '10s', redundancy=0)
    children, paths = fleet.muster(3), [f'/{n}' for n in range(100)]
    for path in paths:
        fleet.files.put(path, b'old')
        for child in children:
            fleet.get(child, path)
        fleet.files.put(path, noise(5000))
    eventually(lambda: subscribed(fleet.root) == [101] * 3, 'subscriptions')
    set_weather(children[0], 30)
    fleet.publish(*paths)
    for child in children:
        eventually(lambda: child.stats()['replicas_received'] == 100, 'all')


@cases((2, 0), (4, 1))
def test_it_is_multicast_only_when_that_pays(t, subscribers, replicas):
    fleet = Fleet(t)
    children = fleet.muster(5)
    fleet.files.put('/some', b'old')
    for child in children[:subscribers]:
        fleet.covered(child, '/some')
    fleet.files.put('/some', b'new')
    fleet.publish('/some')
    for child in children[:subscribers]:
        eventually(lambda: child.stats()['replicas_received'], 'the replica')
        fleet.get(child, '/some').expect(200, b'new')
    stats = fleet.root.stats()
    same((stats['multicast_replicas'], stats['multicast_invalidations']),
         (replicas, replicas))
    same(children[-1].stats()['replicas_received'], 0)


def test_invalidations_that_are_heard_stay_off_the_channels(t):
    fleet = Fleet(t, '1h', 'invalidate')
    children, paths = fleet.muster(3), [f'/{n}' for n in range(200)]
    for path in paths:
        fleet.files.put(path, b'old')
        for child in children:
            fleet.get(child, path)
    eventually(lambda: subscribed(fleet.root) == [201] * 3, 'subscriptions')
    before = fleet.root.stats()['channel_bytes_sent']
    for path in paths:
        fleet.files.put(path, b'new')
        fleet.root.control('publish', urls=[f'http://site.test{path}'])
    for child in children:
        eventually(lambda: fleet.get(child, paths[-1]).body == b'new', 'news')
    stats = fleet.root.stats()
    same(stats['multicast_invalidations'], 200)
    within(stats['channel_bytes_sent'] - before, 0, 200 * 33)


def test_a_child_joins_only_groups_from_the_sources_it_allows(t):
    fleet = Fleet(t)
    children = fleet.muster(2, spread={'multicast-from': '192.0.2.0/24'})
    fleet.replace(b'new', children)
    same(children[0].stats()['multicast_not_joined'], 1)
    same(fleet.root.stats()['multicast_replicas'], 0)


@pytest.mark.soak
def test_a_group_that_is_never_heard_is_left_and_tried_again(t):
    fleet = Fleet(t)
    child = fleet.make('deaf', fleet.root.port)
    set_weather(child, 100)
    fleet.covered(child.start())
    time.sleep(12)
    set_weather(child, 0)
    time.sleep(50)
    same(child.stats()['cast_bytes_received'], 0)
    fleet.await_listeners(1)


def test_children_follow_a_parent_that_restarts_with_a_new_key(t):
    fleet = Fleet(t)
    children = fleet.muster(3)
    fleet.root.kill()
    fleet.root.start()
    fleet.await_listeners(3)
    eventually(lambda: subscribed(fleet.root) == [1] * 3, 'subscriptions')
    fleet.replace(noise(MIB), children)
    same(fleet.root.stats()['multicast_replicas'], 1)


def test_a_hub_multicasts_what_its_publisher_only_announced(t):
    fleet, body = Fleet(t), noise(MIB)
    fleet.files.put('/', body)
    hub = fleet.add('hub', fleet.root,
                    multicast={'group': group(), **fleet.keys})
    children = [fleet.add(f'c{i}', hub) for i in range(3)]
    for child in children:
        fleet.covered(child)
    eventually(lambda: hub.stats()['multicast_listeners'] == 3, 'listeners')
    fleet.root.control('purge', urls=['http://site.test/'])
    before = hub.stats()['upstream_bytes']
    fleet.replace(b'new' + body, children)
    stats = hub.stats()
    same([stats['multicast_replicas'], stats['deltas_sent']], [1, 0])
    within(stats['upstream_bytes'] - before, 0, MIB // 20)


@cases(invalidation=(0, 'invalidate'), replication=(1, 'replicate'))
def test_never_stale_whatever_happens_to_the_group(t, seed, mechanism):
    fleet, dice = Fleet(t, '400ms', mechanism), random.Random(seed)
    middle = fleet.add('middle', fleet.root,
                       multicast={'group': group(), **fleet.keys})
    agents = [middle, fleet.add('one', middle), fleet.add('other', middle),
              fleet.add('left', fleet.root), fleet.add('right', fleet.root)]
    is_done, casts = threading.Event(), set()

    def has_multicast_enough():
        count = fleet.root.stats()['multicast_invalidations']
        casts.update((fleet.root.process.pid, n) for n in range(count))
        return len(casts) >= 5

    def vary():
        while not is_done.is_set():
            weather = dice.choice([(0, 0, 0), (30, 30, 30), (100, 0, 0)])
            for agent in agents:
                set_weather(agent, *weather)
            time.sleep(0.15)

    threading.Thread(target=vary, daemon=True).start()
    try:
        storm(t, fleet, agents, seed, has_multicast_enough)
    finally:
        is_done.set()

# SPDX-License-Identifier: GPL-2.0-or-later
"""The guarantee, checked on real agents while they are paused and killed."""
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from .check import SOAK
from .tree import pause, resume, url
from .wire import Truncated


def in_background(t, function, *arguments):
    pool = ThreadPoolExecutor(1)
    t.cleanups.append(pool.shutdown)
    return pool.submit(function, *arguments)


def read_until(tree, agent, floors, is_done, counts):
    while not is_done.is_set():
        for path in floors:
            floor = floors[path]
            try:
                response = tree.get(agent, path)
            except (OSError, EOFError, Truncated, AssertionError):
                time.sleep(0.02)
                continue
            if response.status == 200:
                assert int(response.body) >= floor, \
                    f'{path}: {response.body} after the wait for {floor}'
                counts.append('hit' in response.cache_status)
        time.sleep(0.005)


def strike(agent, dice):
    """Returns what undoes it."""
    kind = dice.choice(['pause', 'pause', 'kill', 'stop'])
    if kind == 'pause':
        pause(agent)
        return lambda: resume(agent)
    getattr(agent, kind)()
    return agent.start


def storm(t, tree, agents, seed, is_enough=lambda: True):
    """Clients read at all but the first agent. It lasts for 12 changes, and
    then until `is_enough`, which is asked after each."""
    dice = random.Random(seed)
    floors, counts, is_done = {'/a': 0, '/b': 0}, [], threading.Event()
    for path in floors:
        tree.files.put(path, b'%06d' % 0)
    readers = [in_background(t, read_until, tree, agent, floors, is_done,
                             counts) for agent in agents[1:]]
    try:
        for version in range(1, 100):
            for agent in agents[2:]:
                tree.covered(agent, '/a')
            victim = dice.choice([tree.root, *agents])
            undo = strike(victim, dice)
            if victim is tree.root:
                undo()
            path = dice.choice(list(floors))
            tree.files.put(path, b'%06d' % version)
            tree.publish(**dice.choice([{'urls': [url(path)]},
                                        {'prefix': url(path)}]))
            floors[path] = version
            may_end = is_enough() and version >= (60 if SOAK else 12)
            time.sleep(0.05)
            if victim is not tree.root:
                undo()
            if may_end:
                break
    finally:
        is_done.set()
    for reader in readers:
        reader.result()
    assert may_end, 'the storm did not do enough'
    assert any(counts) and not all(counts), 'the readers saw too little'

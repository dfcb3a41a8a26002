# SPDX-License-Identifier: GPL-2.0-or-later
"""An agent notices that its CPU or its disk is saturated, and that it is over.

net/test_saturation.sh has what becomes of connections meanwhile.
"""
import itertools
import json
import threading
from concurrent.futures import ThreadPoolExecutor

from ..harness import cases, contains, eventually, same
from .shop import Shop, paths, preload


def ask_until(t, done, names):
    client = t.connect()
    while not done.wait(0.02):
        client.send(t.request(path=f'/900/{next(names)}'))
        client.response().expect(200)


@cases(cpu=('CPU', itertools.repeat('hot')), disk=('disk', itertools.count()))
def test_saturation_is_told_while_it_lasts(t, resource, names):
    shop, slow, done = Shop(t), t.directory / 'slow', threading.Event()
    gauge = f'{resource.lower()}_saturated'
    t.configure('agent', workers=1)
    preload(t.main_agent, **{f'SLOW_{resource.upper()}': str(slow)})
    shop.fetch(paths(20, 900))
    same(t.agent.control('show')['saturated'], [])

    slow.touch()
    with ThreadPoolExecutor() as pool:
        jobs = [pool.submit(ask_until, t, done, names) for _ in range(5)]
        try:
            eventually(lambda: t.agent.stats()[gauge], 'saturation')
            contains(t.agent.tpotctl('show'), f'  saturated: {resource}\n')
            contains(t.agent.try_tpotctl('doctor').stdout,
                     f"the agent's {resource} is saturated")
        finally:
            slow.unlink()
            done.set()
    for job in jobs:
        job.result()

    eventually(lambda: not t.agent.stats()[gauge], 'recovery')
    same(json.loads(t.agent.tpotctl('-j', 'show'))['agent']['saturated'], [])
    same(t.agent.stats()['saturations'], 1)
    eventually(lambda: t.agent.logged('no longer saturated'), 'the log')

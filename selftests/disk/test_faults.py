# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotd's disk in bad times: kills, damaged files and no room."""
import contextlib
import os
import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ..harness import (KIB, MIB, SOAK, Client, Truncated, cases, eventually,
                       same, within)
from .shop import Shop, mixed, paths


def flip(file, offset):
    with open(file, 'r+b') as opened:
        byte = os.pread(opened.fileno(), 1, offset)[0]
        os.pwrite(opened.fileno(), bytes([byte ^ 0x10]), offset)


def flip_anywhere(file, dice):
    flip(file, dice.randrange(file.stat().st_size))


def flip_first_header(file, dice):
    flip(file, dice.randrange(48))


def flip_table(file, dice):
    flip(file, file.stat().st_size - 1 - dice.randrange(64))


def cut_table(file, dice):
    os.truncate(file, file.stat().st_size - 1 - dice.randrange(64))


def append_junk(file, dice):
    with open(file, 'ab') as opened:
        opened.write(dice.randbytes(5000))


def cut_anywhere(file, dice):
    os.truncate(file, dice.randrange(file.stat().st_size))


def overwrite(file, dice):
    with open(file, 'r+b') as opened:
        opened.write(dice.randbytes(file.stat().st_size))


def delete(file, dice):
    file.unlink()


# Each with the most objects that it may cost, or None for a file's worth.
INJURIES = {'flip anywhere': (flip_anywhere, 1),
            'flip a header': (flip_first_header, 1),
            'flip the table': (flip_table, 0), 'cut the table': (cut_table, 0),
            'append junk': (append_junk, 0), 'cut': (cut_anywhere, None),
            'overwrite': (overwrite, None), 'delete': (delete, None)}


@cases(**INJURIES)
def test_damage_costs_only_what_it_touches(t, injure, cost):
    shop, dice = Shop(t), random.Random(1)
    shop.stock(mixed())
    for _ in range(30 if SOAK else 3):
        shop.flush()
        t.agent.stop()
        file = dice.choice(shop.files())
        content = file.read_bytes()
        inside = [path for path in mixed() if path.encode() in content]
        injure(file, dice)
        shop.resume()
        missed = shop.fetch(mixed())
        same([path for path in missed if path not in inside], [],
             'misses from other files')
        if cost is not None:
            within(len(missed), 0, cost, 'misses')


@cases(flip=flip_anywhere, cut=cut_anywhere, overwrite=overwrite,
       delete=delete)
def test_damage_under_a_running_agent_is_never_served(t, injure):
    shop, dice = Shop(t, memory='1M'), random.Random(2)
    shop.stock(mixed())
    shop.restart()
    shop.expect_hits(mixed() * 2)
    for file in shop.files():
        injure(file, dice)
    shop.fetch(mixed() * 2)
    if injure is not delete:
        assert shop.stat('damaged'), 'no damage was counted'


class Load:
    """Clients that check every byte, and one that changes and purges."""

    def __init__(self, t, shop):
        self.t, self.shop = t, shop
        self.large = paths(8, 2 * MIB + 77)
        self.paths = [*paths(60, 900), *paths(60, 100 * KIB), *self.large]
        self.floors = dict.fromkeys(self.paths, 0)
        self.answers = self.hits = 0
        self.killing = threading.Event()

    def read(self, dice):
        path = dice.choice(self.paths)
        floor = self.floors[path]
        with contextlib.closing(Client(self.t.site_port.number)) as client:
            client.send(self.t.request(path=path))
            try:
                response = client.response().expect(200)
            except Truncated:
                # A change between two slices leaves no whole body to send.
                if path in self.large and self.shop.versions[path] > floor:
                    return
                raise
        version = int(response['ETag'].strip('"'))
        assert version >= floor, f'{path} came back after its purge'
        response.expect(200, self.shop.body(path, version))
        self.hits += 'hit' in response.cache_status
        self.answers += 1

    def change(self, dice):
        self.read(dice)
        path = dice.choice(self.paths)
        self.shop.versions[path] += 1
        self.t.main_agent.control('purge', urls=[self.t.url(path)])
        self.floors[path] = self.shop.versions[path]

    def repeat(self, step, seed):
        dice = random.Random(seed)
        try:
            while not self.killing.is_set():
                step(dice)
        except (Truncated, OSError, ValueError):
            if not self.killing.is_set():
                raise

    def run_until_killed(self, dice):
        goal = self.answers + dice.randrange(10, 80)
        self.killing.clear()
        with ThreadPoolExecutor(4) as pool:
            jobs = [pool.submit(self.repeat, step, dice.random())
                    for step in (self.change, *[self.read] * 3)]
            try:
                eventually(lambda: self.answers >= goal or
                           any(job.done() for job in jobs), 'answers')
            finally:
                self.killing.set()
                self.t.agent.kill()
        for job in jobs:
            job.result()


def test_kills_under_load_leave_nothing_wrong_or_old(t):
    shop, dice = Shop(t, disk='16M', memory='4M'), random.Random(3)
    load = Load(t, shop)
    for _ in range(200 if SOAK else 15):
        shop.resume()
        load.run_until_killed(dice)
    within(load.hits / load.answers, 0.25, 1, 'share of hits')


def small_file_system(t, size):
    """A tmpfs in a mount namespace of its own, reached through /proc."""
    point = t.directory / 'small'
    point.mkdir()
    holder = subprocess.Popen(
        ['unshare', '-Urm', 'sh', '-c',
         'mount -t tmpfs -o size="$1" tpot "$0" && echo ready && read -r _',
         point, size], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT, text=True)
    t.cleanups.append(holder.communicate)
    if (line := holder.stdout.readline().strip()) != 'ready':
        pytest.skip(f'no mount namespace: {line}')
    root = Path(f'/proc/{holder.pid}/root{point}')
    t.configure('cache', directory=root / 'cache')
    return root


def test_a_file_system_below_the_limit_is_used_as_far_as_it_goes(t):
    shop = Shop(t, disk='1G', memory='1M')
    small_file_system(t, '8M')
    shop.stock(paths(120, 200 * KIB))
    assert shop.stat('full'), 'the file system never filled'
    shop.restart()
    shop.expect_hits(paths(120, 200 * KIB)[-10:])


def test_a_file_system_that_others_filled_still_serves_and_purges(t):
    shop, old, new = Shop(t, memory='1M'), paths(9, 50 * KIB), mixed('new')
    filler = small_file_system(t, '16M') / 'filler'
    shop.stock(old)
    with contextlib.suppress(OSError):
        filler.write_bytes(bytes(16 * MIB))
    shop.stock(new)
    assert shop.stat('full'), 'the file system never filled'
    shop.versions[old[0]] += 1
    t.agent.control('purge', urls=[t.url(old[0])])
    t.agent.kill()
    shop.resume()
    same(shop.fetch(old), old[:1], 'misses')

    filler.unlink()
    shop.restart()
    shop.stock(new)
    shop.restart()
    shop.expect_hits(new)


def test_a_limit_on_file_size_costs_only_large_objects(t):
    shop = Shop(t, memory='1M')
    t.main_agent.command = ['prlimit', f'--fsize={512 * KIB}',
                            *t.main_agent.command]
    shop.stock(mixed())
    assert shop.stat('full'), 'the limit was never met'
    shop.restart()
    same(shop.fetch(mixed()), mixed()[-2:], 'misses')

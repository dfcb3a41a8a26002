# SPDX-License-Identifier: GPL-2.0-or-later
"""The directory is deleted or replaced under a running agent."""
import fcntl
import os
import shutil

from ..harness import cases, eventually, same
from .shop import Shop, mixed

PURGED, SPELLING = '/900/purged0', '/900/PURGED0'
STARTS_AGAIN = 'the disk tier starts again'


def delete(cache):
    eventually(lambda: shutil.rmtree(cache, True) or not cache.exists(),
               'the directory to go')


def remake(cache):
    delete(cache)
    cache.mkdir()


def move(cache):
    cache.rename(cache.with_name('moved'))
    cache.mkdir()


def empty(cache):
    for file in cache.iterdir():
        file.unlink()


def on_disk(t):
    cache = t.agent.control('show')['cache']
    return cache['disk_objects'], cache['disk_used']


@cases(remade=remake, moved=move, deleted=delete, emptied=empty)
def test_the_tier_starts_again(t, change):
    shop = Shop(t)
    shop.stock(mixed('old'))
    change(shop.cache)
    eventually(lambda: on_disk(t) == (0, 0), 'show to count nothing')
    if change is not empty:
        eventually(lambda: t.agent.logged(STARTS_AGAIN), 'the log')
    same(list(t.directory.glob('*/tpot-*')), [], 'segments')
    shop.fetch(mixed('old'))
    before, _ = on_disk(t)
    shop.stock(mixed('new'))
    assert on_disk(t)[0] >= before + len(mixed())
    eventually((shop.cache / 'removals').exists, 'a new journal')
    t.agent.kill()
    shop.resume()
    shop.expect_hits(mixed('new'))


@cases(remade=remake, moved=move, emptied=empty)
def test_the_journal_is_written_again_unprompted(t, change):
    shop = Shop(t)
    t.agent.tpotctl('purge', t.url(PURGED))
    kept = (shop.cache / 'removals').read_bytes()[-15:]
    change(shop.cache)
    eventually((shop.cache / 'removals').exists, 'a new journal')
    t.agent.kill()
    shop.resume()
    t.agent.stop()
    assert kept in (shop.cache / 'removals').read_bytes(), 'no tombstone'


def test_a_backup_that_takes_its_place_brings_nothing_back(t):
    shop, backup = Shop(t), t.directory / 'backup'
    shop.stock([PURGED, SPELLING])
    shutil.copytree(shop.cache, backup)
    shop.versions.update([PURGED, SPELLING])
    t.agent.tpotctl('purge', t.url(PURGED))
    delete(shop.cache)
    backup.rename(shop.cache)
    t.agent.tpotctl('purge', t.url('/900/other0'))
    t.agent.kill()
    shop.resume()
    same(shop.fetch([PURGED, SPELLING]), [PURGED, SPELLING], 'misses')


def test_one_that_another_has_locked_is_left_alone(t):
    shop, other = Shop(t), t.directory / 'other'
    shop.stock([PURGED])
    shutil.copytree(shop.cache, other)
    files = {file.name: file.read_bytes() for file in other.iterdir()}
    lock = os.open(other, os.O_RDONLY)
    fcntl.flock(lock, fcntl.LOCK_EX)
    delete(shop.cache)
    other.rename(shop.cache)
    eventually(lambda: t.agent.logged('another tpotd has it'), 'the log')
    t.agent.try_tpotctl('purge', t.url(PURGED))
    same(shop.fetch([PURGED]), [PURGED], 'misses')
    same({file.name: file.read_bytes() for file in shop.cache.iterdir()},
         files)
    os.close(lock)
    eventually(lambda: t.agent.logged(STARTS_AGAIN), 'the log')

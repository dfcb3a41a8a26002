# SPDX-License-Identifier: GPL-2.0-or-later
"""What is removed stays so, whatever becomes of the process and its files."""
import contextlib
import os
import subprocess

import pytest

from ..harness import (FRESH, Reply, Resource, cases, contains, eventually,
                       same, within)
from .shop import Shop, preload

PURGED, SPELLING, KEPT = '/900/purged0', '/900/PURGED0', '/900/kept0'


def by_url(t):
    return t.agent.try_tpotctl('purge', t.url(PURGED))


def by_prefix(t):
    return t.agent.try_tpotctl('purge', '--prefix', t.url('/900/pur'))


def by_tag(t):
    return t.agent.try_tpotctl('purge', '--tag', 'purged')


def by_post(t):
    t.get(method='POST', path=PURGED, body=b'').expect(204)


WIDE = {'url': by_url, 'prefix': by_prefix, 'post': by_post}


def stocked(t):
    shop = Shop(t)
    shop.stock([PURGED, SPELLING, KEPT])
    shop.versions.update([PURGED, SPELLING])
    return shop


@cases(**WIDE)
def test_other_spellings_stay_removed_after_a_kill(t, remove):
    shop = stocked(t)
    remove(t)
    for _ in range(2):
        t.agent.kill()
        shop.resume()
    same(shop.fetch([SPELLING, KEPT]), [SPELLING], 'misses')
    shop.restart()
    shop.expect_hits([SPELLING, KEPT])


@contextlib.contextmanager
def read_only(directory):
    """Unlike permissions, this binds root, and files that are open."""
    if subprocess.run(['chattr', '-R', '+i', directory],
                      capture_output=True).returncode:
        pytest.skip('files cannot be made immutable here')
    try:
        yield
    finally:
        subprocess.run(['chattr', '-R', '-i', directory], check=True)


@cases(**WIDE, tag=by_tag)
def test_purges_recover_once_the_files_can_be_written(t, remove):
    shop = stocked(t)
    with read_only(shop.cache):
        if done := remove(t):
            contains(done.stderr, 'could not record')
    t.agent.tpotctl('purge', t.url('/900/other0'))
    eventually(lambda: t.agent.logged('removals can be written again'),
               'the agent to notice')
    t.agent.kill()
    same(list(t.main_agent.directory.glob('*.removals')), [], 'spare files')
    shop.resume()
    same(shop.fetch([PURGED]), [PURGED], 'misses')
    shop.restart()
    shop.expect_hits([PURGED])


@cases(**WIDE, tag=by_tag)
def test_a_kill_while_the_files_are_read_only_brings_nothing_back(t, remove):
    shop = stocked(t)
    with read_only(shop.cache):
        remove(t)
        t.agent.kill()
    shop.resume()
    same(shop.fetch([PURGED, KEPT]), [PURGED], 'misses')


def test_nor_does_a_reboot(t):
    shop, boot = stocked(t), t.directory / 'boot_id'
    with read_only(shop.cache):
        by_post(t)
        t.agent.kill()
    for spare in t.main_agent.directory.glob('control.sock.*'):
        spare.unlink()
    boot.write_text('another boot\n')
    t.main_agent.command = [
        'unshare', '-Urm', 'sh', '-c',
        'mount --bind "$0" /proc/sys/kernel/random/boot_id && exec "$@"',
        boot, *t.main_agent.command]
    shop.resume()
    shop.fetch([PURGED, KEPT])
    shop.expect_hits([PURGED, KEPT])


def flip_last(file):
    content = bytearray(file.read_bytes())
    content[-1] ^= 1
    file.write_bytes(content)


@cases(flip=flip_last, delete=os.unlink,
       empty=lambda file: os.truncate(file, 0),
       cut=lambda file: os.truncate(file, 28),
       overwrite=lambda file: file.write_bytes(os.urandom(500)))
def test_without_its_file_each_copy_is_validated_once(t, injure):
    shop = stocked(t)
    by_url(t)
    t.agent.kill()
    injure(shop.cache / 'removals')
    shop.restart()
    shop.fetch([SPELLING])
    same(t.miss(path=KEPT).upstream[0]['If-None-Match'], '"0"')
    shop.restart()
    shop.expect_hits([SPELLING, KEPT])


def test_a_directory_from_before_that_file_keeps_its_hits(t):
    shop = Shop(t)
    shop.stock([KEPT])
    t.agent.stop()
    (shop.cache / 'removals').unlink()
    for number, file in enumerate(shop.files()):
        file.rename(file.with_name(f'tpot-{number:016x}{file.name[21:]}'))
    shop.resume()
    shop.expect_hits([KEPT])


def test_a_purge_holds_though_the_clock_was_set_back(t):
    shop = stocked(t)
    t.agent.stop()
    preload(t.main_agent, CLOCK_SHIFT='-600')
    by_url(t)
    assert t.agent.logged(r'the clock is 6\d\d s behind')
    t.agent.kill()
    preload(t.main_agent, CLOCK_SHIFT='0')
    shop.resume()
    same(shop.fetch([SPELLING, KEPT]), [SPELLING], 'misses')


def test_with_no_copies_left_the_old_clock_is_forgotten(t):
    preload(t.main_agent, CLOCK_SHIFT='600')
    t.agent.tpotctl('purge', t.url())
    t.agent.stop()
    preload(t.main_agent, CLOCK_SHIFT='0')
    t.reused(Reply(FRESH))


@pytest.mark.heavy
def test_a_flood_costs_validations_and_forgets_no_removal(t):
    t.use_disk()
    t.serve(Resource(b'old', FRESH))
    for path in '/a?q', '/kept':
        t.miss(path=path)
    t.agent.control('purge', urls=[t.url('/a')])
    for batch in range(4):
        t.agent.control('purge', urls=[t.url(f'/{batch}/{number}')
                                       for number in range(60000)])
    t.agent.kill()
    within((t.directory / 'cache/removals').stat().st_size, 1, 6 << 20)
    t.agent.control('purge', tag='wait-for-the-index')
    same(t.miss(path='/kept').upstream[0]['If-None-Match'], '"1"')
    t.hit(path='/kept')
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    t.get(path='/a?q').expect(200, b'new')

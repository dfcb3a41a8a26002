# SPDX-License-Identifier: GPL-2.0-or-later
"""After a downgrade, files of a newer format are left alone."""
from ..harness import cases, eventually, same
from .shop import Shop, paths

PURGED, SPELLING, KEPT = '/900/purged0', '/900/PURGED0', '/900/kept0'
SEGMENT = 'tpot-0000000100000000-p-0123456789abcdef.v2'
FILES = {SEGMENT: b'tpR2' + bytes(5000), 'removals': b'tpJ2' + bytes(100)}


@cases(SEGMENT, 'removals')
def test_the_file_outlasts_eviction_a_purge_and_a_restart(t, name):
    shop = Shop(t, disk='4M')
    shop.cache.mkdir()
    (shop.cache / name).write_bytes(FILES[name])
    shop.stock(paths(12, 500000))
    eventually(lambda: shop.stat('evictions'), 'the disk to fill')
    eventually(lambda: t.agent.logged(f'{name}.* newer format.* left alone'),
               'the log')
    t.agent.tpotctl('purge', '--prefix', t.url('/'))
    shop.restart()
    t.agent.stop()
    same((shop.cache / name).read_bytes(), FILES[name])


def test_so_do_those_in_a_directory_that_takes_the_old_ones_place(t):
    shop, other = Shop(t), t.directory / 'other'
    shop.stock([KEPT])
    other.mkdir()
    for name, content in FILES.items():
        (other / name).write_bytes(content)
    shop.cache.rename(t.directory / 'moved')
    other.rename(shop.cache)
    eventually(lambda: t.agent.logged('starts again'), 'the new directory')
    t.agent.tpotctl('purge', t.url(KEPT))
    t.agent.stop()
    same({name: (shop.cache / name).read_bytes() for name in FILES}, FILES)


def test_a_newer_journal_may_have_removed_any_copy(t):
    shop = Shop(t)
    shop.stock([KEPT])
    t.agent.stop()
    (shop.cache / 'removals').write_bytes(FILES['removals'])
    shop.resume()
    same(t.miss(path=KEPT).upstream[0]['If-None-Match'], '"0"')
    shop.expect_hits([KEPT])


def test_removals_are_kept_beside_a_newer_journal(t):
    shop = Shop(t)
    shop.cache.mkdir()
    (shop.cache / 'removals').write_bytes(FILES['removals'])
    shop.stock([PURGED, SPELLING])
    t.agent.tpotctl('purge', t.url(PURGED))
    t.agent.kill()
    same((shop.cache / 'removals.v1').read_bytes()[:4], b'tpJ1')
    shop.resume()
    same(t.miss(path=SPELLING).upstream[0]['If-None-Match'], None)

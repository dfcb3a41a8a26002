# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotd's disk in good times: restarts, purges, its size and its directory."""
import subprocess

from ..harness import KIB, MIB, Port, cases, contains, same, within
from .shop import Shop, mixed, paths


@cases('stop', 'kill')
def test_a_restart_is_warm(t, how):
    shop = Shop(t)
    shop.stock(mixed())
    getattr(t.agent, how)()
    shop.resume()
    same(t.agent.control('show')['cache']['disk_objects'], len(mixed()))
    shop.expect_hits(mixed())


def test_a_clean_stop_writes_what_is_queued(t):
    shop = Shop(t)
    shop.fetch(mixed())
    shop.restart()
    shop.expect_hits(mixed())


def test_a_range_is_served_from_the_disk(t):
    shop, path = Shop(t), f'/{3 * MIB}/big'
    shop.stock([path])
    shop.restart()
    t.hit(f'Range: bytes={MIB - 5}-{2 * MIB + 5}', path=path).expect(
        206, shop.body(path, 0)[MIB - 5:2 * MIB + 6])


def by_url(t, purged):
    t.agent.control('purge', urls=[t.url(path) for path in purged])


def by_prefix(t, purged):
    for prefix in {path.rstrip('0123456789') for path in purged}:
        t.agent.control('purge', prefix=t.url(prefix))


def by_tag(t, purged):
    t.agent.control('purge', tag='purged')


def by_post(t, purged):
    for path in purged:
        t.get(method='POST', path=path, body=b'').expect(204)


@cases(url=by_url, prefix=by_prefix, tag=by_tag, post=by_post)
def test_a_purge_survives_a_kill_and_the_loss_of_every_table(t, purge):
    shop, purged, kept = Shop(t), mixed('purged'), mixed('kept')
    shop.stock(path for pair in zip(purged, kept) for path in pair)
    shop.restart()
    shop.versions.update(purged)
    purge(t, purged)
    t.agent.kill()
    for file in shop.files():
        file.write_bytes(file.read_bytes()[:-1])
    shop.resume()
    shop.expect_hits(kept)
    same(shop.fetch(purged), purged, 'misses')


def test_the_size_holds_and_a_scan_spares_what_is_used(t):
    shop = Shop(t, disk='16M', memory='1M')
    used = [*paths(20, 100 * KIB, 'used'), *paths(20, 900, 'used')]
    shop.stock(used)
    shop.restart()
    shop.expect_hits(used)
    for path in paths(160, 300 * KIB, 'scan'):
        shop.stock([path])
        within(t.agent.control('show')['cache']['disk_used'], 0, 16 * MIB)
    t.agent.stop()
    within(shop.bytes_on_disk(), 12 * MIB, 16 * MIB, 'bytes in files')
    shop.resume()
    shop.expect_hits(used)


def test_an_object_larger_than_the_disk_is_served(t):
    shop = Shop(t, disk='4M', memory='1M')
    shop.fetch(paths(1, 8 * MIB) * 3)
    t.agent.stop()
    within(shop.bytes_on_disk(), 0, 4 * MIB, 'bytes in files')


def test_a_second_agent_is_refused(t):
    shop = Shop(t)
    shop.stock(mixed())
    second = t.add_agent('second', Port(), t.host)
    second.config['cache']['directory'] = shop.cache
    second.write_config()
    done = subprocess.run([*second.command, '-c', second.config_path],
                          capture_output=True, text=True, timeout=30)
    same(done.returncode, 1, 'exit status')
    contains(done.stderr, f'{shop.cache} is in use by another tpotd')
    shop.restart()
    shop.expect_hits(mixed())


def test_other_files_in_the_directory_are_left_alone(t):
    shop = Shop(t, disk='4M')
    (shop.cache / 'lost+found').mkdir(parents=True)
    (shop.cache / 'notes').write_text('mine')
    shop.stock(paths(20, 400 * KIB))
    t.agent.control('purge', prefix=t.url('/'))
    shop.restart()
    same(sorted(f.name for f in shop.cache.iterdir()),
         ['lost+found', 'notes', 'removals'])
    same((shop.cache / 'notes').read_text(), 'mine')

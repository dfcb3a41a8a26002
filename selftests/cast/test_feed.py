# SPDX-License-Identifier: GPL-2.0-or-later
"""The broadcast feed, on loopback."""
import random
import socket
import struct
import subprocess
import threading
import time

import pytest

from ..harness import (FRESH, MIB, Reply, Resource, cases, contains, date,
                       eventually, noise, same, within)
from ..harness.agent import BUILD
from ..harness.tree import Tree
from .common import Feed, await_count, keygen, set_weather


@cases(memory=None, disk={'memory': '8M', 'disk': '256M'})
def test_a_one_way_receiver_serves_with_the_origin_gone(t, cache):
    bodies = {'/': b'', '/small': b'x', '/large': noise(
        (30 if cache else 3) * MIB + 5)}
    t.serve(lambda request, stream: Reply(FRESH, body=bodies[request.target])(
        request, stream))
    feed = Feed(t, rate='200M')
    receiver = feed.receiver(
        True, cache and {**cache, 'directory': t.directory / 'cache'})
    same(feed.send(*bodies), 'sent 3 objects\n')
    await_count(receiver, 'feed_stored', 3)
    t.origin.stop()
    for path, body in bodies.items():
        assert 'hit' in feed.get(receiver, path).expect(200, body).cache_status
    same(receiver.stats()['feed_reports_sent'], 0)


def test_an_object_is_served_only_while_it_is_fresh(t):
    t.serve(Resource(b'x', 'Cache-Control: max-age=60', 'Age: 57'))
    feed = Feed(t)
    receiver = feed.receiver(True)
    feed.send('/')
    await_count(receiver, 'feed_stored')
    t.origin.stop()
    within(int(feed.get(receiver).expect(200)['Age']), 57, 59)
    eventually(lambda: feed.get(receiver).status == 504, 'it to expire')


def test_a_download_with_no_lifetime_is_validated_at_the_receiver(t):
    file = Resource(noise(MIB))
    t.serve(file)
    feed = Feed(t)
    receiver = feed.receiver()
    feed.master.start().tpotctl('broadcast', t.url())
    await_count(receiver, 'feed_stored')
    answer = feed.get(receiver, '/').expect(200, file.body)
    same((answer.cache_status['fwd-status'], file.sent), ('304', MIB))


def test_the_feed_replaces_an_older_copy(t):
    t.serve(Reply(FRESH, body=b'old'))
    feed = Feed(t)
    receiver = feed.receiver(True)
    feed.get(receiver).expect(200, b'old')
    t.serve(Reply(FRESH, f'Date: {date(5)}', body=b'new'))
    feed.send('/')
    await_count(receiver, 'feed_stored')
    assert 'hit' in feed.get(receiver).expect(200, b'new').cache_status


def test_a_published_object_still_needs_its_publishers_word(t):
    tree = Tree(t, '400ms')
    tree.files.put('/', noise(MIB))
    t.host = str(tree.root.start().port)
    feed = Feed(t, rate='20M')
    receiver = feed.receiver()
    feed.send('/')
    await_count(receiver, 'feed_stored')
    same(feed.get(receiver).expect(200, noise(MIB)).cache_status['fwd-status'],
         '304')
    packets = feed.record('/')
    late = feed.receiver()
    tree.files.put('/', b'new')
    tree.root.control('publish', wait=True, urls=[t.url()])
    feed.play(packets, late)
    await_count(late, 'feed_stored')
    feed.get(late).expect(200, b'new')


def test_a_report_has_nothing_of_the_client(t):
    t.serve(Reply(FRESH), Reply(FRESH), Reply(FRESH),
            Reply('Cache-Control: private'), Reply(status=404), Reply(FRESH))
    feed = Feed(t)
    with socket.socket(type=socket.SOCK_DGRAM) as master:
        master.bind(('127.0.0.1', feed.reports.number))
        master.settimeout(30)
        receiver = feed.receiver()
        for path, *fields in [('/a', 'Cookie: a=b'), ('/b', 'Authorization:x'),
                              ('/c?token=1',), ('/private',), ('/absent',),
                              ('/', 'User-Agent: mine')]:
            feed.get(receiver, path, *fields)
        url = t.url().encode()
        same(master.recv(2000),
             b'tpr1' + struct.pack('!H', len(url)) + url + b'\0\0')


def test_an_older_item_does_not_replace_a_newer(t):
    feed = Feed(t)
    receiver = feed.receiver(True)
    for count, age in enumerate((0, 30), 1):
        t.serve(Reply(FRESH, f'Age: {age}', body=b'%d' % age))
        feed.send('/')
        await_count(receiver, 'feed_stored', count)
    feed.get(receiver).expect(200, b'0')


def test_what_was_purged_while_it_came_is_not_stored(t):
    t.serve(Reply(FRESH, body=noise(100000)))
    feed = Feed(t, rate='20M')
    packets = feed.record('/')
    receiver = feed.receiver(True)
    feed.play(packets[:10], receiver)
    receiver.tpotctl('purge', t.url())
    feed.play(packets[10:], receiver)
    await_count(receiver, 'feed_dropped')
    feed.get(receiver, '/', 'Cache-Control: only-if-cached').expect(504)


def test_the_filter_keeps_the_hosts_that_clients_use(t):
    t.serve(Reply(FRESH))
    feed = Feed(t)
    receiver = feed.receiver(True)
    feed.get(receiver, '/used')
    feed.master.start().tpotctl('broadcast', t.url(), 'http://unused.test/')
    await_count(receiver, 'feed_filtered')
    await_count(receiver, 'feed_stored')
    feed.get(receiver, '/', 'Cache-Control: only-if-cached',
             host='unused.test').expect(504)


def test_losses_are_mended_and_the_rate_and_mtu_kept(t):
    t.serve(Reply(FRESH, body=noise(MIB)))
    feed = Feed(t, rate='10 Mbit/s', mtu=1280)
    receiver = feed.receiver(True)
    set_weather(receiver, 5, 10, 10)
    began = time.monotonic()
    packets = feed.record('/')
    assert time.monotonic() - began > 8 * sum(map(len, packets)) / 10e6
    within(max(map(len, packets)), 1200, 1280 - 28)
    await_count(receiver, 'feed_stored')
    assert 'hit' in feed.get(receiver).expect(200, noise(MIB)).cache_status
    assert receiver.stats()['cast_rebuilt']


def flip(packets):
    chance = random.Random(1)
    for packet in map(bytearray, packets):
        packet[chance.randrange(len(packet))] ^= 1 << chance.randrange(8)
        yield bytes(packet)


def endless(packets):
    for number in range(3000):
        yield (packets[0][:4] + struct.pack('!I', 2**32 - 1 - number) +
               struct.pack('!Q', time.time_ns()) + packets[0][16:])


@pytest.mark.memory
@cases(joins_late=lambda packets: packets[200:],
       loses_a_burst=lambda packets: packets[:300] + packets[380:],
       cut_short=lambda packets: packets[:-100],
       truncated=lambda packets: [packet[:-1] for packet in packets],
       altered=flip, endless=endless)
def test_a_spoiled_transfer_stores_nothing(t, spoil):
    t.serve(Reply(FRESH, body=noise(MIB)))
    feed = Feed(t, rate='20M')
    packets = feed.record('/')
    receiver = feed.receiver(True)
    before = receiver.memory('VmHWM')
    feed.play(list(spoil(packets)), receiver)
    feed.get(receiver, '/', 'Cache-Control: only-if-cached').expect(504)
    if not receiver.is_sanitized():
        within(receiver.memory('VmHWM') - before, 0, 4 * MIB)
    feed.play(packets, receiver)
    await_count(receiver, 'feed_stored')
    assert 'hit' in feed.get(receiver).expect(200, noise(MIB)).cache_status


def test_another_key_stores_nothing(t):
    t.serve(Reply(FRESH))
    feed = Feed(t)
    keygen(t.directory / 'other')
    receiver = feed.receiver(True, **{'key-file': t.directory / 'other.pub'})
    feed.send('/')
    await_count(receiver, 'cast_forged', 2)
    same(receiver.stats()['feed_stored'], 0)


@cases(running=None, stopped='stop', killed='kill')
def test_a_replay_stores_nothing(t, restart):
    t.serve(Reply(FRESH))
    feed = Feed(t)
    receiver = feed.receiver(True)
    packets = feed.record('/')
    await_count(receiver, 'feed_stored')
    receiver.tpotctl('purge', t.url())
    if restart:
        getattr(receiver, restart)()
        receiver.start()
    feed.play(packets, receiver)
    feed.master.stop()
    feed.send('/next')
    await_count(receiver, 'feed_stored', 1 if restart else 2)
    feed.get(receiver, '/', 'Cache-Control: only-if-cached').expect(504)
    same(receiver.stats()['feed_dropped'], 0)


def test_what_is_not_sent_is_named(t):
    t.serve(lambda request, stream: {
        '/': Reply(FRESH), '/absent': Reply(status=404),
        '/page': Reply('ETag: "1"'),
        '/large': Reply(FRESH, body=bytes(MIB))}[request.target](
            request, stream))
    feed = Feed(t, **{'max-size': '64K'})
    done = feed.master.start().try_tpotctl(
        'broadcast', *map(t.url, ['/', '/absent', '/large', '/page']))
    same((done.returncode, done.stdout), (1, 'sent 1 object\n'))
    contains(done.stderr, "/absent was not sent: the origin's answer is not")
    contains(done.stderr, '/large was not sent: it is over [broadcast] max')
    contains(done.stderr, '/page was not sent: it is not public')
    contains(feed.receiver().try_tpotctl('broadcast', t.url()).stderr,
             'run it at the master')


def test_a_master_may_stop_half_way(t):
    t.serve(Reply(FRESH, body=noise(MIB)))
    feed = Feed(t, rate='100K')
    urls = [t.url(f'/{number}') for number in range(9)]
    threading.Thread(target=feed.master.start().try_tpotctl, daemon=True,
                     args=('broadcast', *urls)).start()
    await_count(feed.master, 'cast_bytes_sent')
    feed.master.stop()


def test_keys_are_kept_safe_and_not_mixed_up(t):
    feed = Feed(t)
    same(feed.key.stat().st_mode & 0o777, 0o600)
    before = feed.key.read_text()
    contains(keygen(feed.key).stderr, 'remove it first')
    same(feed.key.read_text(), before)
    for role, path, cause in [('master', f'{feed.key}.pub', 'the public half'),
                              ('receiver', feed.key, 'the secret half'),
                              ('receiver', __file__, 'tpotctl keygen')]:
        feed.master.config['broadcast'].update(
            {'role': role, 'key-file': path})
        feed.master.write_config()
        contains(subprocess.run(
            [BUILD / 'tpotd', '-c', feed.master.config_path], timeout=30,
            capture_output=True, text=True).stderr, cause)

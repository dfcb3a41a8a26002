# SPDX-License-Identifier: GPL-2.0-or-later
"""What a deployment costs on the links between agents."""
import contextlib
import hashlib
import os
import socket
import threading
import time

import pytest

from ..harness import (FRESH, KIB, MIB, Gate, Truncated, cases, eventually,
                       noise, raises, same, within)
from ..harness.programs import start_nginx
from ..harness.tree import HOST, Tree, subscribed, url
from ..harness.wire import encode

LIFETIME = 'add_header Cache-Control max-age=3600; add_header Surrogate-Key a;'
SMALL = {f'/small/{i}.bin': 30 * KIB for i in range(8)}
FILES = {**SMALL, '/inline.bin': 3 * KIB, '/page.html': 300 * KIB,
         '/medium.bin': 5 * MIB, '/large.bin': 17 * MIB}


class Link:
    """Relays connections to a port, and counts the bytes both ways."""

    def __init__(self, t, target):
        self.target, self.bytes, self.lock = target, 0, threading.Lock()
        self.listener = socket.create_server(('127.0.0.1', 0))
        self.address = '127.0.0.1:%d' % self.listener.getsockname()[1]
        t.cleanups += [lambda: self.listener.shutdown(socket.SHUT_RDWR),
                       self.listener.close]
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        while True:
            try:
                near = self.listener.accept()[0]
            except OSError:
                return
            threading.Thread(target=self.relay, args=(near,),
                             daemon=True).start()

    def relay(self, near):
        with near, socket.socket() as far:
            if far.connect_ex(('127.0.0.1', self.target.number)):
                return
            back = threading.Thread(target=self.copy, args=(far, near),
                                    daemon=True)
            back.start()
            self.copy(near, far)
            back.join()

    def copy(self, source, sink):
        try:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(256 * KIB):
                with self.lock:
                    self.bytes += len(data)
                sink.sendall(data)
        except OSError:
            pass
        try:
            sink.shutdown(socket.SHUT_RDWR)
        except OSError:
            pass


class Site:
    """nginx, its publisher, a core and an edge. caches has the [cache]
    settings of some of the three."""

    def __init__(self, t, files, mechanism='invalidate', directives=LIFETIME,
                 watch=False, lease='1s', **caches):
        self.www = start_nginx(t, directives)
        self.sizes, self.hashes, self.date = dict(files), {}, 1.6e9
        for seed, path in enumerate(files):
            self.write(path, seed)
        self.tree = Tree(t, lease, mechanism,
                         watch=self.www if watch else None)
        self.root = self.tree.root
        self.agents, self.links = [self.root], []
        for name in 'core', 'edge':
            self.links.append(Link(t, self.agents[-1].port))
            self.agents.append(self.tree.make(name, self.links[-1].address))
        for name, agent in zip(('root', 'core', 'edge'), self.agents):
            agent.config['cache'].update(caches.get(name, {}))
            if 'disk' in agent.config['cache']:
                agent.config['cache']['directory'] = agent.directory / 'cache'
            agent.start()
        self.core, self.edge = self.agents[1:]

    def write(self, path, seed):
        """The file gets the date of the last deployment."""
        file, new = self.www / path[1:], self.www.parent / 'new'
        file.parent.mkdir(exist_ok=True)
        digest = hashlib.sha256()
        with open(new, 'wb') as out:
            for at in range(0, self.sizes[path], 16 * MIB):
                data = noise(min(16 * MIB, self.sizes[path] - at), seed + at)
                digest.update(data)
                out.write(data)
        os.utime(new, (self.date, self.date))
        new.replace(file)
        self.hashes[path] = digest.digest()

    def deploy(self):
        """Gives every file a new date, and so a new ETag."""
        self.date += 60
        for path in self.sizes:
            os.utime(self.www / path[1:], (self.date, self.date))

    def publish(self):
        self.tree.publish(prefix=url('/'))

    def check(self, *fields):
        """Every file is the current one, with the current ETag. Returns how
        many were not hits."""
        client, misses = self.tree.connect(self.edge), 0
        for path, size in self.sizes.items():
            client.send(encode(f'GET {path} HTTP/1.1',
                               [f'Host: {HOST}', *fields]))
            head, digest = client.head(), hashlib.sha256()
            for data in client.content(head):
                digest.update(data)
            same(head['ETag'], f'"{int(self.date):x}-{size:x}"', path)
            same(digest.digest(), self.hashes[path], path)
            misses += 'hit' not in head.cache_status
        client.close()
        return misses

    def subscribe(self):
        def is_subscribed():
            return not self.check() and all(
                subscribed(agent) == [len(self.sizes)]
                for agent in (self.root, self.core))
        # A large site's first rounds take longer than a wait may.
        if not any(is_subscribed() for _ in range(4)):
            eventually(is_subscribed, 'the subscriptions')

    def cost(self):
        """The bytes on the busier link since the last call."""
        counts = [link.bytes for link in self.links]
        for link in self.links:
            link.bytes = 0
        return max(counts)

    def check_cheap(self, *fields):
        self.check(*fields)
        within(self.cost(), 0, 2 * KIB * len(self.sizes), 'bytes on a link')


DISK = {'memory': '16M', 'disk': '256M'}
TINY = {'memory': '4M'}


@cases(validated=('validate', {}), on_disk=('invalidate', {'root': DISK,
                                                           'edge': DISK}),
       small_caches_above=('invalidate', {'root': TINY, 'core': TINY}))
def test_unchanged_files_do_not_cross_again(t, mechanism, caches):
    site = Site(t, FILES, mechanism, **caches)
    site.check()
    site.cost()
    site.deploy()
    site.publish()
    site.check_cheap()

    site.root.stop()
    site.deploy()
    site.root.start()
    site.publish()
    site.check_cheap()

    for path in '/small/0.bin', '/medium.bin', '/large.bin':
        site.write(path, 1000)
    site.publish()
    site.check()


def test_unchanged_body_gets_the_new_header_fields(t):
    tree, body = Tree(t, '1s'), noise(2 * MIB)
    tree.files.put('/', body, 'X-Old: 1', 'X-Both: 1', etag='"old"')
    core, edge = tree.chain('core', 'edge')
    tree.covered(edge)
    tree.files.put('/', body, 'X-New: 2', 'X-Both: 2', etag='"new"')
    tree.publish(prefix=url('/'))
    got = tree.get(edge, '/', 'Range: bytes=5-9', 'If-Range: "new"')
    got.expect(206, body[5:10])
    same([got['X-Old'], got['X-Both'], got['X-New']], [None, '2', '2'])
    tree.get(edge, '/', 'If-None-Match: "new"').expect(304)
    tree.get(edge, '/', 'If-None-Match: "old"').expect(200, body)
    got = tree.get(edge, '/', 'Range: bytes=5-9', 'If-Range: "old"')
    got.expect(200, body)
    same([a.stats()['bodies_unchanged'] for a in (core, edge)], [1, 1])


def test_watched_files_do_not_cross_again(t):
    site = Site(t, {**SMALL, '/big.bin': 2 * MIB}, directives='', watch=True)
    site.subscribe()
    site.cost()
    for field in 'User-Agent: other', 'Cookie: id=1':
        site.deploy()
        site.publish()
        site.check_cheap(field)


def test_compressed_pages_do_not_cross_again(t):
    site = Site(t, {'/page.html': 300 * KIB})

    def get():
        return site.tree.get(site.edge, '/page.html', 'Accept-Encoding: gzip')
    first = get()
    same(first['Content-Encoding'], 'gzip')
    site.cost()
    site.deploy()
    site.publish()
    assert get().expect(200, first.body)['ETag'] != first['ETag']
    within(site.cost(), 0, 2 * KIB, 'bytes on a link')


def test_file_that_came_in_ranges_does_not_cross_again(t):
    site = Site(t, {'/file': 3 * MIB})
    for part in f'{MIB}-', f'0-{MIB}':
        site.tree.get(site.edge, '/file', f'Range: bytes={part}').expect(206)
    eventually(lambda: all(agent.stats()['bodies_hashed']
                           for agent in (site.core, site.edge)), 'the digests')
    site.cost()
    site.deploy()
    site.publish()
    site.check_cheap()


def test_body_of_another_size_does_not_wait_for_its_hash(t):
    tree, gate = Tree(t, '1s'), Gate()
    tree.files.put('/', noise(MIB))
    edge, = tree.chain('edge')
    tree.covered(edge)

    def in_two_parts(request, stream):
        stream.send(encode('HTTP/1.1 200 OK',
                           [FRESH, f'Content-Length: {MIB + 1}']))
        stream.send(noise(MIB, 1))
        gate.hold()
        stream.send(b'!')
    t.serve(in_two_parts)
    tree.publish('/')
    client = tree.begin(edge)
    head = client.head().expect(200)
    gate.open()
    same(client.body(head), noise(MIB, 1) + b'!')


def test_nothing_times_out_while_the_publisher_hashes(t):
    tree, body = Tree(t, '1s'), noise(2 * MIB)
    tree.files.put('/', body)
    impatient = {'agent': {'origin-timeout': '3s'}}
    edge = tree.add('edge', tree.add('core', tree.root, **impatient),
                    **impatient)
    tree.covered(edge)

    def slowly(request, stream):
        stream.send(encode('HTTP/1.1 200 OK',
                           [FRESH, f'Content-Length: {len(body)}']))
        time.sleep(4)
        stream.send(body)
    t.serve(slowly)
    tree.publish('/')
    client = tree.begin(edge)
    head = client.head().expect(200)
    same(client.body(head), body)
    same(edge.stats()['bodies_unchanged'], 1)


@cases(unchanged=False, changed=True)
def test_publishing_cuts_a_slow_download_only_if_it_changed(t, changes):
    site = Site(t, {'/file': 24 * MIB}, edge={'memory': '48M'},
                root=TINY, core=TINY)
    site.check()
    old = site.hashes['/file']
    client = site.tree.begin(site.edge, '/file')
    body, digest = client.content(client.head()), hashlib.sha256()
    digest.update(next(body))
    site.deploy()
    if changes:
        site.write('/file', 1)
    site.publish()
    site.edge.control('purge', urls=[url('/file')])
    with raises(Truncated) if changes else contextlib.nullcontext():
        for data in body:
            digest.update(data)
    same(digest.digest() == old, not changes)


def await_replicas(site, count):
    eventually(lambda: site.edge.stats()['replicas_received'] >= count,
               'the replicas')


def await_version(site, path):
    """Asks in a way that fetches nothing."""
    eventually(lambda: site.tree.get(
        site.edge, path, 'Cache-Control: only-if-cached', 'Range: bytes=-1'
    ).status == 206, f'the new {path}')


@cases(tag=({'tag': 'a'}, {'edge': DISK}),
       small_caches_above=({'prefix': url('/')}, {'root': TINY, 'core': TINY}))
def test_prefix_or_tag_replicates(t, selection, caches):
    site = Site(t, FILES, 'replicate', lease='1h', **caches)
    site.subscribe()
    site.cost()
    site.deploy()
    site.write('/small/0.bin', 1000)
    site.root.control('publish', **selection)
    await_replicas(site, len(FILES))
    for path in FILES:
        await_version(site, path)
    same(site.check(), 0, 'misses')
    # An agent whose base is only on disk fetches the changed file as well.
    within(site.cost(), 30 * KIB, 60 * KIB + KIB * len(FILES), 'bytes')


def test_only_what_a_prefix_covers_is_replicated(t):
    site = Site(t, {'/other.bin': KIB, **SMALL}, 'replicate', lease='1h')
    site.subscribe()
    for rounds in 1, 2:
        site.root.control('publish', prefix=url('/small/'))
        await_replicas(site, rounds * len(SMALL))
    same(site.root.stats()['replicas_sent'], 2 * len(SMALL))


def test_deployment_renews_small_files_that_are_only_invalidated(t):
    """The first 64 are left to their next requests."""
    site = Site(t, {f'/{i}.bin': KIB for i in range(80)}, lease='1h')
    site.subscribe()
    site.deploy()
    site.write('/79.bin', 1000)
    site.root.control('publish', prefix=url('/'))
    eventually(lambda: site.edge.stats()['bodies_unchanged'] == 15, 'renewals')
    same(site.check(), 64 + 1, 'misses')


@pytest.mark.soak
@cases('validate', 'invalidate', 'replicate')
def test_whole_site(t, mechanism):
    """Prints the figures of performance.md."""
    files = {f'/small/{i}.bin': 30 * KIB for i in range(9999)}
    files['/large.bin'] = 1024 * MIB
    disk = {'memory': '64M', 'disk': '4G'}
    site = Site(t, files, mechanism, lease='10s', root={'memory': '64M'},
                core=disk, edge=disk)
    site.check() if mechanism == 'validate' else site.subscribe()
    for restarts in False, True:
        if restarts:
            site.root.stop()
            site.root.start()
        site.cost()
        site.deploy()
        site.publish()
        if mechanism == 'replicate' and not restarts:
            await_replicas(site, len(files))
        site.check()
        cost, size = site.cost(), sum(files.values())
        print(f'{mechanism}, {restarts=}: {cost} bytes, {cost / size:.3%}')
        within(cost, 0, size // 100, 'bytes on a link')


@pytest.mark.soak
def test_large_file_that_came_in_two_tries_does_not_cross_again(t):
    """At the edge, it pushes its own record out of memory."""
    small = {'memory': '64M'}
    site = Site(t, {'/file': 1024 * MIB}, lease='5s', root=small, core=small,
                edge={**small, 'disk': '4G'})
    site.tree.get(site.edge, '/file', 'Range: bytes=0-9').expect(206)
    site.check()
    eventually(lambda: site.edge.stats()['bodies_hashed'], 'the digest')
    site.cost()
    site.deploy()
    site.publish()
    site.check()
    within(site.cost(), 0, 64 * KIB, 'bytes on a link')

# SPDX-License-Identifier: GPL-2.0-or-later
"""An origin with many objects, behind an agent with a disk.

The object /SIZE/NAME has SIZE bytes, which follow from its path and version.
"""
import collections
import zlib

from ..harness import FRESH, KIB, MIB, Reply, Resource, noise, same
from ..harness.agent import BUILD

STOCK = noise(9 * MIB)


def paths(count, size, name='o'):
    return [f'/{size}/{name}{n}' for n in range(count)]


def mixed(name='o'):
    """Objects kept whole, in one slice, and in several."""
    return [*paths(1, 0, name), *paths(12, 900, name),
            *paths(6, 100 * KIB, name), *paths(2, 2 * MIB + 77, name)]


class Shop:
    def __init__(self, t, disk='64M', memory='8M'):
        self.t = t
        self.versions = collections.Counter()
        self.cache = t.directory / 'cache'
        t.use_disk(disk)
        t.configure('cache', memory=memory)
        t.serve(self.answer)

    def body(self, path, version):
        start = zlib.crc32(f'{path} {version}'.encode()) % MIB
        return STOCK[start:start + int(path.split('/')[1])]

    def answer(self, request, stream):
        path = request.target
        if request.method == 'POST':
            return Reply(status=204)(request, stream)
        version = self.versions[path]
        group = path.split('/')[2].rstrip('0123456789')
        Resource(self.body(path, version), FRESH, f'Cache-Groups: "{group}"',
                 etag=f'"{version}"')(request, stream)

    def fetch(self, wanted):
        """Checks each body; returns the paths that troubled the origin."""
        missed = []
        for path in wanted:
            response = self.t.get(path=path)
            response.expect(200, self.body(path, self.versions[path]))
            if response.upstream:
                missed.append(path)
        return missed

    def expect_hits(self, wanted):
        same(self.fetch(wanted), [], 'misses')

    def stat(self, name):
        return self.t.agent.stats()[f'disk_{name}']

    def flush(self):
        """A purge completes after every write that was queued before it."""
        self.t.agent.control('purge', tag='no-such-tag')

    def stock(self, wanted):
        for path in wanted:
            self.fetch([path])
            self.flush()

    def resume(self):
        """Starts the agent if need be, and waits for its index."""
        self.flush()

    def restart(self):
        self.t.agent.stop()
        self.resume()

    def files(self):
        return sorted(self.cache.glob('tpot-*'))

    def bytes_on_disk(self):
        return sum(file.stat().st_blocks * 512 for file in self.files())


def preload(agent, **environment):
    """See host.c."""
    agent.environment.update(LD_PRELOAD=str(BUILD / 'selftests/host.so'),
                             ASAN_OPTIONS='verify_asan_link_order=0',
                             **environment)

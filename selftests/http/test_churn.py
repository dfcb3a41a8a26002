# SPDX-License-Identifier: GPL-2.0-or-later
"""Clients on every worker read, abandon and purge the same few objects, in a
cache too small for them. Whatever the interleaving, each body is all of one
version, and none is older than a change that had been acknowledged."""
import functools
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import product

from ..harness import (FRESH, KIB, MIB, SOAK, Reply, Resource, Truncated,
                       cases, noise, same)

CLIENTS = 8
STEPS = 300 if SOAK else 40
SIZES = (0, 900, 16 * KIB + 1, 300 * KIB, MIB, 3 * MIB + 5)
# Resumable, validated at each use, without a validator, and of unknown length.
KINDS = ('ranged', 'validated', 'plain', 'chunked')
PATHS = [f'/{kind}/{size}' for kind, size in product(KINDS, SIZES)]


@functools.cache
def stock():
    return noise(4 * MIB)


def body_of(path, version):
    return stock()[version:version + int(path.split('/')[2])]


class Site:
    """floors has the version that each path is known to have reached;
    invalidations counts the start and the end of each."""

    def __init__(self):
        self.versions = dict.fromkeys(PATHS, 1)
        self.floors = dict(self.versions)
        self.changing = threading.Lock()
        self.invalidations = 0

    def __call__(self, request, stream):
        if request.method == 'PUT':
            return Reply(status=204)(request, stream)
        kind, version = request.target.split('/')[1], \
            self.versions[request.target]
        body = body_of(request.target, version)
        fields = [f'Version: {version}', f'Surrogate-Key: {kind}',
                  'Cache-Control: no-cache' if kind == 'validated' else FRESH]
        if kind in ('ranged', 'validated'):
            resource = Resource(body, *fields, etag=f'"{version}"')
            return resource(request, stream)
        Reply(*fields, body=body,
              framing='chunked' if kind == 'chunked' else 'length')(
                  request, stream)


def invalidate(t, site, path, dice, changes):
    kind = path.split('/')[1]
    with site.changing:
        site.versions[path] += changes
        site.invalidations += 1
        way = dice.randrange(4)
        if way == 0:
            t.get(method='PUT', path=path, body=b'').expect(204)
        elif way == 1:
            t.agent.control('purge', urls=[t.url(path)])
        elif way == 2:
            t.agent.control('purge', prefix=t.url(f'/{kind}/'))
        else:
            t.agent.control('purge', tag=kind)
        site.floors[path] = site.versions[path]
        site.invalidations += 1


def read(t, site, path, dice):
    size, floor = int(path.split('/')[2]), site.floors[path]
    first, last = sorted(dice.randrange(size or 1) for _ in range(2))
    fields = [f'Range: bytes={first}-{last}'] if size and dice.random() < .4 \
        else []
    settled = site.invalidations // 2 * 2
    client = t.begin(*fields, path=path)
    response = client.head()
    assert response.status in (200, 206), response
    version = int(response['Version'])
    assert version >= floor, f'{path} is at {floor}, but got {response}'
    wanted = body_of(path, version)
    if response.status == 206:
        wanted = wanted[first:last + 1]
    got = bytearray()
    try:
        for piece in client.content(response):
            got += piece
    except Truncated:
        # Lost slices can't be had again if the origin has moved on, or if a
        # purge took them and no validator can tie new ones to the old.
        assert version < site.versions[path] or (
            not response['ETag'] and site.invalidations > settled), \
            f'{path} was cut: {response}'
        wanted = wanted[:len(got)]
    client.close()
    same(bytes(got), wanted, f'the body of {path}')


def behave(t, site, seed, changes):
    dice = random.Random(seed)
    for _ in range(STEPS):
        path, roll = dice.choice(PATHS), dice.random()
        if roll < .1:
            invalidate(t, site, path, dice, changes)
        elif roll < .25:
            client = t.begin(path=path)
            if roll < .2:
                client.head()
            client.reset()
        else:
            read(t, site, path, dice)


@cases(memory=('8M', False, 0), changing=('8M', False, 1),
       disk=('2M', True, 0), changing_on_disk=('2M', True, 1))
def test_every_body_is_whole_and_current(t, memory, disk, changes):
    t.configure('agent', workers=4)
    t.configure('cache', memory=memory)
    if disk:
        t.use_disk()
    site = Site()
    t.serve(site)
    assert t.agent
    with ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(lambda seed: behave(t, site, seed, changes),
                      range(CLIENTS)))
    assert t.agent.stats()['hits'], 'nothing was ever served from the cache'

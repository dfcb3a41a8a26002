# SPDX-License-Identifier: GPL-2.0-or-later
"""Measures the cluster and parallel access, with real agents."""
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ..harness import (FRESH, MIB, Client, Port, Reply, date, network, noise,
                       same)
from ..peers.common import Cluster, Shaped, add_proxy, begin, caches
from .parts import main

OBJECTS, WARM_UP, MEASURED = 5000, 40000, 4000
RATES = 1e6, 2e6, 4e6
BODY = noise(64 * MIB)
SHAPED_SIZE, SHAPED_RUNS = 40 * 10**6, 10


def lose_a_member(t, copy_rate):
    """Returns the hit rates before and after, and the most uneven share."""
    cluster = Cluster(t, 5, copy_rate=copy_rate).start()
    chance = random.Random(1)
    clients = [Client(member.port.number) for member in cluster.members[1:]]
    weights = [rank ** -0.8 for rank in range(1, OBJECTS + 1)]
    t.forward, owners = True, {}

    def hit_rate(count):
        before = len(t.origin.requests)
        for number in chance.choices(range(OBJECTS), weights, k=count):
            client = chance.choice(clients)
            client.send(t.request(path=f'/{number}'))
            owners.setdefault(number, caches(client.response().expect(200))[0])
        return 100 * (1 - (len(t.origin.requests) - before) / count)

    hit_rate(WARM_UP)
    before = hit_rate(MEASURED)
    shares = [list(owners.values()).count(member.name) * 5 / len(owners) - 1
              for member in cluster.members]
    cluster.members[0].kill()
    after = hit_rate(MEASURED)
    t.clients += clients
    return before, after, max(map(abs, shares))


def cluster(t, targets):
    t.serve(Reply(FRESH))
    lines = [['Five members', 'Hit rate', 'With one killed', 'Points lost',
              'Largest imbalance']]
    for name, copy_rate in ('Plain hashing', 0), ('With second copies', '10M'):
        before, after, uneven = lose_a_member(t, copy_rate)
        targets.at_most(f'{name}: the largest imbalance', uneven, 0.1)
        if copy_rate:
            targets.at_most(f'{name}: points lost', before - after, 3)
        lines.append([name, f'{before:.1f}%', f'{after:.1f}%',
                      f'{before - after:.1f}', f'{uneven:.1%}'])
    return lines


class Mirrors:
    """The origin is the slowest."""

    def __init__(self, t, bottleneck, slows):
        self.t = t
        self.files = [Shaped(BODY, FRESH, rate=rate, etag=f'"{rate}"',
                             modified=date(-10**6)) for rate in RATES]
        self.servers = [t.origin, t.add_origin(), t.add_origin()]
        self.urls = [f'http://127.0.0.1:{each.port}/' for each in self.servers]
        shared = [Shaped.Pace(bottleneck)] if bottleneck else []
        for server, file in zip(self.servers, self.files):
            file.fields[-1] = self.files[0].fields[-1]
            file.paces += shared
            server.serve(file)
        if slows:
            self.files[2].after, self.files[2].fault = 12e6, self.slow_down

    def slow_down(self, stream):
        self.files[2].paces[0].rate = 1e6

    def part(self, server, first, end):
        port = Port()
        port.number = self.servers[server].port
        client = begin(self.t, port, '/f', f'Range: bytes={first}-{end - 1}',
                       as_proxy=False)
        self.t.clients.append(client)
        return client.response().body

    def fastest(self):
        return self.part(2, 0, len(BODY))

    def history(self):
        cuts = [len(BODY) * sevenths // 7 for sevenths in (0, 1, 3, 7)]
        with ThreadPoolExecutor(3) as pool:
            return b''.join(pool.map(self.part, range(3), cuts, cuts[1:]))

    def aria2(self):
        # It counts the mirrors as one server, since they share an address.
        subprocess.run(['aria2c', '-q', '--no-conf', '--all-proxy=', '-s3',
                        '-x3', '-k1M', '--uri-selector=inorder',
                        '--file-allocation=none', '--allow-overwrite',
                        '-d', self.t.directory, '-o', 'aria2',
                        *(url + 'f' for url in self.urls)], check=True)
        return (self.t.directory / 'aria2').read_bytes()

    def tpotd(self):
        agent = add_proxy(self.t, 'a', **{'mirrors m': {
            'urls': ', '.join(self.urls)}}).start()
        self.t.clients.append(begin(self.t, agent.port, '/f'))
        return self.t.clients[-1].response().body

    def time(self, way):
        """Returns MB/s, and the share that was fetched twice."""
        began = time.monotonic()
        body = getattr(self, way)()
        seconds = time.monotonic() - began
        same(body, BODY)
        twice = sum(file.sent for file in self.files) / len(BODY) - 1
        return len(BODY) / seconds / 1e6, twice


def mirrors(t, targets):
    lines = [['MB/s', 'The fastest alone', 'Split by history', 'aria2',
              'tpotd', 'Fetched twice by tpotd']]
    for name, *weather in [('Steady', 0, False),
                           ('All share 4 MB/s', 4e6, False),
                           ('The fastest slows to 1 MB/s', 0, True)]:
        results = [Mirrors(t, *weather).time(way)
                   for way in ('fastest', 'history', 'aria2', 'tpotd')]
        (fastest, _), *_, (ours, twice) = results
        targets.at_least(f'{name}: speed over the fastest alone',
                         ours / fastest, 0.95)
        targets.at_most(f'{name}: the share fetched twice', twice, 0.05)
        if not any(weather):
            targets.at_least(f"{name}: speed over the mirrors' sum",
                             ours * 1e6 / sum(RATES), 0.9)
        lines.append([name, *(f'{rate:.2f}' for rate, _ in results),
                      f'{twice:.1%}'])
    return lines


def add_link(number):
    """Returns the address at its far end."""
    far = f'/proc/{os.getpid()}/fd/{network.namespaces["outside"]}'
    network.ip(f'link add m{number} type veth peer m{number} netns {far}\n'
               f'address add 10.2.{number}.1/24 dev m{number}\n'
               f'link set m{number} up')
    with network.outside():
        network.ip(f'address add 10.2.{number}.2/24 dev m{number}\n'
                   f'link set m{number} up')
    return f'10.2.{number}.2'


def shape(queue_ms):
    with network.outside():
        for number, rate in enumerate(RATES):
            subprocess.run(['tc', 'qdisc', 'replace', 'dev', f'm{number}',
                            'root', 'tbf', 'rate', f'{rate:.0f}bps', 'burst',
                            '32k', 'latency', f'{queue_ms}ms'], check=True)


def shaped(t, targets):
    body = BODY[:SHAPED_SIZE]
    file = Shaped(body, FRESH, modified=date(-10**6))

    def serve(request, stream):
        # Time for the origin's response to fill its link, as from afar.
        if request['Range'] == f'bytes={len(body) - 16384}-{len(body) - 1}':
            time.sleep(0.05)
        file(request, stream)

    servers = [network.add_server(t, add_link(number), serve)
               for number in range(len(RATES))]
    agent = add_proxy(t, 'a', **{'mirrors m': {
        'urls': ', '.join(f'http://{each.at}/' for each in servers)}}).start()
    t.forward = True

    def share(path):
        t.clients.append(client := Client(agent.port.number))
        began = time.monotonic()
        client.send(t.request(host=str(servers[0].at), path=path))
        got = list(client.content(client.head()))
        seconds = time.monotonic() - began
        same(b''.join(got), body)
        return len(body) / seconds / sum(RATES)

    lines = [["Each link's queue", 'Worst', 'Median', 'Best']]
    for queue_ms in 50, 400:
        shape(queue_ms)
        shares = [share(f'/{queue_ms}/{run}') for run in range(SHAPED_RUNS)]
        targets.at_least(f'the worst share of the links with {queue_ms} ms '
                         'queues', min(shares), 0.9)
        lines.append([f'{queue_ms} ms', *(f'{pick(shares):.1%}' for pick in (
            min, statistics.median, max))])
    return lines


with tempfile.TemporaryDirectory() as folder:
    network.enter(Path(folder))
    sys.exit(main('bench-peers', __doc__,
                  {'cluster': cluster, 'mirrors': mirrors, 'shaped': shaped}))

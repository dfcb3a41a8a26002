# SPDX-License-Identifier: GPL-2.0-or-later
"""What tpot-sim says, how fast, and whether real agents agree."""
import asyncio
import json
import os
import random
import re
import subprocess
import time

from ...harness.agent import BUILD
from ...harness.programs import start_nginx
from ...harness.tree import HOST, Tree, url

FIVE_MINUTES = '--duration', '5min', '--warmup', '0'
CONNECTIONS = 4
LOG_LINES = 5000000


def simulate(*arguments):
    return json.loads(subprocess.run(
        [BUILD / 'tpot-sim', '-j', *arguments], check=True,
        stdout=subprocess.PIPE).stdout)


def choice(t, targets):
    policies = simulate()['policies']
    ours = policies['spread']['bytes_per_second']
    for name, most in (('validate', 1), ('invalidate', 1), ('replicate', 1),
                       ('oracle', 1.05)):
        targets.at_most(f"SPREAD's bytes over those of {name}",
                        ours / policies[name]['bytes_per_second'], most)
    asked, validating = (policies[name]['upstream_requests_per_second']
                         for name in ('spread', 'validate'))
    targets.at_most("SPREAD's requests over those of validate",
                    asked / validating, 0.5)
    return [['Policy', 'KiB/s on all links', 'Relative to spread', 'Mean wait',
             'Requests/s upstream', 'Stale answers'],
            *([name, f'{p["bytes_per_second"] / 1024:,.0f}',
               f'{p["bytes_per_second"] / ours:.3f}',
               f'{1000 * p["mean_wait"]:.1f} ms',
               f'{p["upstream_requests_per_second"]:,.0f}',
               f'{p["stale_percent"]:.3g}%'] for name, p in policies.items())]


def write(root, name, size, age=0):
    (root / 'new').write_bytes(os.urandom(size))
    os.utime(root / 'new', (time.time() - age,) * 2)
    os.replace(root / 'new', root / name)


async def client(port, wanted):
    reader, writer = await asyncio.open_connection('127.0.0.1', port.number)
    while (name := await wanted.get()) is not None:
        writer.write(f'GET /{name} HTTP/1.1\r\nHost: {HOST}\r\n\r\n'.encode())
        head = await reader.readuntil(b'\r\n\r\n')
        assert head.startswith(b'HTTP/1.1 200'), head
        await reader.readexactly(int(re.search(rb'Length: (\d+)', head)[1]))
    writer.close()


async def play(events, tree, edges, root, sizes):
    """Returns how late the last event was."""
    queues = [asyncio.Queue() for _ in edges]
    clients = [asyncio.create_task(client(edge.port, wanted))
               for edge, wanted in zip(edges, queues)
               for _ in range(CONNECTIONS)]
    began, changed = time.monotonic(), []
    for kind, name, at, *edge in events:
        if float(at) > time.monotonic() - began or len(changed) > 20:
            if changed:
                tree.root.control('publish', urls=changed)
            changed = []
            await asyncio.sleep(float(at) - (time.monotonic() - began))
        if kind == 'update':
            write(root, name, sizes[name])
            changed.append(url(f'/{name}'))
        else:
            queues[int(edge[0])].put_nowait(name)
    for wanted in queues * CONNECTIONS:
        wanted.put_nowait(None)
    await asyncio.gather(*clients)
    return time.monotonic() - began - float(at)


def replay(t, targets):
    path = t.directory / 'events'
    said = simulate(*FIVE_MINUTES, '--only', 'spread', '--events',
                    path)['policies']['spread']
    events = [line.split() for line in path.read_text().splitlines()]
    root = start_nginx(t, 'access_log off; expires 1d;')
    sizes = {}
    for _, name, size, age in (e for e in events if e[0] == 'object'):
        sizes[name] = int(size)
        write(root, name, sizes[name], float(age))
    tree = Tree(t, lease=None, mechanism=None)
    room = {'agent': {'workers': 1}, 'cache': {'memory': '256M'}}
    tree.root.config['cache']['memory'] = '256M'
    parents = [tree.add(f'parent{n}', tree.root, **room) for n in range(2)]
    edges = [tree.add(f'edge{n}', parents[n // 4], **room) for n in range(8)]
    late = asyncio.run(play(events[len(sizes):], tree, edges, root, sizes))
    assert late < 3, f'the replay ended {late:.1f} s late'

    def total(agents, *names):
        return sum(stats[name] for stats in (a.stats() for a in agents)
                   for name in names)
    rows = [
        ('KiB/s on all links', said['bytes_per_second'] / 1024,
         total(parents + edges, 'upstream_bytes', 'upstream_bytes_sent',
               'channel_bytes_sent', 'channel_bytes_received') / 300 / 1024),
        ('Requests/s upstream', said['upstream_requests_per_second'],
         total(parents + edges, 'upstream_requests') / 300),
        ('Hits/s at the edges', said['hits'] / 300,
         total(edges, 'hits') / 300)]
    for name, sim, real in rows:
        targets.at_most(f'{name}: the difference from tpot-sim',
                        abs(real / sim - 1), 0.15)
    return [['First five minutes', 'tpot-sim', 'Real agents', 'Difference'],
            *([name, f'{sim:,.0f}', f'{real:,.0f}', f'{real / sim - 1:+.1%}']
              for name, sim, real in rows)]


def write_log(path):
    """An hour in Combined format: 100,000 URLs, a change in 1,000 lines."""
    dice = random.Random(1)
    names = dice.choices(range(100000), k=LOG_LINES,
                         weights=[n ** -0.8 for n in range(1, 100001)])
    sizes = [10000] * 100000
    with open(path, 'w') as log:
        for number, name in enumerate(names):
            second = number * 3600 // LOG_LINES
            sizes[name] += number % 1000 == 0
            log.write(f'192.0.2.{dice.randrange(256)} - - [10/Oct/2026:13:'
                      f'{second // 60:02}:{second % 60:02} +0000] "GET /files/'
                      f'{name}.bin HTTP/1.1" 200 {sizes[name]} "-" "curl/8"\n')


def logs(t, targets):
    path = t.directory / 'log'
    write_log(path)
    rows = [['Requests a second', 'The spread policy, on one core',
             'With reading or making the load', 'Every policy, on two cores']]
    for label, source in ('A log', [path]), ('The default load', []):
        began = time.monotonic()
        result = simulate(*source, '--only', 'spread')
        middle = time.monotonic()
        simulate(*source)
        times = (result['policies']['spread']['replay_seconds'],
                 middle - began, time.monotonic() - middle)
        targets.at_least(f'{label}: requests replayed in a second',
                         result['requests'] / times[0], 10**6)
        rows.append([label, *(f'{round(result["requests"] / each, -4):,.0f}'
                              for each in times)])
    return rows

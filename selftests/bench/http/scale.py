# SPDX-License-Identifier: GPL-2.0-or-later
"""What tpotd costs when there is a great deal of something."""
import contextlib
import re
import socket
import statistics
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Callable

from .rows import (KIB, MIB, NO_LIMIT, ROWS, compare, fill, get, load,
                   origin_counts)
from .servers import BUILD, Failure, Server, Storage, Tpotd, program

# What was measured, its value, its unit, and the most that it should be.
Figure = dict[str, Any]


def figure(title: str, value: float, unit: str, limit: Any = None) -> Figure:
    return {'title': title, 'value': value, 'unit': unit, 'limit': limit}


def start(origin: Server, storage: Storage) -> Tpotd:
    return Tpotd(origin.content, origin.port, storage)


def cpu_for_one(samples: Any) -> float:
    """In microseconds."""
    if isinstance(samples, str):
        raise Failure(samples)
    return 1e6 / float(statistics.median(s['per_cpu_second'] for s in samples))


def million(origin: Server, rounds: int, seconds: float) -> list[Figure]:
    storage, row = Storage(memory=4096), ROWS['hit-1k']
    with start(origin, storage) as few, start(origin, storage) as many:
        results = compare({'100,000': (few, replace(row, objects=100_000)),
                           '1,000,000': (many, replace(row, objects=10**6))},
                          origin, rounds, seconds)
    figures = [figure(f'CPU for a 1 KiB hit among {count} objects',
                      cpu_for_one(samples), 'µs')
               for count, samples in results.items()]
    return figures + [figure('CPU among 1,000,000, relative to 100,000',
                             figures[1]['value'] / figures[0]['value'],
                             'times', 1.2)]


def idle(origin: Server, rounds: int, seconds: float) -> list[Figure]:
    row, count = ROWS['hit-1k'], 10_000
    request = f'GET {row.prefix()}0 HTTP/1.1\r\nHost: bench.test\r\n\r\n'
    with start(origin, row.storage) as server, contextlib.ExitStack() as stack:
        fill(server, row, origin)
        before = server.memory('RssAnon')
        clients = []
        for _ in range(count):
            clients.append(stack.enter_context(
                socket.create_connection(('127.0.0.1', server.port), 30)))
            clients[-1].sendall(request.encode())
            if not clients[-1].recv(8 * KIB).startswith(b'HTTP/1.1 200'):
                raise Failure('a connection was not served')
        growth = server.memory('RssAnon') - before
        clients[0].sendall(request.encode())
        if not clients[0].recv(8 * KIB):
            raise Failure('the first connection did not stay open')
    return [figure('User-space memory for each of 10,000 idle connections',
                   growth / count, 'bytes', 2 * KIB)]


def download(server: Server, size: int) -> float:
    """Checks every byte; returns the seconds until the first."""
    content = server.content.read_bytes()
    began = time.monotonic()
    response = get(server, f'/fresh/{size}/stream')
    response.peek(1)
    first_byte = time.monotonic() - began
    for at in range(0, size, len(content)):
        if response.read(len(content)) != content[:size - at]:
            raise Failure(f'wrong bytes after {at}')
    return first_byte


def stream(origin: Server, rounds: int, seconds: float) -> list[Figure]:
    storage = Storage(memory=64, disk=8192)
    with start(origin, storage) as server:
        download(server, 2 * KIB)
        small = download(server, KIB)
        large = download(server, 5 * 1024 * MIB)
        excess = server.memory('VmHWM') / MIB - storage.memory
    return [figure('Peak memory over `memory = 64M` while a 5 GiB miss '
                   'streams to a client and the disk', excess, 'MiB', 64),
            figure('First byte of that miss', large * 1000, 'ms'),
            figure('First byte of a 1 KiB miss', small * 1000, 'ms')]


def crowded(origin: Server) -> Tpotd:
    """Among patterns of several shapes, only the very last matches."""
    shapes = ('h{}.example/*', '*.w{}.example/pool/*', 'bench.test/p{}/*',
              'bench.test/fresh/{}/*.deb', 'cdn*.c{}.example/*.deb')
    patterns = [shapes[n % 5].format(n // 5) for n in range(99_999)]
    patterns.append('bench.test/fresh/*')
    server = start(origin, ROWS['hit-1k'].storage)
    server.sites = [*(f'h{n}.example' for n in range(4095)), 'bench.test']
    server.rules = ''.join(
        f'[rule r{n}]\nkey = host-path\n'
        f'match = {", ".join(patterns[n:n + 25])}\n'
        for n in range(0, len(patterns), 25))
    return server


def instructions(server: Tpotd, origin: Server) -> float:
    """Of a hit, in user space. Unlike times, they don't depend on the load."""
    row, count = replace(ROWS['hit-1k'], objects=100, connections=1), 2000
    server.wrapper = (program('valgrind'), '--tool=callgrind',
                      '--instr-atstart=no', '--callgrind-out-file=counts')
    with server:
        def tell(*words: str) -> None:
            subprocess.run([program('vgdb'), f'--pid={server.process.pid}',
                            *words], check=True, capture_output=True)
        fill(server, row, origin)
        tell('instrumentation', 'on')
        load(server, row, row.prefix(), objects=row.objects, stride=1,
             connections=1, requests=count, seconds=600)
        tell('dump')
        counts = (server.directory / 'counts.1').read_text()
        server.process.terminate()
        server.process.wait()
    return int(re.findall(r'^totals: (\d+)', counts, re.M)[0]) / count


def sites(origin: Server, rounds: int, seconds: float) -> list[Figure]:
    row, among = ROWS['hit-1k'], '4,096 sites and 100,000 patterns'
    with start(origin, row.storage) as few, crowded(origin) as many:
        results = compare({'few': (few, row), 'many': (many, row)}, origin,
                          rounds, seconds)
    plain, among_many = map(cpu_for_one, results.values())
    least = instructions(start(origin, row.storage), origin)
    most = instructions(crowded(origin), origin)
    return [figure(f'CPU for a hit among {among}, relative to none',
                   among_many / plain, 'times', 1.2),
            figure('User-space work for a hit with no sites or patterns',
                   least, 'instructions'),
            figure(f'User-space work for a hit among {among}', most,
                   'instructions'),
            figure('User-space work among those, relative to none',
                   most / least, 'times', 1.2)]


def purge(origin: Server, rounds: int, seconds: float) -> list[Figure]:
    """The purge shares its core with the worker, as on a small router."""
    hot = replace(ROWS['hit-1k'], connections=1)
    cold = replace(ROWS['hit-1k'], name='cold', objects=350_000)

    def remove() -> float:
        time.sleep(0.1)
        began = time.monotonic()
        done = subprocess.run(
            [BUILD / 'tpotctl', '-s', server.directory / 'control', '-j',
             'purge', '--prefix', f'http://bench.test{cold.prefix()}'],
            capture_output=True, text=True)
        if str(cold.objects) not in done.stdout:
            raise Failure(f'the purge said: {done.stdout}{done.stderr}')
        return time.monotonic() - began

    def slowest_hit() -> float:
        return float(load(server, hot, hot.prefix(), objects=hot.objects,
                          stride=1, connections=1, requests=NO_LIMIT,
                          seconds=2)['max_us']) / 1000

    with start(origin, hot.storage) as server, ThreadPoolExecutor() as pool:
        for row in hot, cold:
            fill(server, row, origin)
        alone, before = slowest_hit(), origin_counts(origin)
        purging = pool.submit(remove)
        beside = slowest_hit()
        while not purging.done():
            beside = max(beside, slowest_hit())
        if origin_counts(origin) != before:
            raise Failure('the purge cost other objects their hits')
    return [figure('Purging 350,000 objects in memory, beside hits on the '
                   'same core', purging.result() * 1000, 'ms'),
            figure('The slowest hit during that purge', beside, 'ms', 10),
            figure('The slowest hit with no purge', alone, 'ms')]


SCALE: dict[str, Callable[[Server, int, float], list[Figure]]] = {
    function.__name__: function
    for function in (million, sites, purge, idle, stream)}

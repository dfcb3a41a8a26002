# SPDX-License-Identifier: GPL-2.0
"""What tpotd costs when there is a great deal of something."""
import contextlib
import socket
import statistics
import time
from dataclasses import replace
from typing import Any, Callable

from rows import KIB, MIB, ROWS, compare, fill, get
from servers import Failure, Server, Storage, Tpotd

# What was measured, its value, its unit, and the most that it should be.
Figure = dict[str, Any]


def figure(title: str, value: float, unit: str, limit: Any = None) -> Figure:
    return {'title': title, 'value': value, 'unit': unit, 'limit': limit}


def start(origin: Server, storage: Storage) -> Tpotd:
    return Tpotd(origin.content, origin.port, storage)


def million(origin: Server, rounds: int, seconds: float) -> list[Figure]:
    storage, row = Storage(memory=4096), ROWS['hit-1k']
    with start(origin, storage) as few, start(origin, storage) as many:
        results = compare({'100,000': (few, replace(row, objects=100_000)),
                           '1,000,000': (many, replace(row, objects=10**6))},
                          origin, rounds, seconds)
    figures = []
    for count, samples in results.items():
        if isinstance(samples, str):
            raise Failure(samples)
        rate = statistics.median(s['per_cpu_second'] for s in samples)
        figures.append(figure(f'CPU for a 1 KiB hit among {count} objects',
                              1e6 / rate, 'µs'))
    return figures + [figure('The second over the first',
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


SCALE: dict[str, Callable[[Server, int, float], list[Figure]]] = {
    function.__name__: function for function in (million, idle, stream)}

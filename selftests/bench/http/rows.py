# SPDX-License-Identifier: GPL-2.0-or-later
"""The rows in which servers are compared, and how one is measured."""
import http.client
import json
import re
import ssl
import subprocess
import sys
import time
from dataclasses import dataclass
from typing import Any

from .servers import BUILD, Failure, Server, Storage

KIB = 1024
MIB = 1024 * KIB
IN_MEMORY = Storage(memory=2048)
# Each disk row asks for ten times this much memory.
ON_DISK = Storage(memory=32, disk=2048)
# A prime, so that requests visit every object, in an order of their own.
STRIDE = 2654435761
NO_LIMIT = 1 << 31

Sample = dict[str, float]


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    target: float       # tpotd's requests per CPU-second over the best peer's
    size: int = KIB
    objects: int = 1000
    storage: Storage = IN_MEMORY
    connections: int = 64
    close: bool = False
    outcome: str = 'hit'
    streams: int = 0    # on each connection, over HTTP/2

    def prefix(self, round_number: int = 0) -> str:
        kind = 'stale' if self.outcome == 'validation' else 'fresh'
        batch = round_number if self.outcome == 'miss' else 0
        return f'/{kind}/{self.size}/{self.name}-{batch}-'


# Misses come last, so that what they leave in a cache burdens no other row.
ROWS = {row.name: row for row in (
    Row('hit-1k', '1 KiB, memory', 1.5),
    Row('hit-100k', '100 KiB, memory', 1.1, 100 * KIB, 320),
    Row('hit-10m', '10 MiB, memory', 1.1, 10 * MIB, 8, connections=8),
    Row('disk-100k', '100 KiB, disk', 1.1, 100 * KIB, 3200, ON_DISK),
    Row('disk-10m', '10 MiB, disk', 1.1, 10 * MIB, 32, ON_DISK, 8),
    Row('connect', 'Connection per request', 1.0, close=True),
    Row('validate', 'Validations', 1.0, outcome='validation'),
    Row('miss', 'Misses', 1.0, outcome='miss'),
)}


def get(server: Server, path: str) -> http.client.HTTPResponse:
    connection = http.client.HTTPConnection('127.0.0.1', server.port, 30)
    if server.way == 'tls':
        context = ssl.create_default_context(cafile=server.certificate)
        connection.connect()
        connection.sock = context.wrap_socket(connection.sock,
                                              server_hostname='bench.test')
    elif server.way != 'plain':
        connection.set_tunnel(server.way)
    connection.request('GET', path, headers={'Host': 'bench.test'})
    return connection.getresponse()


def origin_counts(origin: Server) -> list[int]:
    """Its 200s and its 304s so far."""
    return [int(count) for count in get(origin, '/count').read().split()]


def load(server: Server, row: Row, prefix: str, *, objects: int, stride: int,
         connections: int, requests: int, seconds: float) -> Any:
    arguments = (server.port, prefix, row.size, objects, stride, connections,
                 requests, int(seconds * 1000), int(row.close), server.way)
    done = subprocess.run([BUILD / 'bench/load', *map(str, arguments)],
                          capture_output=True, text=True)
    if done.returncode:
        raise Failure(done.stderr.strip())
    return json.loads(done.stdout)


def load_http2(server: Server, row: Row, seconds: float) -> Any:
    urls = server.write('urls', ''.join(
        f'https://bench.test{row.prefix()}{n * STRIDE % row.objects}\n'
        for n in range(row.objects)))
    report = subprocess.run([
        'h2load', '-i', urls, f'--connect-to=127.0.0.1:{server.port}',
        f'-c{row.connections}', f'-m{row.streams}',
        f'-D{seconds * 1000:.0f}ms',
        '--tls13-ciphers=TLS_AES_128_GCM_SHA256', '--groups=X25519',
        '-H', 'accept: */*'], capture_output=True, text=True).stdout
    found = re.search(r'protocol: h2\n.* (\d+) succeeded, 0 failed, 0 errored'
                      r'.* 0 3xx.*\((\d+)\) data', report, re.S)
    if not found or not 0 < int(found[1]) * row.size <= int(found[2]):
        raise Failure(f'h2load said:\n{report[-600:]}')
    return {'requests': int(found[1]), 'seconds': seconds, 'p99_us': 0}


def fill(server: Server, row: Row, origin: Server) -> None:
    """Asks for every object until the server holds them all, and then checks
    the bytes of one."""
    for _ in range(6 if server.is_cache else 1):
        before = origin_counts(origin)[0]
        load(server, row, row.prefix(), objects=row.objects, stride=1,
             connections=row.connections // 8 if row.storage.disk and
             row.size > KIB else row.connections,
             requests=row.objects, seconds=600)
        if origin_counts(origin)[0] == before:
            break
    if (get(server, row.prefix() + '0').read() !=
            server.content.read_bytes()[:row.size]):
        raise Failure('a wrong body')


def check_outcome(row: Row, requests: int, full: int, unchanged: int) -> None:
    """The origin's own counts tell what the requests really were."""
    seen = {'hit': requests - full - unchanged, 'validation': unchanged,
            'miss': full}[row.outcome]
    if abs(seen - requests) > requests / 100:
        raise Failure(f'{requests} requests, each meant to be a {row.outcome},'
                      f' cost the origin {full} 200s and {unchanged} 304s')


def measure(server: Server, row: Row, origin: Server, round_number: int,
            seconds: float) -> Sample:
    server.pin()
    counts, cpu = origin_counts(origin), server.cpu_seconds()
    result = load_http2(server, row, seconds) if row.streams else load(
        server, row, row.prefix(round_number), stride=STRIDE,
        objects=NO_LIMIT if row.outcome == 'miss' else row.objects,
        connections=row.connections, requests=NO_LIMIT, seconds=seconds)
    time.sleep(0.05)    # work that was put off is charged too
    cpu = server.cpu_seconds() - cpu
    if server.is_cache:
        check_outcome(row, result['requests'], *(
            now - then for now, then in zip(origin_counts(origin), counts)))
    return {'per_second': result['requests'] / result['seconds'],
            'per_cpu_second': result['requests'] / cpu,
            'p99_ms': result['p99_us'] / 1000}


def compare(entries: dict[str, tuple[Server, Row]], origin: Server,
            rounds: int, seconds: float) -> dict[str, Any]:
    """Interleaves the entries, starting each round with a different one.
    Gives each its samples, or the reason why it has none."""
    results: dict[str, Any] = {name: [] for name in entries}
    names = list(entries)
    for number in range(rounds + 1):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            if isinstance(results[name], str):
                continue
            server, row = entries[name]
            try:
                if number:
                    results[name].append(
                        measure(server, row, origin, number, seconds))
                else:
                    fill(server, row, origin)
            except (Failure, OSError, http.client.HTTPException) as failure:
                results[name] = str(failure)
                print(f'{row.name}, {name}: {failure}', file=sys.stderr)
        if not number and any(row.storage.disk for _, row in entries.values()):
            subprocess.run(['sync', '-f', origin.content])
    return results

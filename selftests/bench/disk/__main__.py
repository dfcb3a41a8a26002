# SPDX-License-Identifier: GPL-2.0-or-later
"""Measures tpotd with a million 1 KiB objects on its disk, and prints tables.
The agent has one core and 16 MiB of memory; the load has another core."""
import argparse
import json
import os
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..http.rows import KIB, Row, compare, get
from ..http.servers import (BUILD, LOAD_CPU, Failure, Floor, Server, Storage,
                            Tpotd)
from ..targets import Targets

STORAGE = Storage(memory=16, disk=4096)
MANY = Row('disk', '', 0, KIB, 10**6, STORAGE)
FEW = replace(MANY, objects=10**5)
ROUNDS = 5


def show(title: str, figure: str) -> None:
    print(f'| {title} | {figure} |', flush=True)


def control(server: Server, **request: Any) -> Any:
    with socket.socket(socket.AF_UNIX) as sock:
        sock.connect(str(server.directory / 'control'))
        sock.sendall(json.dumps(request).encode() + b'\n')
        return json.loads(sock.makefile().readline())['result']


def objects(server: Server) -> int:
    return control(server, command='show')['cache']['disk_objects']


def evict_from_page_cache(server: Server) -> None:
    for path in (server.directory / 'cache').iterdir():
        with open(path, 'rb') as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def restart(server: Server, how: signal.Signals, cold: bool) -> list[float]:
    """Seconds from the start to the first answer, and to a whole index."""
    server.process.send_signal(how)
    server.process.wait()
    if cold:
        evict_from_page_cache(server)
    began = time.monotonic()
    server.start()
    get(server, MANY.prefix() + '0').read()
    answered = time.monotonic() - began
    while objects(server) < MANY.objects:
        if time.monotonic() - began > 60:
            raise Failure('objects were lost in a restart')
        time.sleep(0.005)
    return [answered, time.monotonic() - began]


def measure_hits(few: Server, many: Server, origin: Server,
                 targets: Targets) -> None:
    results = compare({'100,000': (few, FEW), '1,000,000': (many, MANY)},
                      origin, ROUNDS, 1)
    medians = []
    for count, samples in results.items():
        if isinstance(samples, str):
            raise Failure(samples)
        costs = sorted(1e6 / sample['per_cpu_second'] for sample in samples)
        medians.append(statistics.median(costs))
        show(f'CPU for a hit among {count} objects',
             f'{medians[-1]:.2f} µs ({costs[0]:.2f} to {costs[-1]:.2f})')
    targets.at_most('CPU among 1,000,000, relative to 100,000',
                    medians[1] / medians[0], 1.2)


def measure_starts(many: Server, empty_memory: int, targets: Targets) -> None:
    for title, how, cold in (('kill -9', signal.SIGKILL, False),
                             ('a clean stop', signal.SIGTERM, False),
                             ('a reboot (no page cache)', signal.SIGTERM,
                              True)):
        answered, loaded = restart(many, how, cold)
        show(f'First answer, and whole index, after {title}',
             f'{answered:.2f} s, {loaded:.2f} s')
        targets.at_most(f'seconds to answer after {title}', answered, 1)
    each = (many.memory('RssAnon') - empty_memory) / MANY.objects
    show('Resident memory for each object', f'{each:.0f} bytes')
    targets.at_most('bytes of memory for each object', each, 100)


def measure_purges(many: Server) -> None:
    for prefix in '99999', '1', '':
        began = time.monotonic()
        result = control(many, command='purge',
                         prefix=f'http://bench.test{MANY.prefix()}{prefix}')
        show(f'Purge of a prefix with {result["purged"]:,} objects',
             f'{time.monotonic() - began:.2f} s')


def measure(directory: Path, targets: Targets) -> None:
    content = directory / 'content'
    content.write_bytes(os.urandom(8 * KIB))
    with (Floor(content, cpu=LOAD_CPU) as origin,
          Tpotd(content, origin.port, STORAGE) as few,
          Tpotd(content, origin.port, STORAGE) as many):
        print('| Measure | Figure |\n| --- | --- |')
        get(many, MANY.prefix() + '0').read()
        empty_memory = many.memory('RssAnon')
        measure_hits(few, many, origin, targets)
        measure_starts(many, empty_memory, targets)
        measure_purges(many)
    print(flush=True)
    subprocess.run([BUILD / 'bench/index', directory], check=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--directory', default='/var/tmp',
                        help='on a disk with 3 GiB free (default: /var/tmp)')
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    os.sched_setaffinity(0, {LOAD_CPU})
    targets = Targets()
    with tempfile.TemporaryDirectory(prefix='tpot-bench-',
                                     dir=options.directory) as directory:
        try:
            measure(Path(directory), targets)
        except Failure as failure:
            sys.exit(str(failure))
    return targets.report()


if __name__ == '__main__':
    sys.exit(main())

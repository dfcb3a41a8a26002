# SPDX-License-Identifier: GPL-2.0-or-later
"""Measures tpotd beside other caches: each on one core, the load on another.
Prints tables, and writes http.json and http.svg in $BUILD/bench."""
import argparse
import contextlib
import json
import os
import platform
import random
import re
import resource
import signal
import sys
import tempfile
from pathlib import Path
from typing import Any

from . import report
from .rows import MIB, ROWS, compare
from .scale import SCALE
from .servers import (BUILD, CPUS, LOAD_CPU, SERVERS, TREE, Failure, Floor,
                      Server, some_of)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, choices in ('rows', [*ROWS, *SCALE]), ('servers', [*SERVERS]):
        parser.add_argument(f'--{option}', type=some_of(choices),
                            default=choices, metavar='A,B',
                            help=f'some of: {", ".join(choices)}')
    parser.add_argument('--rounds', type=int, default=5)
    parser.add_argument('--seconds', type=float, default=1,
                        help='for each server in each round')
    parser.add_argument('--directory', default='/var/tmp',
                        help='on a disk with 16 GiB free (default: /var/tmp)')
    parser.add_argument('--publish', action='store_true',
                        help='also rewrite the figures in the manual')
    options = parser.parse_args()
    if options.rounds < 1 or options.seconds < 0.1:
        parser.error('needs a round of at least 0.1 seconds')
    if len(CPUS) < 2:
        parser.error('needs two cores')
    return options


def describe_machine() -> str:
    info = Path('/proc/cpuinfo').read_text()
    model = re.findall(r'model name\s*: (.*)', info) or [platform.machine()]
    kind = 'virtual cores' if ' hypervisor' in info else 'cores'
    memory = os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE')
    kernel = re.findall(r'\d+\.\d+', platform.release())[0]
    return (f'{model[0]}, {len(CPUS)} {kind}, {memory / 2**30:.0f} GiB, '
            f'Linux {kernel}')


def compare_servers(options: argparse.Namespace,
                    origin: Server) -> dict[str, Any]:
    rows = [ROWS[name] for name in options.rows if name in ROWS]
    results: dict[str, Any] = dict.fromkeys(row.name for row in rows)
    for storage in dict.fromkeys(row.storage for row in rows):
        with contextlib.ExitStack() as stack:
            servers = [stack.enter_context(
                SERVERS[name](origin.content, origin.port, storage))
                for name in options.servers]
            for row in (row for row in rows if row.storage == storage):
                print(f'{row.name}...', file=sys.stderr)
                results[row.name] = compare(
                    {server.name: (server, row) for server in servers
                     if row.outcome == 'hit' or not isinstance(server, Floor)},
                    origin, options.rounds, options.seconds)
    return results


def measure_scale(options: argparse.Namespace,
                  origin: Server) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name in SCALE:
        if name in options.rows and 'tpotd' in options.servers:
            print(f'{name}...', file=sys.stderr)
            try:
                results[name] = SCALE[name](origin, options.rounds,
                                            options.seconds)
            except (Failure, OSError) as failure:
                results[name] = str(failure)
                print(f'{name}: {failure}', file=sys.stderr)
    return results


def measure(options: argparse.Namespace) -> report.Results:
    results = {'machine': describe_machine(), 'rounds': options.rounds,
               'seconds': options.seconds, 'servers': {
                   name: SERVERS[name].version() for name in options.servers}}
    with tempfile.TemporaryDirectory(prefix='tpot-bench-',
                                     dir=options.directory) as directory:
        os.chmod(directory, 0o755)
        content = Path(directory, 'content')
        # With an odd length, a misplaced block shows in a body that repeats.
        content.write_bytes(random.Random(0).randbytes(10 * MIB + 1))
        with Floor(content, cpu=LOAD_CPU) as origin:
            return {**results, 'rows': compare_servers(options, origin),
                    'scale': measure_scale(options, origin)}


def main() -> int:
    options = parse_options()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    os.sched_setaffinity(0, {LOAD_CPU})
    try:
        results = measure(options)
    except Failure as failure:
        sys.exit(str(failure))
    print(report.markdown(results), flush=True)
    (BUILD / 'bench/http.json').write_text(json.dumps(results, indent=1))
    if results['rows']:
        report.plot(results, BUILD / 'bench/http.svg')
    if options.publish:
        report.publish(results, TREE / 'docs/reference/performance.md')
    return report.judge(results).report()


if __name__ == '__main__':
    sys.exit(main())

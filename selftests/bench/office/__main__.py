# SPDX-License-Identifier: GPL-2.0-or-later
"""An office's load: slow downloads, slow streams, and fast clients on a hot
set. Prints a table, and fails if tpotd misses a target."""
import argparse
import os
import random
import resource
import signal
import sys
import tempfile
from pathlib import Path
from typing import Iterator

from .. import parts
from ..http.rows import KIB, MIB
from ..http.servers import LOAD_CPU, SERVERS, Failure, Storage, some_of
from ..targets import Targets
from .day import Origin, Plan, Result, measure

NAMES = {'tpotd': 'tpotd', 'nginx': 'nginx', 'trafficserver': 'Traffic Server'}
# tpotd's defaults.
STORES = {'memory': Storage(256), 'disk': Storage(256, 10240)}
DESCRIPTORS = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
HITS, SPEED, PER_TRANSFER = 0.95, 0.8, 256 * KIB


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, choices in ('servers', [*NAMES]), ('stores', [*STORES]):
        parser.add_argument(f'--{option}', type=some_of(choices),
                            default=choices, metavar='A,B',
                            help=f'some of: {", ".join(choices)}')
    parser.add_argument('--scale', type=float, default=1,
                        help='times 2,000 downloads and 500 streams; try 10')
    parser.add_argument('--seconds', type=float, default=10,
                        help='of fast clients beside slow ones (default: 10)')
    parser.add_argument('--size', type=int, default=16,
                        help='of each download, in MiB (default: 16)')
    parser.add_argument('--link', type=int, default=1000,
                        help='Mbit/s that the downloads share at the origin '
                        '(default: 1000)')
    parser.add_argument('--directory', default='/var/tmp',
                        help='on a disk with 16 GiB free (default: /var/tmp)')
    parser.add_argument('--publish', action='store_true',
                        help='also rewrite the figures in the manual')
    options = parser.parse_args()
    if min(options.scale, options.seconds, options.size, options.link) <= 0:
        parser.error('needs positive numbers')
    return options


def broken(result: Result) -> int:
    return (result.outcomes.total() - result.outcomes['served'] -
            result.outcomes['shed'])


def memory_limit(result: Result, storage: Storage) -> int:
    transfers = result.outcomes.total() - result.outcomes['shed']
    return storage.memory * MIB + transfers * PER_TRANSFER


def misses(result: Result, storage: Storage) -> Iterator[str]:
    if broken(result):
        yield f'{broken(result)} transfers broke'
    if result.memory > memory_limit(result, storage):
        yield 'memory is over its limit'
    # The stated limit is 15/16 of the descriptors, and a transfer takes two.
    taken = result.outcomes.total() - result.outcomes['shed']
    if result.outcomes['shed'] and 2 * taken < DESCRIPTORS * 7 // 8:
        yield 'clients were shed below the limit'
    if result.trouble:
        yield 'the fast clients failed'
        return
    if min(result.busy_hits(), result.idle.hits) < HITS:
        yield f'the hot set kept under {HITS:.0%} of its hits'
    # At that limit the downloads alone fill the link, and keep a core busy.
    if result.speed(result.beside) < SPEED and not result.outcomes['shed']:
        yield f'fast clients kept under {SPEED:.0%} of their speed'


def cells(result: Result, storage: Storage) -> list[str]:
    fast = ['failed'] * 4 if result.trouble else [
        f'{result.busy_hits():.1%}', f'{result.idle.hits:.1%}',
        f'{result.speed(result.ramp):.0%}',
        f'{result.speed(result.beside):.0%} of '
        f'{result.alone.per_second:,.0f}/s']
    return [f'{broken(result):,}', f'{result.outcomes["shed"]:,}', *fast,
            f'{result.memory / MIB:,.0f} of '
            f'{memory_limit(result, storage) / MIB:,.0f}',
            f'{result.sockets / MIB:,.0f} of {result.host_sockets / MIB:,.0f}']


def describe(result: Result) -> str:
    return f'{dict(+result.outcomes)}; ' + (result.trouble or (
        f'hits a CPU-second: {result.alone.per_cpu_second:,.0f} alone, '
        f'{result.beside.per_cpu_second:,.0f} beside them'))


def run(name: str, storage: Storage, content: Path,
        options: argparse.Namespace) -> Result:
    # The load's sockets share this host's tcp_mem with the server's.
    buffer = 128 * KIB if options.scale <= 1 else 16 * KIB
    plan = Plan(round(2000 * options.scale), round(500 * options.scale),
                options.size * MIB, options.seconds, buffer)
    origin = Origin(content, cpu=LOAD_CPU)
    origin.link = options.link * 10**6 // 8
    origin.buffer = buffer
    with origin:
        server = SERVERS[name](content, origin.port, storage)
        server.connections = min(DESCRIPTORS, 1 << 17)
        with server:
            return measure(server, origin, plan)


def compare(content: Path, options: argparse.Namespace,
            targets: Targets) -> str:
    """Returns the table."""
    lines = [['Server', 'Aborted', 'Refused', 'Hits, busy half',
              'Hits, idle half', 'Speed, first 10 s', 'Speed, later',
              'Peak memory, MiB', 'Socket memory, MiB']]
    for store in options.stores:
        for name in options.servers:
            title, storage = f'{NAMES[name]}, {store}', STORES[store]
            try:
                result = run(name, storage, content, options)
                note = describe(result)
                lines.append([title, *cells(result, storage)])
                faults = list(misses(result, storage))
            except (Failure, OSError) as failure:
                note = str(failure)
                lines.append([title, *['failed'] * (len(lines[0]) - 1)])
                faults = [note]
            print(f'{title}: {note}', file=sys.stderr)
            if name == 'tpotd':
                targets.missed += [f'{title}: {fault}' for fault in faults]
    lines.append(['Target', '0', '', f'{HITS:.0%}', f'{HITS:.0%}', '',
                  f'{SPEED:.0%}', 'within it', ''])
    return parts.table(lines)


def main() -> int:
    options = parse_options()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    resource.setrlimit(resource.RLIMIT_NOFILE, (DESCRIPTORS, DESCRIPTORS))
    os.sched_setaffinity(0, {LOAD_CPU})
    targets = Targets()
    with tempfile.TemporaryDirectory(prefix='tpot-bench-',
                                     dir=options.directory) as directory:
        os.chmod(directory, 0o755)
        content = Path(directory, 'content')
        content.write_bytes(random.Random(0).randbytes(MIB + 1))
        text = compare(content, options, targets)
    print(text, flush=True)
    if options.publish:
        parts.publish('bench-office', f'x{options.scale:g}', text)
    return targets.report()


if __name__ == '__main__':
    sys.exit(main())

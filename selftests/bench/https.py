# SPDX-License-Identifier: GPL-2.0-or-later
"""Measures tpotd's TLS, HTTP/2 and splicing beside other servers: each on one
core, the load on another."""
import argparse
import contextlib
import os
import random
import signal
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..harness.fleet import Certificate
from . import parts
from .http import servers
from .http.__main__ import describe_machine
from .http.report import cell, label, values
from .http.rows import KIB, MIB, Row, compare
from .http.servers import (LOAD_CPU, Failure, Floor, Server, Storage,
                           program, some_of)
from .targets import Targets

METRIC = 'per_cpu_second'
MEMORY = Storage(memory=512)
HITS = (
    Row('tls-1k', '1 KiB hits, HTTP/1.1', 1.5),
    Row('h2-1k', '1 KiB hits, HTTP/2', 2, connections=16, streams=32),
    Row('tls-1m', '1 MiB hits, HTTP/1.1', 1.1, MIB, 32, connections=8),
    Row('h2-1m', '1 MiB hits, HTTP/2', 1.1, MIB, 32, connections=8, streams=2),
    Row('handshake', 'Full handshakes', 1, objects=100, connections=8,
        close=True))
SPLICES = (
    Row('splice-1k', '1 KiB exchanges', 1),
    Row('splice-1m', '1 MiB downloads', 1, MIB, 8, connections=8))


class Tpotd(servers.Tpotd):
    way = 'tls'

    def command(self) -> list[Any]:
        command = super().command()
        self.write('tpotd.conf', command[-1].read_text().replace(
            'listen =', f'certificate = {self.certificate}\nlisten-tls ='))
        return command


class Nginx(servers.Nginx):
    way = 'tls'

    def command(self) -> list[Any]:
        command = super().command()
        self.write('nginx.conf', command[-1].read_text().replace(
            ' deferred;', f' deferred ssl http2; ssl_protocols TLSv1.3; '
            f'ssl_certificate {self.certificate}; '
            f'ssl_certificate_key {self.certificate};'))
        return command


class TrafficServer(servers.TrafficServer):
    way = 'tls'

    def command(self) -> list[Any]:
        command = super().command()
        for file, old, new in (('records.config', ':ip-in', ':ssl:ip-in'),
                               ('remap.config', 'map http:', 'map https:')):
            self.write(file,
                       (self.directory / file).read_text().replace(old, new))
        self.write('ssl_multicert.config',
                   f'dest_ip=* ssl_cert_name={self.certificate}\n')
        return command


class Haproxy(Server):
    name, way, settings = 'haproxy', 'tls', 'haproxy.cfg'
    version_command = ('haproxy', '-v')

    def command(self) -> list[Any]:
        return [program('haproxy'), '-db', '-f', self.configure(self.settings)]


class H2o(Server):
    """It serves files, and is no cache."""
    name, way, is_cache = 'h2o', 'tls', False
    version_command = ('h2o', '-v')

    def parent_directory(self) -> Path:
        return Path('/dev/shm')

    def command(self) -> list[Any]:
        content = self.content.read_bytes()
        for row in HITS:
            for number in range(row.objects):
                file = self.directory / f'files{row.prefix()}{number}'
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content[:row.size])
        return [program('h2o'), '-c', self.configure('h2o.conf')]


class SplicingTpotd(servers.Tpotd):
    is_cache, sites = False, ()

    def command(self) -> list[Any]:
        self.way = f'127.0.0.1:{self.origin}'
        self.rules = (f'[proxy]\nlisten = 127.0.0.1:{self.port}\n'
                      f'connect-ports = {self.origin}\n')
        return super().command()


class CopyingHaproxy(Haproxy):
    way, is_cache, settings = 'plain', False, 'haproxy-tcp.cfg'


class SplicingHaproxy(CopyingHaproxy):
    name = 'haproxy-splice'

    def command(self) -> list[Any]:
        command = super().command()
        self.configure(self.settings, '\toption splice-auto\n')
        return command


# The first of each is measured against the rest, but for h2o.
PARTS = {'hits': (HITS, (Tpotd, Nginx, TrafficServer, Haproxy, H2o)),
         'splices': (SPLICES, (SplicingTpotd, CopyingHaproxy,
                               SplicingHaproxy))}


def lead(results: dict[str, Any]) -> float:
    ours, *others = (statistics.median(values(samples, METRIC) or [0])
                     for name, samples in results.items() if name != H2o.name)
    return ours / max(others) if others and max(others) else 0


def measure_part(rows: list[Row], kinds: list[Any], origin: Server,
                 options: argparse.Namespace, targets: Targets) -> str:
    lines = [['Requests per CPU-second',
              *(f'{label(kind.name)} {kind.version()}' for kind in kinds),
              'tpotd / best cache' if H2o in kinds else 'tpotd / best',
              'Target']]
    with contextlib.ExitStack() as stack:
        running = [stack.enter_context(kind(origin.content, origin.port,
                                            MEMORY)) for kind in kinds]
        for row in rows:
            print(f'{row.name}...', file=sys.stderr)
            results = compare({each.name: (each, row) for each in running},
                              origin, options.rounds, options.seconds)
            targets.at_least(f'{row.title}: the ratio', lead(results),
                             row.target)
            lines.append([row.title,
                          *(cell(each, METRIC) for each in results.values()),
                          f'{lead(results):.2f}', f'{row.target}'])
    return parts.table(lines)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    for option, choices in (('rows', [row.name for row in HITS + SPLICES]),
                            ('servers', [*(k.name for k in PARTS['hits'][1]),
                                         SplicingHaproxy.name])):
        parser.add_argument(f'--{option}', type=some_of(choices),
                            default=choices, metavar='A,B',
                            help=f'some of: {", ".join(choices)}')
    parser.add_argument('--rounds', type=int, default=5)
    parser.add_argument('--seconds', type=float, default=1)
    parser.add_argument('--publish', action='store_true',
                        help='also rewrite the figures in the manual')
    return parser.parse_args()


def make_content(directory: Path) -> Path:
    directory.chmod(0o755)
    own = Certificate.authority(directory).issue('own', 'bench.test')
    file = directory / 'bench.pem'
    file.touch(0o600)
    file.write_text(own.text + own.key_path.read_text() +
                    (directory / 'authority.pem').read_text())
    content = directory / 'content'
    content.write_bytes(random.Random(0).randbytes(MIB + KIB + 1))
    return content


def main() -> int:
    options, targets = parse_options(), Targets()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    print(describe_machine())
    os.sched_setaffinity(0, {LOAD_CPU})
    with tempfile.TemporaryDirectory(prefix='tpot-bench-') as directory, \
            Floor(make_content(Path(directory)), cpu=LOAD_CPU) as origin:
        for part, (rows, kinds) in PARTS.items():
            if not (picked := [r for r in rows if r.name in options.rows]):
                continue
            text = measure_part(
                picked, [k for k in kinds if k.name in options.servers],
                origin, options, targets)
            print(text, flush=True)
            if options.publish:
                parts.publish('bench-https', part, text)
    return targets.report()


if __name__ == '__main__':
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(str(failure))

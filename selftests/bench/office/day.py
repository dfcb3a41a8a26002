# SPDX-License-Identifier: GPL-2.0-or-later
"""Puts one server through an office's load, and measures how it does."""
import collections
import contextlib
import json
import os
import subprocess
import time
from dataclasses import astuple, dataclass, field, replace
from typing import Any, Iterator, Optional

from ..http.rows import (KIB, MIB, NO_LIMIT, STRIDE, Row, fill, load,
                         origin_counts)
from ..http.servers import BUILD, Failure, Server
from .memory import PeakMemory

# The hot set has two halves. Fast clients use one, and the other lies idle.
BUSY = Row('busy', '', 0, 100 * KIB, 500, connections=16)
IDLE = replace(BUSY, name='idle')
FILE_RATE = 15_000
STREAM_RATE = 4096      # CHUNK in office.h
# The slow clients all come within a second, and fill their buffers at the
# link's full speed. That takes about so long.
RAMP_SECONDS = 10
CLIENTS_PER_PROCESS = 5000


@dataclass(frozen=True)
class Plan:
    files: int
    streams: int
    file_size: int
    seconds: float
    buffer: int     # of each slow client's socket


@dataclass(frozen=True)
class Pace:
    per_second: float = 0
    per_cpu_second: float = 0
    hits: float = 0     # their share


@dataclass
class Result:
    outcomes: collections.Counter[str] = field(
        default_factory=collections.Counter)
    alone: Pace = Pace()
    ramp: Pace = Pace()
    beside: Pace = Pace()
    idle: Pace = Pace()
    memory: int = 0         # bytes at the peak, with the next
    sockets: int = 0        # the kernel's, for the server's sockets
    host_sockets: int = 0   # and for all, the load's included
    trouble: Optional[str] = None   # what stopped the fast clients

    def busy_hits(self) -> float:
        return min(self.ramp.hits, self.beside.hits)

    def speed(self, pace: Pace) -> float:
        return pace.per_second / self.alone.per_second


class Origin(Server):
    name = 'origin'
    link = 0    # bytes a second
    buffer = 0  # of each socket

    def command(self) -> list[Any]:
        return [BUILD / 'bench/origin', self.port, self.content, self.link,
                self.buffer]


@contextlib.contextmanager
def slow_clients(server: Server, plan: Plan, result: Result) -> Iterator[None]:
    stream_size = STREAM_RATE * int(RAMP_SECONDS + plan.seconds + 3)
    processes = []
    try:
        for prefix, size, count, rate in (
                ('/file', plan.file_size, plan.files, FILE_RATE),
                ('/stream', stream_size, plan.streams, MIB)):
            for first in range(0, count, CLIENTS_PER_PROCESS):
                arguments = (server.port, server.content, prefix, size, first,
                             min(CLIENTS_PER_PROCESS, count - first), rate,
                             plan.buffer)
                processes.append(subprocess.Popen(
                    [BUILD / 'bench/slow', *map(str, arguments)],
                    stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        yield
        for process in processes:
            process.stdin.close()
        for process in processes:
            if process.wait():
                raise Failure('the slow clients failed')
            result.outcomes.update(json.load(process.stdout))
    finally:
        for process in processes:
            process.kill()
            process.wait()


def ask(server: Server, origin: Server, row: Row, requests: int,
        seconds: float) -> Pace:
    server.pin()
    before, cpu = origin_counts(origin)[0], server.cpu_seconds()
    done = load(server, row, row.prefix(), objects=row.objects, stride=STRIDE,
                connections=row.connections, requests=requests,
                seconds=seconds)
    cpu, count = server.cpu_seconds() - cpu, done['requests']
    misses = origin_counts(origin)[0] - before
    return Pace(count / done['seconds'], count / cpu, 1 - misses / count)


def settles(server: Server) -> bool:
    """Waits while it finishes the downloads that its clients have left."""
    for _ in range(40):
        cpu = server.cpu_seconds()
        time.sleep(0.5)
        if server.cpu_seconds() - cpu < 0.005:
            os.sync()
            return True
    return False


def measure(server: Server, origin: Server, plan: Plan) -> Result:
    result = Result()
    for row in IDLE, BUSY:
        fill(server, row, origin)
        ask(server, origin, row, 3 * row.objects, 60)
    result.alone = ask(server, origin, BUSY, NO_LIMIT, plan.seconds / 2)
    with slow_clients(server, plan, result), PeakMemory(server) as memory:
        try:
            result.ramp = ask(server, origin, BUSY, NO_LIMIT, RAMP_SECONDS)
            result.beside = ask(server, origin, BUSY, NO_LIMIT, plan.seconds)
            result.idle = ask(server, origin, IDLE, IDLE.objects, 60)
        except (Failure, OSError) as failure:
            result.trouble = ' '.join(str(failure).splitlines()[:2])
    if server.process.poll() is not None:
        raise Failure(f'{server.name} exited')
    # A virtual machine's speed drifts, so that is measured on both sides.
    if not result.trouble and settles(server):
        after = ask(server, origin, BUSY, NO_LIMIT, plan.seconds / 2)
        result.alone = Pace(*(
            (one + other) / 2 for one, other in zip(astuple(result.alone),
                                                    astuple(after))))
    result.memory, result.sockets, result.host_sockets = memory.peak
    return result

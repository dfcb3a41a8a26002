# SPDX-License-Identifier: GPL-2.0-or-later
"""Measures multicast and the feed, with real agents on loopback."""
import itertools
import os
import random
import socket
import struct
import sys
import time
from pathlib import Path
from statistics import median

from ..cast.common import Feed, Fleet, await_count, group, set_weather
from ..harness import FRESH, MIB, Reply, noise, same
from .parts import main

OBJECTS, SIZE, ROUNDS = 24, 16 * MIB, 5
UDP_SEGMENT, BURST = 103, 32


def replicas(t, targets):
    fleet = Fleet(t, '10s', rate='40M')
    children = fleet.muster(20)
    lines = [['Loss at each child', "Parent's bytes / replica's size",
              'Target']]
    for loss, target in (0, 1.3), (5, 1.6):
        for child in children:
            set_weather(child, loss)
        ratio = fleet.replace(noise(10 * MIB, loss), children) / (10 * MIB)
        targets.at_most(f'bytes sent over size at {loss}% loss', ratio, target)
        lines.append([f'{loss}%', f'{ratio:.2f}', f'{target}'])
    return lines


def cpu_seconds(agent):
    return time.clock_gettime(~agent.process.pid << 3 | 2)


def backlog(address):
    """The bytes that wait in the socket which is bound there."""
    host, = struct.unpack('I', socket.inet_aton(address[0]))
    for line in Path('/proc/net/udp').read_text().splitlines():
        _, local, _, _, queues, *_ = line.split()
        if local == f'{host:08X}:{address[1]:04X}':
            return int(queues.split(':')[1], 16)
    raise AssertionError('the receiver has left the group')


def play(feed, receiver, packets, loss):
    """As fast as the receiver takes them, many in one call."""
    sock, address = feed.socket()
    dice = random.Random(0)
    kept = [packet for packet in packets if dice.random() * 100 >= loss]
    bursts = []
    for size, alike in itertools.groupby(kept, len):
        alike = list(alike)
        bursts += [(size, b''.join(alike[at:at + BURST]))
                   for at in range(0, len(alike), BURST)]
    began, before = time.monotonic(), cpu_seconds(receiver)
    for number, (size, burst) in enumerate(bursts):
        while number % 8 == 0 and backlog(address) > 2 * MIB:
            time.sleep(0.001)
        sock.sendmsg([burst], [(socket.SOL_UDP, UDP_SEGMENT,
                                struct.pack('H', size))], 0, address)
    await_count(receiver, 'feed_stored', OBJECTS)
    seconds, busy = time.monotonic() - began, cpu_seconds(receiver) - before
    same(feed.get(receiver, f'/{OBJECTS - 1}').body, noise(SIZE))
    gigabits = OBJECTS * SIZE * 8 / 1e9
    return gigabits / seconds, gigabits / busy


def feed(t, targets):
    """A recording is played, since a live master is slower than a receiver."""
    t.serve(Reply(FRESH, body=noise(SIZE)))
    feed = Feed(t, rate='400M')
    packets = feed.record(*(f'/{number}' for number in range(OBJECTS)))
    feed.master.stop()
    *_, own = cpus = sorted(os.sched_getaffinity(0))
    lines = [['Loss', 'Gbit/s stored', 'Range',
              "Gbit for each second of the receiver's CPU"]]
    for loss in 0, 5:
        rounds = []
        for _ in range(ROUNDS):
            feed.group = group()
            os.sched_setaffinity(0, {own})
            receiver = feed.receiver(True, is_sheltered=True)
            os.sched_setaffinity(0, {cpus[0]})
            rounds.append(play(feed, receiver, packets, loss))
            receiver.stop()
        rates, per_cpu = zip(*rounds)
        targets.at_least(f'Gbit/s stored at {loss}% loss', median(rates), 1)
        lines.append([f'{loss}%', f'{median(rates):.2f}',
                      f'{min(rates):.2f} to {max(rates):.2f}',
                      f'{median(per_cpu):.2f}'])
    os.sched_setaffinity(0, cpus)
    return lines


sys.exit(main('bench-cast', __doc__, {'replicas': replicas, 'feed': feed}))

# SPDX-License-Identifier: GPL-2.0-or-later
"""A long, narrow link between harness.network's router and its public hosts.
Not every kernel has netem, so a process holds the packets back."""
import collections
import fcntl
import os
import select
import signal
import struct
import subprocess
import time
from pathlib import Path

from ...harness.network import OWN, ip, outside
from ...registries.hosts import SYSTEM_PATH

TUNSETIFF, IFF_TUN, IFF_NO_PI = 0x400454ca, 0x1, 0x1000


def add_end(place, megabits, *networks):
    with outside(place):
        fd = os.open('/dev/net/tun', os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(fd, TUNSETIFF,
                    struct.pack('16sH22x', b'far', IFF_TUN | IFF_NO_PI))
        Path('/proc/sys/net/ipv6/conf/far/disable_ipv6').write_text('1')
        # No cache is to start with what another's connections learnt.
        Path('/proc/sys/net/ipv4/tcp_no_metrics_save').write_text('1')
        ip('link set far txqueuelen 10000 up\n' + ''.join(
            f'route replace {each}\n' for each in networks))
        subprocess.run(['tc', 'qdisc', 'add', 'dev', 'far', 'root', 'tbf',
                        'rate', f'{megabits}mbit', 'burst', '64k', 'latency',
                        '100ms'], check=True, env={'PATH': SYSTEM_PATH})
    return fd


def carry(near, far, delay):
    line, parent = collections.deque(), os.getppid()
    while os.getppid() == parent:
        wait = max(line[0][0] - time.monotonic(), 0) if line else 1
        for fd in select.select([near, far], [], [], wait)[0]:
            try:
                for _ in range(64):
                    line.append((time.monotonic() + delay, near + far - fd,
                                 os.read(fd, 2048)))
            except BlockingIOError:
                pass
        while line and line[0][0] <= time.monotonic():
            os.write(*line.popleft()[1:])


def lay(t, round_trip, megabits):
    near = add_end('here', megabits, f'203.0.113.0/24 dev far src {OWN}')
    far = add_end('outside', megabits, f'{OWN} dev far', '10.1.0.0/24 dev far')
    if not (child := os.fork()):
        try:
            carry(near, far, round_trip / 2)
        finally:
            os._exit(1)
    t.cleanups += [lambda: os.kill(child, signal.SIGKILL),
                   lambda: os.waitpid(child, 0)]


def bytes_carried():
    """In both directions, with IP's headers."""
    table = Path('/proc/thread-self/net/dev').read_text()
    counts = table.partition('far:')[2].split()
    return int(counts[0]) + int(counts[8])

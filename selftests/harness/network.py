# SPDX-License-Identifier: GPL-2.0-or-later
"""Addresses other than loopback, in namespaces of the test's own.

    here                               outside
    OWN          198.51.100.1/24 ----- 198.51.100.2   ON_LINK
    OWN_PRIVATE  10.0.0.1/24           10.0.0.2, 3    PRIVATE, PRIVATE_2
    OWN_6        2001:db8:1::1/64      2001:db8:1::2  ON_LINK_6
                                       203.0.113.2, 3 PUBLIC, PUBLIC_2
                                       192.0.2.2      BEYOND_PPP
                                       fd00:0:0:N::M  for N and M of 1 and 2
                                       lan
                 10.1.0.1/24 --------- 10.1.0.2       ROUTED

PUBLIC is behind a gateway, and BEYOND_PPP behind a default route without one.
This host is ROUTED's router. A test asks for the fixture `namespaces`, which
calls enter(). Nothing here can reach the real network.
"""
import contextlib
import ctypes
import errno
import itertools
import os
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path
from typing import Any, Iterator

from .check import PATIENCE
from .wire import Client

OWN, OWN_PRIVATE, OWN_6 = '198.51.100.1', '10.0.0.1', '2001:db8:1::1'
ON_LINK, ON_LINK_6 = '198.51.100.2', '2001:db8:1::2'
PRIVATE, PRIVATE_2 = '10.0.0.2', '10.0.0.3'
PUBLIC, PUBLIC_2, BEYOND_PPP = '203.0.113.2', '203.0.113.3', '192.0.2.2'
ROUTED = '10.1.0.2'

CLONE_NEWNS, CLONE_NEWUSER, CLONE_NEWNET = 0x20000, 0x10000000, 0x40000000
# Linux takes a second to notice a veth come up if its peer has the same index.
HERE = f'''
link set lo up
link add out index 10 type veth peer name in netns %(outside)s
link add lan index 11 type veth peer name in netns %(lan)s
address add 10.1.0.1/24 dev lan
link set lan up
address add {OWN}/24 dev out
address add {OWN_PRIVATE}/24 dev out
address add {OWN_6}/64 dev out
link set out up
route add 203.0.113.0/24 via {ON_LINK}
route add default dev out
route add fd00::/16 via {ON_LINK_6}
'''
OUTSIDE = '\n'.join([
    'link set lo up',
    *(f'address add {address} dev in' for address in (
        f'{ON_LINK}/24', f'{PRIVATE}/24', f'{PRIVATE_2}/24', PUBLIC, PUBLIC_2,
        BEYOND_PPP, f'{ON_LINK_6}/64',
        *(f'fd00:0:0:{n}::{m}' for n in (1, 2) for m in (1, 2)))),
    'link set in up', f'route add default via {OWN}'])
LAN = f'''
address add {ROUTED}/24 dev in
link set in up
route add default via 10.1.0.1
'''

A, CNAME, AAAA = 1, 5, 28
SERVFAIL, NXDOMAIN = 2, 3
# What the DNS says: a name's one address, None for a server failure, or a
# function that is given each Query.
names: dict[str, Any] = {}
namespaces: dict[str, int] = {}
ports = itertools.count(20000)
libc = ctypes.CDLL(None, use_errno=True)


def ip(commands: str) -> None:
    subprocess.run(['ip', '-batch', '-'], input=commands, text=True,
                   check=True, env={'PATH': os.defpath + ':/usr/sbin:/sbin'})


def move_to(name: str) -> None:
    if libc.setns(namespaces[name], CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), 'setns')


@contextlib.contextmanager
def outside(name: str = 'outside') -> Iterator[None]:
    """The sockets and processes that this thread makes meanwhile are there."""
    move_to(name)
    try:
        yield
    finally:
        move_to('here')


def record(kind: int, ttl: int, data: bytes, owner: str = '') -> bytes:
    """With no owner, it is of the name that was asked for."""
    return ((encode_name(owner) if owner else b'\xc0\x0c') +
            struct.pack('!HHIH', kind, 1, ttl, len(data)) + data)


def encode_name(name: str) -> bytes:
    return b''.join(bytes([len(label)]) + label.encode()
                    for label in [*name.split('.'), ''])


class Query:
    def __init__(self, sock: socket.socket) -> None:
        self.sock = sock
        self.packet, self.client = sock.recvfrom(512)
        end, labels = 12, []
        while length := self.packet[end]:
            labels.append(self.packet[end + 1:end + 1 + length].decode())
            end += 1 + length
        self.name = '.'.join(labels).lower()
        self.kind = int.from_bytes(self.packet[end + 1:end + 3], 'big')
        self.question = self.packet[12:end + 5]

    def reply(self, *records: bytes, code: int = 0) -> None:
        self.sock.sendto(
            self.packet[:2] +
            struct.pack('!5H', 0x8180 | code, 1, len(records), 0, 0) +
            self.question + b''.join(records), self.client)

    def records(self, *addresses: str, ttl: int = 1,
                owner: str = '') -> list[bytes]:
        """For those that are of the family that was asked for."""
        family = socket.AF_INET if self.kind == A else socket.AF_INET6
        return [record(self.kind, ttl, socket.inet_pton(family, each), owner)
                for each in addresses if (':' in each) == (self.kind == AAAA)]

    def give(self, *addresses: str, ttl: int = 1) -> None:
        self.reply(*self.records(*addresses, ttl=ttl))


def answer_queries(sock: socket.socket) -> None:
    while True:
        query = Query(sock)
        entry = names.get(query.name, '')
        if callable(entry):
            entry(query)
        elif entry:
            query.give(entry)
        else:
            query.reply(code=SERVFAIL if entry is None else NXDOMAIN)


def start_dns(folder: Path) -> None:
    file = folder / 'resolv.conf'
    file.write_text('nameserver 127.0.0.1\n')
    subprocess.run(['mount', '--bind', file, '/etc/resolv.conf'], check=True)
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
    sock.bind(('127.0.0.1', 53))
    threading.Thread(target=answer_queries, args=(sock,), daemon=True).start()


def unshare(flags: int) -> None:
    if libc.unshare(flags):
        raise OSError(ctypes.get_errno(), 'unshare')


def await_ipv6() -> None:
    """It takes a moment to notice that the link is up, and much longer while
    the kernel is busy removing other tests' namespaces."""
    deadline = time.monotonic() + 6 * PATIENCE
    while time.monotonic() < deadline:
        with socket.socket(socket.AF_INET6) as sock:
            sock.settimeout(1.5)
            if sock.connect_ex((ON_LINK_6, 1)) == errno.ECONNREFUSED:
                return
        for name, link in ('here', 'out'), ('outside', 'in'):
            with outside(name):
                ip(f'neighbour flush dev {link}')
        time.sleep(0.1)
    raise AssertionError('IPv6 did not come up')


def enter(folder: Path) -> None:
    """Moves this process, which must have one thread, into new namespaces for
    good, as their root, and builds the network. The folder is for
    its files."""
    user, group = os.geteuid(), os.getegid()
    unshare(CLONE_NEWUSER | CLONE_NEWNS)
    Path('/proc/self/setgroups').write_text('deny')
    Path('/proc/self/uid_map').write_text(f'0 {user} 1')
    Path('/proc/self/gid_map').write_text(f'0 {group} 1')
    for name in 'outside', 'lan', 'here':
        unshare(CLONE_NEWNET)
        namespaces[name] = os.open('/proc/thread-self/ns/net', os.O_RDONLY)
        Path('/proc/sys/net/ipv6/conf/default/accept_dad').write_text('0')
    Path('/proc/sys/net/ipv4/ip_forward').write_text('1')
    ip(HERE % {name: f'/proc/{os.getpid()}/fd/{fd}'
               for name, fd in namespaces.items()})
    with outside():
        ip(OUTSIDE)
    with outside('lan'):
        ip(LAN)
    await_ipv6()
    start_dns(folder)


class Endpoint:
    """An address, with a port that nothing else has."""

    def __init__(self, host: str, number: int = 0) -> None:
        self.host, self.number = host, number or next(ports)

    def __str__(self) -> str:
        host = f'[{self.host}]' if ':' in self.host else self.host
        return f'{host}:{self.number}'


class Visitor(Client):
    """A client on another host, with that address."""

    def __init__(self, t: Any, source: str, server: Endpoint,
                 **options: Any) -> None:
        super().__init__(server.number, server.host, t.transcript, source,
                         **options)
        t.clients.append(self)

    def dial(self) -> socket.socket:
        with outside('lan' if self.source == ROUTED else 'outside'):
            return super().dial()


def add_server(t: Any, host: str, *handlers: Any, port: int = 0) -> Any:
    """An origin on whichever side has that address, which is its .at."""
    at = Endpoint(host, port)
    is_here = host in (OWN, OWN_PRIVATE, OWN_6, '0.0.0.0', '127.0.0.1')
    with contextlib.nullcontext() if is_here else outside():
        origin = t.add_origin(host, at.number)
    origin.at = at
    origin.serve(*handlers)
    return origin

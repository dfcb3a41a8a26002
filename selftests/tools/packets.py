# SPDX-License-Identifier: GPL-2.0-or-later
"""Builds TPOT's packets, without the C code, and writes capture files."""
import struct
from ipaddress import ip_address
from typing import Callable, Iterable

FIN, SYN, RST, ACK = 1, 2, 4, 16
MSS = bytes([2, 4, 5, 180])
NOP = b'\1'
DATA, PROBE, REPLY = 0x10, 0x11, 0x12

End = tuple[str, int]
Timed = tuple[float, bytes]


def packed(address: str) -> bytes:
    return ip_address(address).packed


def ip(source: str, dest: str, protocol: int, body: bytes) -> bytes:
    if ':' in source:
        header = struct.pack('!IHBB', 6 << 28, len(body), protocol, 64)
    else:
        header = struct.pack('!BBHIBBH', 0x45, 0, 20 + len(body), 0, 64,
                             protocol, 0)
    return header + packed(source) + packed(dest) + body


def tcp(source: End, dest: End, flags: int, seq: int = 1,
        options: bytes = b'', data: bytes = b'') -> bytes:
    header = struct.pack('!HHIIBBHI', source[1], dest[1], seq, 0,
                         20 + len(options) << 2, flags, 65535, 0)
    return ip(source[0], dest[0], 6, header + options + data)


def digest(end: End, more: bytes = b'') -> bytes:
    value = 2166136261
    for byte in packed(end[0]) + end[1].to_bytes(2, 'big') + more:
        value = (value ^ byte) * 16777619 % 2**32
    return ((value >> 16 ^ value) & 0xffff).to_bytes(2, 'big')


def option(body: bytes) -> bytes:
    return bytes([253, 4 + len(body), 0x54, 0x50]) + body


def offer(source: End, origin: End, seq: int = 1) -> bytes:
    return option(digest(source) + digest(origin, seq.to_bytes(4, 'big')))


def answer(proxy: str, seen: End) -> bytes:
    if ':' in proxy:
        return option(packed(proxy))
    return option(packed(proxy) + packed(seen[0]) +
                  struct.pack('!H2x', seen[1]))


def ipip(source: str, dest: str, inner: bytes) -> bytes:
    return ip(source, dest, 41 if ':' in source else 4, inner)


def message(source: str, dest: str, kind: int, body: bytes, flags: int = 0,
            seen: End = ('0.0.0.0', 0), port: int = 5450) -> bytes:
    body = struct.pack('!BBH', kind, flags, seen[1]) + packed(seen[0]) + body
    return ip(source, dest, 17,
              struct.pack('!HHHH', port, port, 8 + len(body), 0) + body)


def ethertype(packet: bytes) -> bytes:
    return b'\x86\xdd' if packet[0] >> 4 == 6 else b'\x08\x00'


# By name: the link type's number in a file, and how it frames a packet.
LINKS: dict[str, tuple[int, Callable[[bytes], bytes]]] = {
    'raw': (101, lambda p: p),
    'null': (0, lambda p: bytes(4) + p),
    'ethernet': (1, lambda p: bytes(12) + ethertype(p) + p.ljust(46, b'\0')),
    'vlan': (1, lambda p: bytes(12) + b'\x81\0\0\7' + ethertype(p) + p),
    'qinq': (1, lambda p: bytes(12) + b'\x88\xa8\0\1\x81\0\0\7' +
             ethertype(p) + p),
    'pppoe': (1, lambda p: bytes(12) + b'\x88\x64\x11\0\0\1' +
              struct.pack('!HH', len(p) + 2,
                          0x57 if p[0] >> 4 == 6 else 0x21) + p),
    'mpls': (1, lambda p: bytes(12) + b'\x88\x47\0\1\0\x40\0\2\1\x40' + p),
    'cooked': (113, lambda p: bytes(14) + ethertype(p) + p),
    'cooked2': (276, lambda p: ethertype(p) + bytes(18) + p),
}


def pcap(packets: Iterable[Timed], link: str = 'raw',
         snap: int = 65535) -> bytes:
    number, framed = LINKS[link]
    parts = [struct.pack('<IHH8xII', 0xa1b2c3d4, 2, 4, snap, number)]
    for time, packet in packets:
        frame = framed(packet)
        parts += [struct.pack('<IIII', *divmod(round(time * 1e6), 10**6),
                              len(frame[:snap]), len(frame)), frame[:snap]]
    return b''.join(parts)


def block(kind: int, body: bytes) -> bytes:
    body += bytes(-len(body) % 4)
    size = struct.pack('<I', len(body) + 12)
    return struct.pack('<I', kind) + size + body + size


def pcapng(packets: Iterable[Timed], link: str = 'raw') -> bytes:
    number, framed = LINKS[link]
    parts = [block(0x0a0d0d0a, struct.pack('<IHHq', 0x1a2b3c4d, 1, 0, -1)),
             block(1, struct.pack('<HHI', number, 0, 65535))]
    for time, packet in packets:
        frame = framed(packet)
        parts.append(block(6, struct.pack(
            '<IIIII', 0, *divmod(round(time * 1e6), 2**32), len(frame),
            len(frame)) + frame))
    return b''.join(parts)

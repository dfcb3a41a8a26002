#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0-or-later
"""Sends hand-made packets from a test's node, by docs/internals/wire.md.

Usage: craft.py WHAT ARGUMENT...; each WHAT is a function below.
"""

import random
import socket
import struct
import sys

FIN, SYN, RST, ACK = 1, 2, 4, 16
UDP_PORT = 5450


def family(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def packed(address):
    return socket.inet_pton(family(address), address)


def checksum(data):
    data += b"\0" * (len(data) % 2)
    total = sum(struct.unpack(f"!{len(data) // 2}H", data))
    while total >> 16:
        total = (total & 0xffff) + (total >> 16)
    return struct.pack("!H", ~total & 0xffff)


def ip(source, target, protocol, payload):
    ends = packed(source) + packed(target)
    if family(source) == socket.AF_INET6:
        return struct.pack("!IHBB", 6 << 28, len(payload), protocol,
                           64) + ends + payload
    head = struct.pack("!BBHIBB", 0x45, 0, 20 + len(payload), 0x4000, 64,
                       protocol)
    return head + checksum(head + ends) + ends + payload


def tcp(source, sport, target, dport, flags, seq=1, ack=1, options=b""):
    options += b"\1" * (-len(options) % 4)
    head = struct.pack("!HHIIBBH", sport, dport, seq, ack,
                       (20 + len(options)) << 2, flags, 8192)
    tail = b"\0\0" + options
    pseudo = packed(source) + packed(target) + struct.pack(
        "!HH", 6, 20 + len(options))
    return ip(source, target, 6, head + checksum(pseudo + head + tail) + tail)


def digest(data):
    value = 2166136261
    for byte in data:
        value = (value ^ byte) * 16777619 & 0xffffffff
    return struct.pack("!H", (value >> 16 ^ value) & 0xffff)


def offer(source, sport, target, dport, seq):
    return (b"\xfd\x08\x54\x50" +
            digest(packed(source) + struct.pack("!H", sport)) +
            digest(packed(target) + struct.pack("!HI", dport, seq)))


def answer(proxy, source, sport):
    body = packed(proxy)
    if family(proxy) == socket.AF_INET:
        body += packed(source) + struct.pack("!HH", sport, 0)
    return bytes([253, 4 + len(body)]) + b"\x54\x50" + body


def send(target, *packets):
    with socket.socket(family(target), socket.SOCK_RAW, 255) as raw:
        for packet in packets:
            raw.sendto(packet, (target, 0))


def send_udp(target, *payloads):
    with socket.socket(family(target), socket.SOCK_DGRAM) as udp:
        for payload in payloads:
            udp.sendto(payload, (target, UDP_PORT))


def send_wrapped(sender, proxy, *packets):
    """Sends each packet through both kinds of tunnel."""
    protocol = 41 if family(proxy) == socket.AF_INET6 else 4
    send(proxy, *(ip(sender, proxy, protocol, p) for p in packets))
    send_udp(proxy, *(b"\x10" + bytes(7) + p for p in packets))


def strays(sender, proxy, origin):
    """Wrapped segments of no connection, for the origin and for the proxy."""
    send_wrapped(sender, proxy, *(
        tcp(sender, 4000, target, port, flags,
            options=offer(sender, 4000, target, port, 1))
        for target, port in ((origin, 80), (proxy, 3129))
        for flags in (SYN, SYN | ACK, ACK, FIN | ACK, RST)))


def segment(sender, proxy, source, sport, origin, dport, flags, count="1"):
    """Wrapped segments with a connection's ports, but not its numbers."""
    packet = tcp(source, int(sport), origin, int(dport), int(flags))
    send_wrapped(sender, proxy, *[packet] * int(count))


def syn(source, origin):
    send(origin, tcp(source, 4000, origin, 80, SYN,
                     options=offer(source, 4000, origin, 80, 1)))


def crowded_syn(source, origin):
    send(origin, tcp(source, 4000, origin, 80, SYN, options=b"\1" * 36))


def bad_options(source, origin):
    """Six SYNs whose options are malformed."""
    good = offer(source, 4000, origin, 80, 1)
    send(origin, *(tcp(source, 4000, origin, 80, SYN, options=options)
                   for options in (b"\xfd\x04\x54\x50",
                                   b"\xfd\x09\x54\x50" + bytes(5),
                                   b"\xfd\x28\x54\x50", b"\x02\x00\x01\x01",
                                   b"\x01\x01\x01\xfd", good + good)))


def bad_headers(sender, proxy, origin):
    """Every truncation of a wrapped segment, and seeded damage to it."""
    chance = random.Random(1)
    good = tcp(sender, 4000, origin, 80, ACK)
    packets = [good[:size] for size in range(len(good))]
    for _ in range(100):
        damaged = bytearray(good)
        damaged[chance.randrange(len(good))] = chance.randrange(256)
        packets.append(bytes(damaged))
    send_wrapped(sender, proxy, *packets)
    send_udp(proxy, *(bytes([kind]) + chance.randbytes(size)
                      for kind in (0, 0x10, 0x11, 0x12, 0x13)
                      for size in (0, 6, 7, 18, 19, 100)))


def answer_next_syn(proxies, ack_offset):
    """Plays a proxy on the path: answers the next IPv4 offer that it sees."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM,
                       socket.htons(0x800)) as tap:
        tap.settimeout(120)
        print("ready", flush=True)
        for _ in range(1000):
            packet = tap.recv(200)
            if packet[9] == 6 and packet[33] == SYN:
                break
    source, origin = (socket.inet_ntoa(packet[at:at + 4]) for at in (12, 16))
    sport, dport, seq = struct.unpack("!HHI", packet[20:28])
    send(source, *(tcp(origin, dport, source, sport, SYN | ACK, seq=number,
                       ack=(seq + int(ack_offset)) % 2 ** 32,
                       options=answer(proxy, source, sport))
                   for number, proxy in enumerate(proxies.split(","))))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])

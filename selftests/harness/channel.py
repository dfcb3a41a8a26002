# SPDX-License-Identifier: GPL-2.0-or-later
"""The channel's frames, written from docs/internals/spread-wire.md alone."""
import ctypes
import struct

from .check import same
from .tree import HOST
from .wire import Client, encode

FRAMES = {
    'welcome': (1, 'QQQQIB'), 'grant': (2, 'QQI'), 'confirm': (3, 'QQQ'),
    'refuse': (4, 'Q'), 'invalidate': (5, 'IQQQH'), 'prefix': (6, 'IQQQB'),
    'tag': (7, 'IQQQ'), 'revoke': (8, 'IQ'), 'recall': (9, 'I'),
    'piece': (10, 'B'), 'ask': (32, 'Q'), 'subscribe': (33, 'QB'),
    'adjust': (34, 'QB'), 'unsubscribe': (35, 'Q'), 'ack': (36, 'IH'),
    'goodbye': (37, ''),
}
NAMES = {number: name for name, (number, _) in FRAMES.items()}
UPGRADE = ['Connection: upgrade', 'Upgrade: spread/2']


def object_id(path):
    xxh64 = ctypes.CDLL('libxxhash.so.0').XXH64
    xxh64.restype = ctypes.c_uint64
    return xxh64(path.encode(), ctypes.c_size_t(len(path.encode())),
                 ctypes.c_uint64(0))


def frame(name, *values, data=b''):
    number, layout = FRAMES[name]
    payload = struct.pack('!' + layout, *values) + data
    return struct.pack('!BH', number, len(payload)) + payload


class Channel:
    """Either end, over a Stream."""

    def __init__(self, stream):
        self.stream = stream

    def send(self, name, *values, data=b''):
        self.stream.send(frame(name, *values, data=data))

    def take(self, count):
        buffer = self.stream.buffer
        while len(buffer) < count:
            try:
                data = self.stream.sock.recv(65536)
            except ConnectionResetError:
                data = b''
            if not data:
                raise EOFError
            buffer += data
        taken = bytes(buffer[:count])
        del buffer[:count]
        return taken

    def receive(self):
        """Returns a frame's name and fields, and any data after them."""
        number, length = struct.unpack('!BH', self.take(3))
        layout = '!' + FRAMES[NAMES[number]][1]
        payload = self.take(length)
        rest = payload[struct.calcsize(layout):]
        return (NAMES[number], *struct.unpack_from(layout, payload),
                *([rest] if rest else []))

    def expect(self, name):
        """Returns the next frame's fields, passing over the heartbeat."""
        while (got := self.receive())[0] != name:
            assert got[0] in ('grant', 'ask'), f'got {got}, wanted {name}'
        return got[1:]

    def until_closed(self):
        try:
            while True:
                self.receive()
        except EOFError:
            pass


def join(t, agent, *paths, mechanism=1):
    """Returns a child's channel, with a lease and these subscriptions."""
    client = Client(agent.port.number, protocol='tpot/1')
    t.clients.append(client)
    client.send(encode('GET /.well-known/spread HTTP/1.1',
                       [f'Host: {HOST}', *UPGRADE]))
    channel = Channel(client)
    head = b''
    while not head.endswith(b'\r\n\r\n'):
        head += channel.take(1)
    same(head[:12], b'HTTP/1.1 101')
    channel.expect('welcome')
    for path in paths:
        channel.send('subscribe', object_id(path), mechanism)
        channel.expect('confirm')
    channel.send('ask', 1)
    channel.expect('grant')
    return channel

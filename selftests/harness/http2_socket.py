# SPDX-License-Identifier: GPL-2.0-or-later
"""An HTTP/2 client behind the calls of a socket, so that a case written in
HTTP/1.1 runs unchanged.

Each request that is sent to it becomes a stream, with its faults kept. The
responses are checked against RFC 9113, and are read from it as HTTP/1.1, in
the order of their requests. A stream that is cut shows as a reset.
"""
import collections
import re
import socket
import struct
import threading
from typing import Any, Callable, Generator, Optional

import hpack

from .check import same
from .tls_socket import Layer

(DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, PUSH_PROMISE, PING, GOAWAY,
 WINDOW_UPDATE, CONTINUATION) = range(10)
END_STREAM = ACK = 1
END_HEADERS, PADDED, HAS_PRIORITY = 4, 8, 32
ENABLE_PUSH, INITIAL_WINDOW_SIZE = 2, 4
PROTOCOL_ERROR, HTTP_1_1_REQUIRED = 1, 13
PREFACE = b'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'
FRAME_MAX = 1 << 14
FIRST_WINDOW = 65535
# A reader that pauses fills this, or its socket if that has a small buffer.
STREAM_WINDOW = 1 << 20
CONNECTION_WINDOW = 1 << 30

OF_ONE_HOP = {b'connection', b'keep-alive', b'proxy-connection', b'upgrade',
              b'transfer-encoding', b'te'}
NAME = re.compile(rb"[-!#$%&'*+.^_`|~a-z0-9]+")
VALUE = re.compile(rb'(?![ \t])[^\r\n\0]*(?<![ \t])')
# RFC 9113 section 8.1.1 lets a server refuse a malformed request so.
MALFORMED = (b'HTTP/1.1 400 \r\nContent-Length: 25\r\n\r\n'
             b'RST_STREAM PROTOCOL_ERROR')

Fields = list[tuple[bytes, bytes]]


class NeedsHttp1(Exception):
    """The agent asks for the request again, over HTTP/1.1."""


def frame(kind: int, flags: int, stream: int, payload: bytes = b'') -> bytes:
    return struct.pack('!IBI', len(payload) << 8 | kind, flags,
                       stream) + payload


def split_fields(lines: list[bytes]) -> Fields:
    return [(name.lower(), value.strip(b' \t'))
            for name, _, value in (line.partition(b':') for line in lines)]


def join_fields(fields: Fields) -> bytes:
    for name, value in fields:
        assert (NAME.fullmatch(name) and VALUE.fullmatch(value) and
                name not in OF_ONE_HOP), \
            f'the agent sent the field {name!r}: {value!r}'
    return b''.join(b'%s: %s\r\n' % field for field in fields) + b'\r\n'


class Exchange:
    """A stream. text is the part of its response that has yet to be read."""

    def __init__(self, number: int, method: bytes, window: int) -> None:
        self.number, self.method = number, method
        self.may_send, self.may_receive = window, STREAM_WINDOW
        self.text, self.held = bytearray(), b''
        self.left: Optional[int] = None     # of a body with a stated length
        self.has_head = self.is_chunked = self.is_last = False
        self.is_whole = self.is_reset = self.needs_http1 = False

    def put(self, text: bytes) -> None:
        """What would complete a response waits for END_STREAM."""
        if self.left == 0:
            self.held += text
        else:
            self.text += text

    def take_head(self, fields: Fields) -> None:
        (name, status), *fields = fields
        assert name == b':status' and re.fullmatch(rb'(?!101)\d{3}', status), \
            f'the agent began a head with {name!r}: {status!r}'
        text = b'HTTP/1.1 %s \r\n' % status
        lengths = [value for name, value in fields
                   if name == b'content-length']
        self.has_head = int(status) >= 200
        is_tunnel = self.method == b'CONNECT' and status == b'200'
        if self.has_head and not is_tunnel:
            if self.method == b'HEAD' or status in (b'204', b'304'):
                self.left = 0
            elif lengths:
                self.left = int(lengths[0])
            else:
                self.is_chunked = True
                text += b'Transfer-Encoding: chunked\r\n'
        self.is_last |= self.method == b'CONNECT'
        self.put(text + join_fields(fields))

    def take_data(self, data: bytes) -> None:
        assert self.has_head, 'the agent sent DATA before a head'
        if self.left is not None:
            self.left -= len(data)
            assert self.left >= 0, 'the agent sent too long a body'
        if data:
            self.put(b'%x\r\n%s\r\n' % (len(data), data) if self.is_chunked
                     else data)

    def take_end(self, trailers: Fields) -> None:
        assert self.has_head, 'the agent ended a stream with no response'
        assert not self.left, f'the agent ended a body {self.left} bytes early'
        text = join_fields(trailers)
        self.text += b'0\r\n' + text if self.is_chunked else self.held
        self.is_whole = True

    def take_reset(self, code: int) -> None:
        self.is_reset = True
        self.needs_http1 = code == HTTP_1_1_REQUIRED and not self.has_head
        if code == PROTOCOL_ERROR and not self.has_head:
            self.text += MALFORMED
            self.is_whole = True


class Http2Socket(Layer):
    """Call handshake() first. One thread may read while another writes."""

    def __init__(self, below: Any) -> None:
        super().__init__(below)
        self.encoder, self.decoder = hpack.Encoder(), hpack.Decoder(1 << 20)
        self.streams: dict[int, Exchange] = {}
        self.unread: collections.deque[Exchange] = collections.deque()
        self.sending: Optional[Exchange] = None
        self.next_number = 1
        self.may_send = self.stream_window = FIRST_WINDOW
        self.may_receive = CONNECTION_WINDOW
        self.text, self.input = bytearray(), bytearray()
        self.output = bytearray(
            PREFACE +
            frame(SETTINGS, 0, 0, struct.pack(
                '!HIHI', ENABLE_PUSH, 0, INITIAL_WINDOW_SIZE, STREAM_WINDOW)) +
            frame(WINDOW_UPDATE, 0, 0,
                  struct.pack('!I', CONNECTION_WINDOW - FIRST_WINDOW)))
        # A head that waits for CONTINUATION: its stream, flags and bytes.
        self.block: Optional[tuple[int, int, bytes]] = None
        self.has_settings = self.has_ended = self.is_reading = False
        self.changed, self.writing = threading.Condition(), threading.Lock()
        self.requests = self.translate()

    # What comes in. The caller of each holds self.changed.

    def wait(self, condition: Callable[[], Any]) -> None:
        """Until that holds, or the connection has ended."""
        while not condition() and not self.has_ended:
            if self.output:
                self.flush_if_open()
            elif self.is_reading:
                self.changed.wait()
            else:
                self.take_in()

    def take_in(self) -> None:
        self.is_reading = True
        self.changed.release()
        try:
            data = self.below.recv(1 << 20)
        except ConnectionResetError:
            data = b''
        finally:
            self.changed.acquire()
            self.is_reading = False
            self.changed.notify_all()
        self.has_ended |= not data
        self.input += data
        while len(self.input) >= 9:
            word, flags, number = struct.unpack_from('!IBI', self.input)
            length, kind = divmod(word, 256)
            assert length <= FRAME_MAX, f'the agent sent a frame of {length}'
            if len(self.input) < 9 + length:
                break
            payload = bytes(self.input[9:9 + length])
            del self.input[:9 + length]
            self.take_frame(kind, flags, number, payload)

    def take_frame(self, kind: int, flags: int, number: int,
                   payload: bytes) -> None:
        assert self.has_settings or kind == SETTINGS, 'no SETTINGS came first'
        same(kind == CONTINUATION, bool(self.block), 'a CONTINUATION')
        assert kind != PUSH_PROMISE and number < self.next_number and (
            number % 2 or not number), f'the agent made up stream {number}'
        if kind in (SETTINGS, PING, GOAWAY):
            same(number, 0, 'stream')
        if kind == SETTINGS and not flags & ACK:
            self.take_settings(dict(struct.iter_unpack('!HI', payload)))
        elif kind == PING and not flags & ACK:
            self.output += frame(PING, ACK, 0, payload)
        elif kind == WINDOW_UPDATE:
            owner = self.streams[number] if number else self
            owner.may_send += struct.unpack('!I', payload)[0]
        elif kind == RST_STREAM:
            self.streams[number].take_reset(*struct.unpack('!I', payload))
        elif kind in (DATA, HEADERS, CONTINUATION):
            self.take_part(kind, flags, self.streams[number], payload)

    def take_settings(self, settings: dict[int, int]) -> None:
        window = settings.get(INITIAL_WINDOW_SIZE, self.stream_window)
        for exchange in self.streams.values():
            exchange.may_send += window - self.stream_window
        self.stream_window, self.has_settings = window, True
        self.output += frame(SETTINGS, ACK, 0)

    def take_part(self, kind: int, flags: int, exchange: Exchange,
                  payload: bytes) -> None:
        assert not exchange.is_whole and not exchange.is_reset, \
            'the agent sent on a stream that it had ended'
        assert not flags & (PADDED | HAS_PRIORITY), f'the flags {flags}'
        fields: Fields = []
        if kind == DATA:
            exchange.may_receive -= len(payload)
            self.may_receive -= len(payload)
            assert exchange.may_receive >= 0, 'the agent overran a window'
            if self.may_receive < CONNECTION_WINDOW // 2:
                self.replenish(self, 0, CONNECTION_WINDOW)
            exchange.take_data(payload)
        else:
            number, first_flags, start = self.block or (exchange.number,
                                                        flags, b'')
            same(exchange.number, number, 'stream of a CONTINUATION')
            self.block = number, first_flags, start + payload
            if not flags & END_HEADERS:
                return
            self.block, flags = None, first_flags
            fields = self.decoder.decode(start + payload, raw=True)
            if exchange.has_head:
                assert flags & END_STREAM, 'the agent sent a second head'
            else:
                exchange.take_head(fields)
                fields = []
        if flags & END_STREAM:
            exchange.take_end(fields)

    def replenish(self, owner: Any, number: int, window: int) -> None:
        self.output += frame(WINDOW_UPDATE, 0, number,
                             struct.pack('!I', window - owner.may_receive))
        owner.may_receive = window

    # What goes out. The caller of each holds self.changed.

    def flush(self) -> None:
        self.changed.release()
        try:
            with self.writing:
                with self.changed:
                    data, self.output = self.output, bytearray()
                self.below.sendall(data)
        finally:
            self.changed.acquire()

    def flush_if_open(self) -> None:
        """What the agent sent before it closed is still to be read."""
        try:
            self.flush()
        except ConnectionError:
            pass

    def put_fields(self, exchange: Exchange, fields: Fields,
                   flags: int) -> None:
        # hpack takes a time that grows with the square of a long value.
        block = self.encoder.encode(
            fields, huffman=all(len(value) < 200 for _, value in fields))
        kind = HEADERS
        while len(block) > FRAME_MAX:
            self.output += frame(kind, flags, exchange.number,
                                 block[:FRAME_MAX])
            kind, flags, block = CONTINUATION, 0, block[FRAME_MAX:]
        self.output += frame(kind, flags | END_HEADERS, exchange.number, block)

    def put_data(self, exchange: Exchange, size: int, is_last: bool) -> None:
        """Takes that much of the text. A stream that was reset drops it."""
        while size and not exchange.is_reset:
            count = min(size, FRAME_MAX, self.may_send, exchange.may_send)
            if count > 0:
                size -= count
                self.may_send -= count
                exchange.may_send -= count
                self.output += frame(DATA, is_last and not size,
                                     exchange.number, self.take(count))
            elif self.has_ended:
                raise BrokenPipeError
            else:
                self.wait(lambda: exchange.is_reset or
                          min(self.may_send, exchange.may_send) > 0)
        self.take(size)

    def take(self, size: int) -> bytes:
        data = bytes(self.text[:size])
        del self.text[:size]
        return data

    # These yield when they need more of the text.

    def read_lines(self) -> Generator[None, None, list[bytes]]:
        lines = []
        while line := (yield from self.read_line()):
            lines.append(line)
        return lines

    def read_line(self) -> Generator[None, None, bytes]:
        while (end := self.text.find(b'\r\n')) < 0:
            yield
        return self.take(end + 2)[:-2]

    def pass_bytes(self, exchange: Exchange, size: int,
                   is_last: bool) -> Generator:
        while size:
            while not self.text:
                yield
            count = min(size, len(self.text))
            size -= count
            self.put_data(exchange, count, is_last and not size)

    def pass_chunks(self, exchange: Exchange) -> Generator:
        while size := int((yield from self.read_line()).split(b';')[0], 16):
            yield from self.pass_bytes(exchange, size, False)
            same((yield from self.read_line()), b'', 'end of chunk')
        if trailers := split_fields((yield from self.read_lines())):
            self.put_fields(exchange, trailers, END_STREAM)
        else:
            self.output += frame(DATA, END_STREAM, exchange.number)

    def translate(self) -> Generator:
        while True:
            if lines := (yield from self.read_lines()):
                yield from self.pass_request(lines[0], split_fields(lines[1:]))

    def pass_request(self, start: bytes, fields: Fields) -> Generator:
        method, _, rest = start.partition(b' ')
        target, _, version = rest.rpartition(b' ')
        same(version, b'HTTP/1.1', 'a version that HTTP/2 can stand for')
        exchange = Exchange(self.next_number, method, self.stream_window)
        self.next_number += 2
        self.streams[exchange.number] = self.sending = exchange
        self.unread.append(exchange)

        def drop(field: tuple[bytes, bytes]) -> bool:
            is_there = field in fields
            if is_there:
                fields.remove(field)
            return is_there

        exchange.is_last = drop((b'connection', b'close'))
        drop((b'connection', b'TE'))
        length = dict(fields).get(b'content-length')
        is_chunked = length is None and drop((b'transfer-encoding',
                                              b'chunked'))
        size = int(length) if length and length.isdigit() else 0
        if method == b'CONNECT':
            size = 1 << 62
        self.put_fields(exchange, with_pseudo_fields(method, target, fields),
                        0 if size or is_chunked else END_STREAM)
        yield from (self.pass_chunks(exchange) if is_chunked
                    else self.pass_bytes(exchange, size, True))
        self.sending = None

    # The calls of a socket.

    def handshake(self) -> None:
        self.below.handshake()
        same(self.below.selected_alpn_protocol(), 'h2', 'protocol')
        with self.changed:
            self.wait(lambda: self.has_settings)

    def sendall(self, data: bytes) -> None:
        with self.changed:
            self.text += data
            next(self.requests, None)
            self.flush()

    def recv(self, size: int) -> bytes:
        with self.changed:
            while True:
                self.wait(lambda: self.unread and (
                    self.unread[0].text or self.unread[0].is_whole or
                    self.unread[0].is_reset))
                if not self.unread:
                    return b''
                exchange = self.unread[0]
                if exchange.text:
                    return self.read_from(exchange, size)
                if exchange.needs_http1:
                    raise NeedsHttp1
                if not exchange.is_whole:
                    raise ConnectionResetError
                if exchange.is_last:
                    return b''
                self.unread.popleft()

    def read_from(self, exchange: Exchange, size: int) -> bytes:
        data = bytes(exchange.text[:size])
        del exchange.text[:size]
        if (not exchange.text and not exchange.is_whole and
                exchange.may_receive < STREAM_WINDOW // 2):
            self.replenish(exchange, exchange.number, STREAM_WINDOW)
        if self.output:
            self.flush_if_open()
        return data

    def shutdown(self, how: int) -> None:
        """In a tunnel, a half close is the stream's."""
        with self.changed:
            exchange = self.sending
            if (how == socket.SHUT_WR and exchange and
                    exchange.method == b'CONNECT'):
                self.output += frame(DATA, END_STREAM, exchange.number)
                return self.flush()
        self.below.shutdown(how)


def with_pseudo_fields(method: bytes, target: bytes, fields: Fields) -> Fields:
    """The first Host becomes :authority, unless the target names another."""
    host = next((field for field in fields if field[0] == b'host'), None)
    others = [field for field in fields if field is not host]
    if method == b'CONNECT':
        return [(b':method', method), (b':authority', target), *others]
    scheme, authority, path = b'https', host and host[1], target
    if url := re.fullmatch(rb'(\w+)://([^/]*)(.*)', target):
        scheme, authority, path = url[1], url[2], url[3] or b'/'
        if host and host[1] != authority:
            others = fields
    return [(b':method', method), (b':scheme', scheme), (b':path', path),
            *([(b':authority', authority)] if host or url else []), *others]

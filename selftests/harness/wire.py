# SPDX-License-Identifier: GPL-2.0-or-later
"""HTTP/1.1 on a socket. It sends anything, and reads strictly: whatever the
agent sends, to either side, must be framed in exactly one way."""
import contextlib
import re
import socket
import struct
from typing import Any, Iterable, Iterator, Optional, Union

from . import transport
from .check import PATIENCE, same
from .http2_socket import Http2Socket, NeedsHttp1
from .tls_socket import Layer, TlsSocket

FIELD = re.compile(r"([-!#$%&'*+.^_`|~\w]+):[ \t]*([^\r\n\0]*?)[ \t]*")


class Truncated(Exception):
    """The peer closed or reset the connection before a message ended."""


def encode(start: str, fields: Iterable[str]) -> bytes:
    return '\r\n'.join([start, *fields, '', '']).encode('latin-1')


def chunk(data: bytes) -> bytes:
    return b'%x\r\n%s\r\n' % (len(data), data)


def has_field(fields: Iterable[str], *names: str) -> bool:
    return any(f.partition(':')[0].lower() in names for f in fields)


class Message:
    """message[name] is the field's lines joined by commas, or None."""

    def __init__(self, start: str, fields: list[tuple[str, str]]) -> None:
        self.start = start
        self.fields = fields
        self.trailers: list[tuple[str, str]] = []
        self.body = b''

    def lines(self, name: str) -> list[str]:
        return [v for n, v in self.fields if n.lower() == name.lower()]

    def __getitem__(self, name: str) -> Optional[str]:
        lines = self.lines(name)
        return ', '.join(lines) if lines else None

    def __str__(self) -> str:
        lines = [self.start] + [f'{n}: {v}' for n, v in self.fields]
        return ' | '.join(line[:120] for line in lines[:24])


class Request(Message):
    def __init__(self, start: str, fields: list[tuple[str, str]]) -> None:
        super().__init__(start, fields)
        self.method, self.target, self.version = start.split(' ')
        self.number = 0         # its place among the origin's requests
        self.connection = 0     # and its connection's, both from 1


class Response(Message):
    def __init__(self, start: str, fields: list[tuple[str, str]]) -> None:
        super().__init__(start, fields)
        assert re.match(r'HTTP/1\.[01] \d{3} ', start), f'bad line {start!r}'
        self.status = int(start[9:12])
        self.interim: list[Response] = []
        self.upstream: list[Request] = []   # what it cost the origin

    def expect(self, status: int, body: Optional[bytes] = None) -> 'Response':
        same(self.status, status, 'status')
        if body is not None:
            same(self.body, body, 'body')
        return self

    @property
    def cache_status(self) -> dict[str, str]:
        """The parameters of the last member of Cache-Status."""
        field = re.sub(r'"(\\.|[^"\\])*"', '""', self['Cache-Status'] or '')
        parameters = field.split(',')[-1].split(';')[1:]
        return dict(p.strip().partition('=')[::2] for p in parameters)


class Stream:
    """One end of a connection. The heads that it reads go in transcript.
    sock is tcp, or TLS or HTTP/2 over it."""

    def __init__(self, sock: socket.socket,
                 transcript: Optional[list[Message]] = None) -> None:
        sock.settimeout(PATIENCE)
        if sock.family != socket.AF_UNIX:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sock: Any = sock
        self.buffer = bytearray()
        self.transcript = [] if transcript is None else transcript
        self.was_reset = False

    @property
    def tcp(self) -> socket.socket:
        sock = self.sock
        while isinstance(sock, Layer):
            sock = sock.below
        return sock

    def send(self, data: Union[bytes, str]) -> None:
        self.sock.sendall(data.encode('latin-1') if isinstance(data, str)
                          else data)

    def shutdown(self, how: int = socket.SHUT_RDWR) -> None:
        try:
            self.sock.shutdown(how)
        except OSError:
            pass

    def close(self) -> None:
        self.sock.close()

    def reset(self) -> None:
        self.tcp.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER,
                            struct.pack('ii', 1, 0))
        self.tcp.close()

    def drop(self) -> None:
        """Shuts the connection down at once, with no goodbye in TLS."""
        with contextlib.suppress(OSError):
            self.tcp.shutdown(socket.SHUT_RDWR)

    def fill(self) -> bool:
        """Reads more into the buffer; false at the end of the stream."""
        try:
            data = self.sock.recv(1 << 18)
        except ConnectionResetError:
            self.was_reset = True
            return False
        self.buffer += data
        return bool(data)

    def has_input(self, seconds: float = 0) -> bool:
        """Whether data or the end comes within that time. What TLS and HTTP/2
        send for themselves is neither."""
        self.tcp.settimeout(seconds)
        try:
            if not self.buffer:
                self.fill()
            return True
        except (TimeoutError, BlockingIOError):
            return False
        finally:
            self.tcp.settimeout(PATIENCE)

    def take(self, size: int) -> bytes:
        data = bytes(self.buffer[:size])
        del self.buffer[:size]
        return data

    def pieces(self, size: int) -> Iterator[bytes]:
        while size:
            if not self.buffer and not self.fill():
                raise Truncated(f'closed with {size} bytes to come')
            data = self.take(size)
            size -= len(data)
            yield data

    def read(self, size: int) -> bytes:
        return b''.join(self.pieces(size))

    def rest(self) -> bytes:
        """Everything until the peer closes."""
        while self.fill():
            pass
        return self.take(len(self.buffer))

    def line(self) -> str:
        while (end := self.buffer.find(b'\r\n')) < 0:
            if not self.fill():
                raise Truncated(f'closed after {bytes(self.buffer[:80])!r}')
        return self.take(end + 2)[:-2].decode('latin-1')

    def fields(self) -> list[tuple[str, str]]:
        fields = []
        while line := self.line():
            match = FIELD.fullmatch(line)
            assert match, f'the agent sent the field line {line!r}'
            fields.append((match[1], match[2]))
        return fields

    def content(self, message: Message) -> Iterator[bytes]:
        """The body of message, as it arrives."""
        length, coding = (message['Content-Length'],
                          message['Transfer-Encoding'])
        assert length is None or (length.isdigit() and coding is None), \
            f'the agent sent ambiguous framing: {message}'
        if coding and coding.lower().endswith('chunked'):
            while size := int(self.line().partition(';')[0], 16):
                yield from self.pieces(size)
                same(self.line(), '', 'end of chunk')
            message.trailers = self.fields()
        elif length:
            yield from self.pieces(int(length))
        elif isinstance(message, Response):
            yield self.rest()
            if self.was_reset:
                raise Truncated('reset')

    def body(self, message: Message) -> bytes:
        message.body = b''.join(self.content(message))
        return message.body


class Client(Stream):
    """Over TLS, it shakes hands when it is first used, and asks for the host
    of what it then sends. protocol is for ALPN: with tpot/1 it shows the
    fleet's identity, and with None it is plain on any transport."""

    def __init__(self, port: int, host: str = '127.0.0.1',
                 transcript: Optional[list[Message]] = None,
                 source: Optional[str] = None,
                 protocol: Optional[str] = transport.PROTOCOL) -> None:
        self.server, self.source = (host, port), source
        super().__init__(self.dial(), transcript)
        self.protocol = protocol
        self.authority = 'localhost'    # if it sends no Host
        self.uses_connect = False       # it is to ask a proxy for a tunnel
        self.falls_back = False         # to HTTP/1.1, if the agent demands it
        self.unanswered = b''           # what it would then send again
        self.is_open = not (protocol and transport.IS_TLS)

    def dial(self) -> socket.socket:
        return socket.create_connection(
            self.server, PATIENCE, (self.source, 0) if self.source else None)

    def open(self, authority: Optional[str] = None) -> 'Client':
        if self.is_open:
            return self
        self.is_open = True
        self.authority = authority or self.authority
        if self.uses_connect:
            super().send(encode(f'CONNECT {self.authority} HTTP/1.1',
                                [f'Host: {self.authority}']))
            Response(self.line(), self.fields()).expect(200)
        self.sock = TlsSocket(self.tcp,
                              transport.client_context(self.protocol),
                              self.authority.partition(':')[0].rstrip('.'))
        if self.protocol == 'h2':
            self.sock = Http2Socket(self.sock)
        self.sock.handshake()
        return self

    def send(self, data: Union[bytes, str]) -> None:
        data = data.encode('latin-1') if isinstance(data, str) else data
        if not self.is_open:
            host = re.search(rb'\nHost: ([\w.:-]+)', data)
            self.open(host and host[1].decode())
        if self.falls_back:
            self.unanswered += data
        super().send(data)

    def fill(self) -> bool:
        self.open()
        try:
            has_more = super().fill()
        except NeedsHttp1:
            if not self.falls_back:
                raise
            self.close()
            Stream.__init__(self, self.dial(), self.transcript)
            self.protocol, self.is_open = 'http/1.1', False
            self.send(self.unanswered)
            has_more = super().fill()
        self.unanswered = b''
        return has_more

    def head(self) -> Response:
        """The next head, interim or final."""
        response = Response(self.line(), self.fields())
        self.transcript.append(response)
        return response

    def response(self, method: str = 'GET') -> Response:
        """The next final response, whole."""
        interim = []
        while (response := self.head()).status < 200:
            interim.append(response)
        response.interim = interim
        if method != 'HEAD' and response.status not in (204, 304):
            self.body(response)
        return response

    def is_read(self) -> bool:
        """Whether the server has read all that was sent, by the kernel's
        account of both sockets."""
        ours = f':{self.sock.getsockname()[1]:04X}'
        theirs = f':{self.sock.getpeername()[1]:04X}'
        with open('/proc/net/tcp') as table:
            rows = [row.split() for row in table if ours in row]
        queues = {(r[1][-5:], r[2][-5:]): r[4].split(':')
                  for r in rows if r[3] == '01'}
        return (queues.get((ours, theirs), '11')[0] == '00000000' and
                queues.get((theirs, ours), '11')[1] == '00000000')

# SPDX-License-Identifier: GPL-2.0-or-later
"""An HTTP/2 client that leaves windows, resets and faults to the test.
python3-h2 holds the agent to the protocol."""
import ssl
import struct

from h2 import config, connection, events, settings

from ..harness.check import same

(DATA, HEADERS, PRIORITY, RST_STREAM, SETTINGS, PUSH_PROMISE, PING, GOAWAY,
 WINDOW_UPDATE, CONTINUATION) = range(10)
END_STREAM, END_HEADERS = 1, 4
WIDE = 1 << 30


def frame(kind, flags=0, stream=0, payload=b''):
    return struct.pack('!IBI', len(payload) << 8 | kind, flags,
                       stream) + payload


class Exchange:
    """A stream. error is the code of its RST_STREAM, if one has come."""

    def __init__(self, client, number):
        self.client, self.number = client, number
        self.fields, self.trailers, self.interim = {}, {}, []
        self.body = bytearray()
        self.has_ended = False
        self.error = None

    def take(self, event):
        if isinstance(event, events.InformationalResponseReceived):
            self.interim.append(dict(event.headers))
        elif isinstance(event, events.ResponseReceived):
            self.fields = dict(event.headers)
        elif isinstance(event, events.TrailersReceived):
            self.trailers = dict(event.headers)
        elif isinstance(event, events.DataReceived):
            self.body += event.data
        elif isinstance(event, events.StreamEnded):
            self.has_ended = True
        elif isinstance(event, events.StreamReset):
            self.error = event.error_code

    def head(self):
        self.client.wait(lambda: self.fields or self.error is not None)
        return self

    def end(self):
        self.client.wait(lambda: self.has_ended or self.error is not None)
        return self

    def expect(self, status, body=None):
        assert self.end().has_ended, f'the stream was reset: {self.error!r}'
        same(self.fields[':status'], str(status), 'status')
        if body is not None:
            same(bytes(self.body), body, 'body')
        return self

    def room(self):
        return self.client.h2.local_flow_control_window(self.number)

    def offer(self, data):
        """Sends what the windows allow, and returns the rest."""
        data = memoryview(data)
        while data and (size := min(self.room(), 1 << 14)):
            self.client.h2.send_data(self.number, bytes(data[:size]))
            data = data[size:]
        self.client.flush()
        return data

    def send(self, data, end=True, trailers=None):
        while data := self.offer(data):
            self.client.wait(self.room)
        if trailers:
            self.client.h2.send_headers(self.number, trailers, True)
        elif end:
            self.client.h2.end_stream(self.number)
        self.client.flush()
        return self

    def open_window(self, size=WIDE):
        self.client.h2.increment_flow_control_window(size, self.number)
        self.client.flush()
        return self

    def cancel(self):
        self.client.h2.reset_stream(self.number, 8)
        self.client.flush()


class Multiplexer:
    """window is each stream's at first, and total the connection's. Neither
    is opened further unless the test does it."""

    def __init__(self, sock, authority, scheme='https', window=WIDE,
                 total=WIDE):
        same(sock.selected_alpn_protocol(), 'h2', 'protocol')
        self.sock, self.authority, self.scheme = sock, authority, scheme
        self.h2 = connection.H2Connection(config.H2Configuration(
            header_encoding='latin-1', validate_outbound_headers=False,
            normalize_outbound_headers=False))
        self.h2.local_settings = settings.Settings(initial_values={
            settings.SettingCodes.INITIAL_WINDOW_SIZE: window})
        self.exchanges = {}
        self.input = b''
        self.goaway = None      # its last stream and its code
        self.is_closed = False
        self.pongs = 0
        self.h2.initiate_connection()
        if total > 65535:
            self.h2.increment_flow_control_window(total - 65535)
        self.ping()

    def flush(self):
        if data := self.h2.data_to_send():
            self.sock.sendall(data)

    def frames(self):
        """Reads once, and yields each whole frame's type and bytes."""
        try:
            data = self.sock.recv(1 << 16)
        except (ConnectionResetError, ssl.SSLEOFError):
            data = b''
        self.is_closed = not data
        self.input += data
        while len(self.input) >= (
                size := 9 + int.from_bytes(self.input[:3], 'big')):
            whole, self.input = self.input[:size], self.input[size:]
            if whole[3] == GOAWAY:
                # python3-h2 would take nothing more after it.
                self.goaway = self.goaway or struct.unpack('!II', whole[9:17])
            else:
                yield whole

    def wait(self, condition):
        while not condition():
            assert not self.is_closed, f'closed, after GOAWAY {self.goaway}'
            self.flush()
            for whole in self.frames():
                for event in self.h2.receive_data(whole):
                    self.pongs += isinstance(event, events.PingAckReceived)
                    if number := getattr(event, 'stream_id', 0):
                        self.exchanges[number].take(event)

    def ping(self):
        """Returns once the agent has acted on all that was sent before."""
        for _ in range(2):
            wanted = self.pongs + 1
            self.h2.ping(bytes(8))
            self.wait(lambda: self.pongs == wanted)

    def flood(self, data):
        """Sends raw frames, and returns those that come until the end."""
        self.flush()
        try:
            self.sock.sendall(data)
        except (ConnectionError, ssl.SSLEOFError):
            pass
        got = []
        while not self.is_closed:
            got += self.frames()
        return got

    def begin(self, fields, end=True):
        """It is sent with whatever is flushed next."""
        number = self.h2.get_next_available_stream_id()
        self.h2.send_headers(number, fields, end)
        self.exchanges[number] = Exchange(self, number)
        return self.exchanges[number]

    def fields(self, path='/', method='GET'):
        return [(':method', method), (':scheme', self.scheme),
                (':authority', self.authority), (':path', path)]

    def ask(self, path='/', *fields, method='GET', end=True):
        exchange = self.begin(self.fields(path, method) + list(fields), end)
        self.flush()
        return exchange

    def post(self, path='/', *fields):
        return self.ask(path, *fields, method='POST', end=False)

    def tunnel(self, authority):
        return self.begin([(':method', 'CONNECT'), (':authority', authority)],
                          False).head()

# SPDX-License-Identifier: GPL-2.0-or-later
"""One stream of HTTP/2 holds up no other, and one client no other client."""
import socket
import struct

import pytest
from h2.errors import ErrorCodes

from ..harness import (FRESH, KIB, MIB, Gate, Reply, cases, eventually, noise,
                       same, within)
from .http2_scene import Proxy, Site
from .multiplexer import (CONTINUATION, DATA, END_HEADERS, END_STREAM, HEADERS,
                          PING, PRIORITY, RST_STREAM, SETTINGS, WINDOW_UPDATE,
                          frame)

LARGE = noise(8 * MIB)
ONE = struct.pack('!I', 1)


def by_path(**handlers):
    """Any other path gets a small answer that is stored."""
    def origin(request, stream):
        handler = handlers.get(request.target[1:].partition('?')[0],
                               Reply(FRESH, body=b'small'))
        handler(request, stream)
    origin.reads_body = True
    return origin


def never(request, stream):
    stream.rest()


@cases(stored=FRESH, passed='Cache-Control: no-store')
def test_closed_window_holds_up_no_other_stream(t, field):
    t.serve(by_path(large=Reply(field, body=LARGE)))
    client = Site(t).connect(window=KIB)
    stalled = client.ask('/large').head()
    client.ask('/small').expect(200, b'small')
    client.ask('/large').open_window().expect(200, LARGE)
    same(len(stalled.body), KIB)
    stalled.open_window().expect(200, LARGE)


def test_windows_can_be_opened_by_settings(t):
    t.serve(Reply(body=noise(MIB)))
    client = Site(t).connect(window=0)
    download = client.ask().head()
    client.h2.update_settings({4: MIB})
    download.expect(200, noise(MIB))


def test_slow_origin_holds_up_no_other_stream(t):
    t.serve(by_path(never=never))
    client = Site(t).connect()
    for n in range(100):
        client.ask(f'/never?{n}')
    t.origin.wait_for(100)
    client.ask('/small').expect(200, b'small')


def test_unread_upload_holds_up_no_other_stream(t):
    gate = Gate()

    def count(request, stream):
        Reply(body=b'%d' % len(stream.body(request)))(request, stream)

    def deaf(request, stream):
        gate.hold()
        count(request, stream)
    t.serve(by_path(deaf=deaf, count=count))
    t.origin.listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
    client = Site(t).connect()
    stalled, rest = client.post('/deaf'), LARGE
    gate.wait()
    while rest and stalled.room():
        rest = stalled.offer(rest)
        client.ping()
    within(len(LARGE) - len(rest), 0, 2 * MIB, 'bytes taken')
    client.post('/count').send(LARGE).expect(200, b'%d' % len(LARGE))
    gate.open()
    stalled.send(rest).expect(200, b'%d' % len(LARGE))


def test_window_of_a_fast_upload_grows(t):
    t.serve(Reply())
    client = Site(t).connect()
    upload = client.post()
    same(upload.room(), 65535)
    upload.send(LARGE, end=False)
    client.wait(lambda: upload.room() >= MIB // 4)
    within(upload.room(), 0, MIB)


@cases(by_the_socket=1 << 30, by_the_window=65535)
def test_large_downloads_starve_nobody(t, total):
    """total is the connection's window, which is opened as data comes."""
    t.serve(by_path(large=Reply(FRESH, body=LARGE)))
    site = Site(t)
    for path in '/large', '/small':
        site.connect().ask(path).expect(200)
    client = site.connect(total=total)
    client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
    first, second = (client.begin(client.fields('/large')) for _ in range(2))

    def read_until(condition):
        while not condition():
            client.wait(lambda: condition() or
                        not client.h2.inbound_flow_control_window)
            client.h2.increment_flow_control_window(16 * KIB)
    read_until(lambda: len(first.body) + len(second.body) >= MIB)
    small = client.ask('/small')
    read_until(lambda: small.has_ended)
    for download in first, second:
        within(len(download.body), MIB // 4, 2 * MIB, 'bytes so far')


@pytest.mark.memory
@cases(stored=(FRESH, 40 * KIB), passed=('Cache-Control: no-store', 200 * KIB))
def test_stalled_stream_holds_little_memory(t, field, most):
    t.serve(by_path(large=Reply(field, body=LARGE)))
    site = Site(t, workers=1)
    site.connect().ask('/large').expect(200)
    client = site.connect(window=1)
    before = t.agent.memory()
    for each in [client.ask('/large') for _ in range(100)]:
        client.wait(lambda: each.body)
    client.ping()
    if not t.agent.is_sanitized():
        within((t.agent.memory() - before) / 100, -most, most, 'bytes each')


@pytest.mark.memory
def test_idle_connection_holds_little_memory(t):
    t.serve(by_path())
    site = Site(t, workers=1)
    site.connect().ask().expect(200)
    before = t.agent.memory()
    for _ in range(100):
        site.connect().ask().expect(200)
    if not t.agent.is_sanitized():
        within((t.agent.memory() - before) / 100, 0, 64 * KIB, 'bytes each')


def request(client, number, path='/never', flags=END_STREAM | END_HEADERS):
    return frame(HEADERS, flags, number,
                 client.h2.encoder.encode(client.fields(path)))


def resets(client, make_frame):
    return b''.join(request(client, n, f'/never?{n}') + make_frame(n)
                    for n in range(3, 4000, 2))


# Stream 1 is an upload that is open.
FLOODS = dict(
    pings=lambda client: frame(PING, payload=bytes(8)) * 3000,
    settings=lambda client: frame(SETTINGS) * 3000,
    window_updates=lambda client: frame(WINDOW_UPDATE, payload=ONE) * 3000,
    priorities=lambda client: frame(PRIORITY, 0, 1, bytes(5)) * 3000,
    empty_data=lambda client: frame(DATA, 0, 1) * 3000,
    unknown_frames=lambda client: frame(99) * 3000,
    continuations=lambda client: (request(client, 3, flags=0) +
                                  frame(CONTINUATION, 0, 3) * 9),
    resets=lambda client: resets(client, lambda n: frame(
        RST_STREAM, 0, n, struct.pack('!I', ErrorCodes.CANCEL))),
    provoked_resets=lambda client: resets(client, lambda n: frame(
        WINDOW_UPDATE, 0, n, struct.pack('!I', (1 << 31) - 1))))


@cases(*FLOODS)
def test_flood_is_ended_and_others_are_served(t, kind):
    t.serve(by_path(never=never))
    site = Site(t, workers=1)
    bystander, client = site.connect(), site.connect()
    client.post('/never')
    t.origin.wait_for(1)
    answers = client.flood(FLOODS[kind](client))
    bystander.ask('/small').expect(200, b'small')
    assert client.goaway, 'no GOAWAY'
    # Newer versions of nghttp2 end the connection at the first provocation.
    if kind != 'provoked_resets':
        same(client.goaway[1], ErrorCodes.ENHANCE_YOUR_CALM)
        same(site.count('http2_floods'), 1)
    within(len(answers), 0, 1500, 'frames in answer')
    within(site.count('upstream_connections'), 2, 10, 'connections upstream')


def test_window_that_opens_by_the_byte_is_a_flood(t):
    t.serve(Reply(body=LARGE))
    site = Site(t)
    client = site.connect(window=0)
    download = client.ask().head()
    # python3-h2 is to believe in a window that only the raw frames open.
    client.h2.increment_flow_control_window(MIB, download.number)
    client.h2.clear_outbound_data_buffer()
    while not client.goaway:
        size = len(download.body)
        client.sock.sendall(frame(WINDOW_UPDATE, 0, download.number, ONE) * 19)
        client.wait(lambda: len(download.body) > size or client.goaway)
        assert size < 50000, 'it went on'
    same(site.count('http2_floods'), 1)


def test_resets_do_not_multiply_work_at_the_origin(t):
    """Each stream is cancelled only after the agent has acted on it."""
    t.serve(by_path(never=never))
    site = Site(t)
    client = site.connect()
    kept = client.post('/never')
    while not client.goaway:
        batch = [client.ask(f'/never?{len(client.exchanges)}')
                 for _ in range(100)]
        client.ping()
        for each in batch:
            each.cancel()
        client.ping()
        assert len(client.exchanges) < 600, 'it went on'
    same(client.goaway[1], ErrorCodes.ENHANCE_YOUR_CALM)
    same((site.count('http2_reset_floods'), kept.error), (1, None))
    within(site.count('http2_resets'), 257, 600)
    before = site.count('requests')
    client.ask('/never?late')
    client.ping()
    same(site.count('requests'), before)


def test_open_streams_are_limited(t):
    t.serve(by_path(never=never))
    site = Site(t)
    client = site.connect()
    same(client.h2.remote_settings.max_concurrent_streams, 128)
    for n in range(128):
        client.ask(f'/never?{n}')
    client.ping()
    client.flood(request(client, 257))
    same(client.goaway[1], ErrorCodes.PROTOCOL_ERROR)
    same(site.count('requests'), 128)


def test_field_that_is_named_again_and_again(t):
    t.serve(by_path())
    client = Site(t).connect()
    bomb = client.ask('/', *[('x', 'a' * 3000)] * 2000)
    same(bomb.end().error, ErrorCodes.ENHANCE_YOUR_CALM)
    client.ask().expect(200)


def test_heads_of_one_connection_are_limited(t):
    t.serve(by_path(never=never))
    site = Site(t)
    client = site.connect()
    streams = [client.ask(f'/never?{n}', *[('x', 'a' * 3000)] * 20)
               for n in range(40)]
    same(streams[-1].end().error, ErrorCodes.REFUSED_STREAM)
    same(site.count('http2_refused'), 5)
    streams[0].cancel()
    client.ping()
    client.ask().expect(200)


def test_client_that_reads_nothing_is_read_no_further(t):
    t.serve(Reply(FRESH, f'X: {"~" * 50000}', body=b''))
    site = Site(t)
    client = site.connect()
    client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
    client.ask().expect(200)
    streams = [client.begin(client.fields()) for _ in range(100)]
    client.flush()
    eventually(lambda: site.count('requests') > 2, 'some to be answered')
    site.connect().ask().expect(200)
    within(site.count('requests'), 3, 30)
    for each in streams:
        each.expect(200)


def test_unfinished_head_times_out(t):
    site = Site(t, header_timeout='3s', idle_timeout='1h')
    t.serve(Reply())
    client = site.connect()
    client.ask().expect(200)
    client.flood(request(client, 3, flags=0))
    same(site.count('client_timeouts'), 1)


def test_waiting_streams_are_limited_by_max_connections(t):
    t.serve(by_path(never=never))
    proxy = Proxy(t, max_connections=20)
    greedy, modest = proxy.connect(), proxy.connect()
    for n in range(20):
        greedy.ask(f'/never?{n}')
    greedy.ask().expect(503)
    modest.ask().expect(200)


def test_connection_of_stalled_streams_is_shed(t):
    t.serve(by_path())
    site = Site(t, max_connections=1, workers=1, idle_timeout='6s')
    stalled = site.connect(window=0)
    stalled.ask().head()

    def gets_in():
        try:
            return site.connect()
        except OSError:
            return None
    eventually(gets_in, 'room').ask().expect(200)
    same((site.count('connections_shed'), site.count('cut_by_overload')),
         (1, 1))

# SPDX-License-Identifier: GPL-2.0-or-later
"""Polls and streams last while both ends are alive, and no longer."""
import ctypes
import fcntl
import os
import socket
import struct
import termios

import pytest

from ..harness import (FRESH, MIB, STALE, Gate, Reply, Truncated, cases,
                       eventually, raises, same)
from ..harness.agent import BUILD
from ..harness.entrances import Entrance
from ..harness.network import PUBLIC, ROUTED, Visitor, add_server
from ..harness.wire import chunk

pytestmark = pytest.mark.usefixtures('namespaces')

SO_ATTACH_FILTER = 26
KINDS = ('intercept', 'proxy')


class Clock:
    """Lets the default timeouts run out at once; see disk/host.c."""

    def __init__(self, t, kind, *handlers):
        self.t, self.entrance = t, Entrance(t, kind, *handlers)
        self.mute = add_server(t, PUBLIC, lambda request, stream: None)
        t.configure('site *', backend=self.mute.at)
        self.file = t.directory / 'skip'
        self.file.touch()
        t.main_agent.environment.update(
            LD_PRELOAD=str(BUILD / 'selftests/host.so'),
            ASAN_OPTIONS='verify_asan_link_order=0', CLOCK_SKIP=str(self.file))

    def advance(self, seconds):
        os.truncate(self.file, self.file.stat().st_size + seconds)

    def witness(self):
        """A client whose request the agent's only worker has passed on, and so
        has finished with whatever came before."""
        asked = len(self.mute.requests)
        witness = Visitor(self.t, ROUTED, self.entrance.site)
        witness.send('GET / HTTP/1.1\r\nHost: mute.test\r\n\r\n')
        self.mute.wait_for(asked + 1)
        return witness

    def jump(self, seconds, witness):
        """It may come before the agent has noted the time of its request."""
        self.advance(seconds)
        return witness.has_input(2)

    def skip(self, seconds=70):
        """Twice, so that every timer has run since the first. A site's
        timeout is the proof that the agent has noticed."""
        for _ in range(2):
            witness = self.witness()
            eventually(lambda: self.jump(seconds, witness), 'a timeout')
            witness.response().expect(504)


def vanish(stream):
    """Its socket hears nothing more, as if the host had lost power. It first
    waits for any delayed ACK, or it would show itself by retransmitting."""
    eventually(lambda: fcntl.ioctl(stream.tcp, termios.TIOCOUTQ, bytes(4)) ==
               bytes(4), 'an ACK')
    drop = ctypes.create_string_buffer(struct.pack('HBBI', 6, 0, 0, 0))
    stream.sock.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER,
                           struct.pack('HP', 1, ctypes.addressof(drop)))


def await_close(stream):
    eventually(lambda: stream.sock.fileno() < 0, 'the agent to hang up')


def await_cut(t, cause):
    eventually(lambda: t.agent.stats()[f'cut_by_{cause}'], 'the cut to count')
    same(t.agent.stats()['responses_cut'], 1, 'responses_cut')


@cases(*((kind, method) for kind in KINDS for method in ('GET', 'POST')))
def test_silent_poll_lasts(t, kind, method):
    gate = Gate()
    clock = Clock(t, kind, Reply(body=b'event', gate=gate))
    client = t.begin(method=method)
    gate.wait()
    clock.skip()
    gate.open()
    client.response().expect(200, b'event')


@cases(*((kind, field) for kind in KINDS
         for field in (FRESH, 'Cache-Control: no-store')))
def test_silent_stream_lasts_and_is_not_joined(t, kind, field):
    gate = Gate()
    clock = Clock(t, kind, Reply(field, body=b'one two', framing='chunked',
                                 gate=gate, gate_at=3), Reply(body=b'own'))
    client = t.begin()
    head = client.head()
    clock.skip()
    t.get().expect(200, b'own')
    gate.open()
    same(client.body(head), b'one two')


def test_intercepted_upload_may_pause(t):
    clock = Clock(t, 'intercept', Reply())
    client = t.begin('Transfer-Encoding: chunked', method='POST',
                     body=chunk(b'one'))
    t.origin.wait_for(1)
    clock.skip(200)
    client.send(chunk(b' two') + chunk(b''))
    client.response().expect(200)
    same(t.origin.requests[0].body, b'one two')


@pytest.mark.only_http1('nothing is relayed over HTTP/2')
def test_relay_lasts_for_hours(t):
    clock = Clock(t, 'intercept')
    t.origin.converse = lambda stream: [stream.send(stream.read(4))
                                        for _ in range(2)]
    client = t.connect()
    client.send('ping')
    same(client.read(4), b'ping')
    clock.skip(7200)
    client.send('pong')
    same(client.read(4), b'pong')


@pytest.mark.only_http1('nothing is relayed over HTTP/2')
def test_half_closed_relay_ends_after_an_hour(t):
    def converse(stream):
        stream.read(4)
        stream.sock.shutdown(socket.SHUT_WR)
        Gate().hold()
    clock = Clock(t, 'intercept')
    t.origin.converse = converse
    client = t.connect()
    client.send('ping')
    same(client.rest(), b'')
    clock.skip(3600)
    await_cut(t, 'client')


def test_stale_copy_still_stands_in_for_a_silent_origin(t):
    clock = Clock(t, 'proxy', Reply(f'{FRESH}, stale-if-error=9999', STALE,
                                    'ETag: "1"', body=b'old'),
                  lambda request, stream: None)
    t.miss()
    client = t.begin()
    t.origin.wait_for(2)
    clock.skip()
    client.response().expect(200, b'old')


def test_silent_body_of_known_length_lasts(t):
    gate = Gate()
    clock = Clock(t, 'proxy', Reply(FRESH, body=b'one two', gate=gate,
                                    gate_at=3))
    client = t.begin()
    head = client.head()
    clock.skip()
    gate.open()
    same(client.body(head), b'one two')


def test_stalled_download_is_resumed_once_and_then_waited_for(t):
    gate, body = Gate(), bytes(2 * MIB)
    clock = Clock(t, 'proxy', *(Reply(FRESH, 'ETag: "1"', body=body, gate=gate,
                                      gate_at=sent) for sent in (3, 6)))
    client = t.begin()
    client.head()
    same(client.read(3), body[:3])
    # The jump must come after the agent has noted the time of those bytes, and
    # no second one while the resumption waits for its head.
    clock.witness()
    clock.advance(70)
    same(client.read(3), body[3:6])
    clock.skip()
    gate.open()
    same(client.read(len(body) - 6), body[6:])
    same(len(t.origin.requests), 2, 'requests at the origin')


def test_stalled_download_is_cut_if_its_resumption_gets_no_answer(t):
    clock = Clock(t, 'proxy', Reply(FRESH, 'ETag: "1"', body=bytes(2 * MIB),
                                    gate=Gate(), gate_at=3),
                  lambda request, stream: None)
    client = t.begin()
    head = client.head()
    clock.skip()
    with raises(Truncated):
        client.body(head)
    await_cut(t, 'origin')


@cases(poll='', stream=f'HTTP/1.1 200 OK\r\n{FRESH}\r\n\r\none')
def test_silence_ends_when_the_client_has_left(t, start):
    clock = Clock(t, 'proxy', lambda request, stream: stream.send(start))
    client = t.begin()
    t.origin.wait_for(1)
    if start:
        client.head()
    clock.skip()
    client.reset()
    await_close(t.origin.streams[0])


def test_origin_timeout_holds_if_it_is_set(t):
    Entrance(t, 'proxy', lambda request, stream: None)
    t.configure('agent', origin_timeout='1s')
    t.get().expect(504)


def begin_stream(t, kind, method):
    Entrance(t, kind, lambda request, stream: stream.send(
        'HTTP/1.1 200 OK\r\n\r\n'))
    t.configure('agent', idle_timeout='2s')
    client = t.begin(method=method)
    return client, client.head()


STREAMS = {'passed': ('proxy', 'POST'), 'relayed': ('intercept', 'NOVEL')}


@cases(**STREAMS)
def test_vanished_origin_is_noticed(t, kind, method):
    client, head = begin_stream(t, kind, method)
    vanish(t.origin.streams[0])
    with raises(Truncated):
        client.body(head)
    await_cut(t, 'origin')


@cases(**STREAMS)
def test_vanished_client_is_noticed(t, kind, method):
    vanish(begin_stream(t, kind, method)[0])
    await_close(t.origin.streams[0])
    await_cut(t, 'client')


def test_client_that_has_closed_is_noticed(t):
    client = begin_stream(t, 'proxy', 'POST')[0]
    client.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_LINGER2, 1)
    client.close()
    await_close(t.origin.streams[0])

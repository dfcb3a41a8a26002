# SPDX-License-Identifier: GPL-2.0-or-later
"""CONNECT (RFC 9110 section 9.3.6) and Upgrade (section 7.8)."""
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..harness import FRESH, MIB, Port, Reply, cases, eventually, noise, same

UPGRADE = ('Connection: Upgrade', 'Upgrade: websocket',
           'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==')


def echo(stream):
    while stream.buffer or stream.fill():
        stream.send(stream.take(MIB))
    stream.send('goodbye')


def greet_and_echo(stream):
    stream.send('hello')
    echo(stream)


def switch(request, stream):
    stream.send('HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\n'
                'Upgrade: websocket\r\nSec-WebSocket-Accept: x\r\n\r\nhello')
    echo(stream)
    stream.shutdown()


def connect(t, target, early=''):
    t.forward = True
    client = t.connect()
    client.send(f'CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n\r\n{early}')
    return client


def check_relay(client):
    """Both ways at once, and a half close that the other side can answer."""
    data = noise(8 * MIB)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(client.rest)
        client.send(data)
        client.shutdown(socket.SHUT_WR)
        same(received.result(), data + b'goodbye')


@pytest.mark.tls_proxy
def test_connect_relays_bytes_whoever_speaks_first(t):
    t.configure('proxy', connect_ports=t.origin.port)
    t.origin.converse = greet_and_echo
    client = connect(t, t.host)
    head = client.head().expect(200)
    same((head['Content-Length'], head['Transfer-Encoding']), (None, None))
    same(client.read(5), b'hello')
    check_relay(client)


@pytest.mark.tls_proxy
def test_bytes_sent_with_the_connect_are_not_lost(t):
    t.configure('proxy', connect_ports=t.origin.port)
    t.origin.converse = echo
    client = connect(t, t.host, early='early')
    client.head().expect(200)
    same(client.read(5), b'early')


@pytest.mark.tls_proxy
def test_connect_is_refused_to_an_unlisted_port(t):
    client = connect(t, t.host, early=f'GET {t.url()} HTTP/1.0\r\n\r\n')
    client.response().expect(403)
    same((client.rest(), t.origin.streams), (b'', []))


@pytest.mark.tls_proxy
@cases('127.0.0.1', '127.0.0.1:', '127.0.0.1:0', '127.0.0.1:65979', '/')
def test_connect_needs_a_host_and_a_port(t, target):
    assert connect(t, target).head().status in (400, 403)


@pytest.mark.tls_proxy
def test_connect_to_a_closed_port_is_a_502(t):
    closed = Port()
    t.configure('proxy', connect_ports=closed.number)
    connect(t, closed).response().expect(502)


@pytest.mark.tls_proxy
def test_tunnel_ends_when_the_client_vanishes(t):
    t.configure('proxy', connect_ports=t.origin.port)
    t.origin.converse = echo
    client = connect(t, t.host)
    client.head().expect(200)
    eventually(lambda: t.origin.streams, 'the connection')
    client.reset()
    eventually(lambda: t.origin.streams[0].sock.fileno() < 0, 'the close')


@pytest.mark.only_http1('HTTP/2 has no Upgrade')
@cases(reverse=False, forward=True)
def test_websocket_is_relayed_even_where_a_page_is_cached(t, forward):
    t.forward = forward
    t.reused(Reply(FRESH))
    t.serve(switch)
    client = t.begin(*UPGRADE)
    head = client.head().expect(101)
    for message in head, t.origin.requests[-1]:
        same((message['Upgrade'], message['Connection'].lower()),
             ('websocket', 'upgrade'))
    same(head['Sec-WebSocket-Accept'], 'x')
    same(client.read(5), b'hello')
    check_relay(client)


@pytest.mark.only_http1('HTTP/2 has no Upgrade')
def test_declined_upgrade_opens_no_tunnel(t):
    t.serve(Reply(body=b'plain'))
    client = t.begin(*UPGRADE)
    declined = client.response().expect(200, b'plain')
    if declined['Connection'] != 'close':
        client.send(t.request())
        assert client.response().expect(200).cache_status
        assert t.origin.requests[1]['Via']

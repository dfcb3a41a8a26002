# SPDX-License-Identifier: GPL-2.0-or-later
"""What a forward proxy's client on another host can reach."""
import pytest

from ..harness import FRESH, Client, Reply, cases, network, same
from ..harness.network import (ON_LINK, OWN, OWN_6, OWN_PRIVATE, PRIVATE,
                               PUBLIC, Endpoint, Visitor, add_server)
from ..harness.wire import encode

pytestmark = pytest.mark.tls_proxy


@pytest.fixture(autouse=True)
def names(namespaces):
    network.names['router.test'] = OWN


def open_proxy(t, **keys):
    t.door = Endpoint(OWN_PRIVATE)
    t.configure('agent', workers=1)
    t.configure('proxy', listen=f'{t.proxy_port}, {t.door}',
                clients='10.0.0.0/8, 127.0.0.1', **keys)


def ask(t, authority, *fields, method='GET', is_remote=True, body=b''):
    assert t.agent
    if is_remote:
        client = Visitor(t, PRIVATE, t.door)
    else:
        client = Client(t.proxy_port.number)
        t.clients.append(client)
    target = authority if method == 'CONNECT' else f'http://{authority}/'
    client.send(encode(f'{method} {target} HTTP/1.1',
                       [f'Host: {authority}', *fields]) + body)
    return client.head() if method == 'CONNECT' else client.response()


def refused(response, detail):
    same(response.expect(403).cache_status['detail'], detail)


@cases(public=(OWN, OWN), private=(OWN_PRIVATE, OWN_PRIVATE),
       ipv6=(OWN_6, OWN_6), mapped=(OWN, f'::ffff:{OWN}'),
       by_name=(OWN, 'router.test'), loopback=('127.0.0.1', '127.0.0.1'))
def test_this_host_is_only_for_its_own_clients(t, address, name):
    server = add_server(t, address, Reply())
    target = Endpoint(name, server.at.number)
    open_proxy(t, connect_ports=target.number)
    for method in 'GET', 'DELETE', 'CONNECT':
        refused(ask(t, target, method=method), 'local-address')
    same(server.streams, [])
    for method in 'GET', 'CONNECT':
        ask(t, target, method=method, is_remote=False).expect(200)


@cases(its_connection='Cache-Control: no-store', its_copy=FRESH)
def test_a_local_client_leaves_nothing_for_a_remote_one(t, field):
    server = add_server(t, OWN, Reply(field))
    open_proxy(t)
    ask(t, server.at, is_remote=False).expect(200)
    refused(ask(t, server.at), 'local-address')
    ask(t, server.at, is_remote=False).expect(200)
    same((len(server.streams), len(server.requests)),
         (1, 1 if field == FRESH else 2))


def test_an_address_is_refused_as_soon_as_this_host_has_it(t):
    server = add_server(t, '0.0.0.0', Reply())
    target = Endpoint('203.0.113.99', server.at.number)
    t.configure('agent', connect_timeout='100ms')
    open_proxy(t)
    ask(t, target).expect(504)
    network.ip(f'address add {target.host} dev lo')
    refused(ask(t, target), 'local-address')


def test_the_status_page_is_out_of_reach(t):
    page = Endpoint(OWN)
    t.configure('agent', metrics=page)
    open_proxy(t)
    refused(ask(t, page), 'local-address')


@cases(PUBLIC, ON_LINK, PRIVATE)
def test_other_hosts_are_within_reach(t, address):
    server = add_server(t, address, Reply(FRESH))
    open_proxy(t)
    first = ask(t, server.at, is_remote=False).expect(200)
    assert 'hit' in ask(t, server.at).expect(200, first.body).cache_status
    ask(t, server.at, 'Cache-Control: no-cache').expect(200)
    same(len(server.streams), 1, 'connections')


def test_a_mail_server_gets_no_request(t):
    server = add_server(t, PRIVATE, Reply(), port=25)
    open_proxy(t)
    refused(ask(t, server.at, 'Content-Length: 6', method='POST',
                body=b'QUIT\r\n'), 'port-denied')
    refused(ask(t, server.at, is_remote=False), 'port-denied')
    same(server.streams, [])


def test_the_ports_are_those_that_are_listed(t):
    low, usual, high = (add_server(t, PUBLIC, Reply(), port=port)
                        for port in (81, 80, 0))
    open_proxy(t)
    same([ask(t, server.at).status for server in (low, usual, high)],
         [403, 200, 200])
    t.configure('proxy', ports=81)
    t.agent.reload()
    same([ask(t, server.at).status for server in (low, usual, high)],
         [200, 403, 403])

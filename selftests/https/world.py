# SPDX-License-Identifier: GPL-2.0-or-later
"""A client on harness.network's LAN, agents on its router, and an HTTPS origin
outside. The test needs the fixture `namespaces`."""
import ipaddress
import itertools
import select
import socket
import ssl

from ..harness import Client, Reply, Truncated
from ..harness.check import PATIENCE
from ..harness.fleet import Certificate, Fleet
from ..harness.network import (PUBLIC, ROUTED, Endpoint, Visitor, add_server,
                               names)
from ..harness.wire import encode

ROUTER = '10.1.0.1'
HOST = 'files.test'
PUBLIC_REPLY = 'Cache-Control: max-age=600'
FAILURES = (ssl.SSLError, Truncated, ConnectionError)


def secure(client, context, name=HOST, **options):
    client.sock = context.wrap_socket(client.sock, server_hostname=name,
                                      **options)
    client.sock.settimeout(PATIENCE)
    return client


def ask(client, *fields, path='/', host=HOST, method='GET', body=b''):
    length = [f'Content-Length: {len(body)}'] if body else []
    client.send(encode(f'{method} {path} HTTP/1.1',
                       [f'Host: {host}', *fields, *length]) + body)
    return client.response(method)


def tunnel(client, target=f'{HOST}:443'):
    client.send(encode(f'CONNECT {target} HTTP/1.1', [f'Host: {target}']))
    client.head().expect(200)
    return client


def add_tunnel_port(t, host):
    """Returns a port that leads through t.proxy_port to the host, for clients
    that know no proxies. Each connection comes from another loopback address,
    so one that hangs up does not get the next one spliced."""
    def relay(stream):
        source = ipaddress.ip_address('127.1.0.1') + next(numbers)
        client = Client(t.proxy_port.number, source=str(source))
        with tunnel(client, f'{host}:443').sock as far:
            peers = {far: stream.sock, stream.sock: far}
            while peers:
                for sock in select.select(peers, [], [])[0]:
                    if data := sock.recv(65536):
                        peers[sock].sendall(data)
                    else:
                        peers.pop(sock).shutdown(socket.SHUT_WR)
    numbers, door = itertools.count(), t.add_origin()
    door.converse = relay
    return door.port


def trusting(*authorities, protocols=('http/1.1',)):
    context = authorities[0].client_context()
    for authority in authorities[1:]:
        context.load_verify_locations(authority)
    if protocols:
        context.set_alpn_protocols(protocols)
    return context


class World:
    """way is 'intercept' or 'connect'. t.agent opens HOST."""

    def __init__(self, t, way='intercept', **grants):
        self.t, self.way = t, way
        self.fleet = Fleet(t.directory)
        self.web = Certificate.authority(t.directory, 'web')
        self.origin = self.add_origin(PUBLIC, HOST, 'bank.test')
        self.origin.serve(Reply(PUBLIC_REPLY))
        names[HOST] = names['bank.test'] = PUBLIC
        self.proxy = Endpoint(ROUTER)
        t.main_agent.environment['SSL_CERT_FILE'] = '/dev/null'
        t.configure('agent', workers=1, identity=self.fleet.issue(
            'edge', **(grants or {'decrypt': HOST})))
        t.configure('https', origin_ca=self.web)
        t.configure('proxy', listen=self.proxy, clients='10.1.0.0/24')
        t.configure('intercept', clients='10.1.0.0/24')

    def add_origin(self, address, *hosts, issuer=None, **options):
        origin = add_server(self.t, address, port=443)
        origin.tls = (issuer or self.web).issue(
            f'origin-{address}', *hosts, **options).server_context()
        return origin

    def dial(self, name=HOST, address=PUBLIC):
        """A connection on which TLS has not begun."""
        assert self.t.agent
        if self.way == 'intercept':
            return Visitor(self.t, ROUTED, Endpoint(address, 443))
        return tunnel(Visitor(self.t, ROUTED, self.proxy), f'{name}:443')

    def connect(self, context=None, name=HOST, address=PUBLIC, **options):
        """By default the client trusts only the fleet."""
        return secure(self.dial(name, address),
                      context or trusting(self.fleet.ca), name, **options)

    def get(self, *fields, context=None, name=HOST, address=PUBLIC, **options):
        client = self.connect(context, name, address)
        response = ask(client, *fields, **{'host': name, **options})
        client.close()
        return response

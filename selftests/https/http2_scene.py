# SPDX-License-Identifier: GPL-2.0-or-later
"""The three ways in which a client gets to speak HTTP/2 to an agent."""
import socket

from ..harness import Client, Port, eventually
from ..harness.check import PATIENCE
from ..harness.fleet import Certificate, Fleet
from .multiplexer import Multiplexer


class Site:
    """A site with listen-tls, in front of the scene's origin."""
    section, scheme = 'site *', 'https'

    def __init__(self, t, **agent_keys):
        self.t, self.port = t, Port()
        self.ca = Certificate.authority(t.directory)
        self.leaf = self.ca.issue('leaf', 'localhost', '127.0.0.1')
        self.authority = f'localhost:{self.port.number}'
        t.configure('agent', **agent_keys)
        self.configure()

    def configure(self):
        self.t.configure(self.section, listen_tls=self.port,
                         certificate=self.leaf,
                         certificate_key=self.leaf.key_path)

    def url(self, path='/'):
        return f'{self.scheme}://{self.authority}{path}'

    def dial(self):
        return socket.create_connection(('127.0.0.1', self.port.number),
                                        PATIENCE)

    def handshake(self, *protocols):
        assert self.t.agent
        context = self.ca.client_context()
        context.set_alpn_protocols(protocols)
        sock = self.dial()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock = context.wrap_socket(sock, server_hostname='localhost')
        self.t.clients.append(sock)
        return sock

    def connect(self, **options):
        return Multiplexer(self.handshake('http/1.1', 'h2'), self.authority,
                           self.scheme, **options)

    def count(self, name):
        return self.t.agent.stats()[name]

    def counts(self, name, value):
        eventually(lambda: self.count(name) == value, f'{name} to be {value}')


class Proxy(Site):
    """The forward proxy's listen-tls."""
    section, scheme = 'proxy', 'http'

    def configure(self):
        super().configure()
        self.authority = self.t.host
        self.t.configure('proxy', connect_ports='1024-65535')


class Opened(Site):
    """A host that the plain forward proxy opens. web is its own authority."""

    def configure(self):
        t, fleet = self.t, Fleet(self.t.directory)
        self.web, self.ca = self.ca, fleet.ca
        t.origin = t.add_origin()
        t.origin.tls = self.leaf.server_context()
        self.authority = f'localhost:{t.origin.port}'
        t.configure('agent', identity=fleet.issue('edge', decrypt='localhost'))
        t.configure('https', origin_ca=self.web)
        t.configure('proxy', connect_ports='1024-65535')

    def dial(self):
        client = Client(self.t.proxy_port.number)
        client.send(f'CONNECT {self.authority} HTTP/1.1\r\n'
                    f'Host: {self.authority}\r\n\r\n')
        client.head().expect(200)
        return client.sock

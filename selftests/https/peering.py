# SPDX-License-Identifier: GPL-2.0-or-later
"""Agents of one fleet, for tests that have the fixture `namespaces`.

    here: clients and agents, on loopback ----- outside: PUBLIC, ports 80, 443
"""
import mmap
import socket
import struct

from ..harness import FRESH, MIB, Client, Port, Resource, network, same
from ..harness.fleet import Certificate, Fleet
from ..harness.origin import Origin
from ..harness.wire import Stream, encode
from ..peers.common import Cluster, caches

HOSTS = 'a.test', 'b.test'
SCHEMES = 'http', 'https'
SOL_PACKET, ETH_P_ALL = 263, 3
RX_RING, STATISTICS, VERSION, IGNORE_OUTGOING, TPACKET_V3 = 5, 6, 10, 23, 2


class Capture:
    """Every packet on loopback from now on, in a ring that nobody empties."""

    def __init__(self, t, blocks=64):
        self.sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.sock.setsockopt(SOL_PACKET, VERSION, TPACKET_V3)
        self.sock.setsockopt(SOL_PACKET, IGNORE_OUTGOING, 1)
        self.sock.setsockopt(SOL_PACKET, RX_RING, struct.pack(
            '7I', MIB, blocks, MIB, blocks, 60000, 0, 0))
        self.ring = mmap.mmap(self.sock.fileno(), blocks * MIB)
        self.sock.bind(('lo', ETH_P_ALL))
        t.cleanups += [self.ring.close, self.sock.close]

    def shown(self, *texts):
        """Those of the texts that some packet had."""
        same(struct.unpack('3I', self.sock.getsockopt(
            SOL_PACKET, STATISTICS, 12))[1], 0, 'packets missed')
        return [text for text in texts
                if self.ring.find(text.encode(), 0) >= 0]


class World:
    """Each body names its scheme and the origins' version. The ETag never
    changes, so that a validation can't make up for a missed removal."""

    def __init__(self, t):
        self.t = t
        self.fleet = Fleet(t.directory)
        self.web = Certificate.authority(t.directory, 'web')
        self.version, self.fields = 'old', []
        self.origins = {
            'http': self.add_server(80, self.handler('http')),
            'https': self.add_server(443, self.handler('https'),
                                     self.web.issue('origin', *HOSTS))}
        network.names.update(dict.fromkeys(HOSTS, network.PUBLIC))

    def add_server(self, port, handler, certificate=None):
        with network.outside():
            server = Origin(network.PUBLIC, port, self.t.transcript,
                            tls=certificate and certificate.server_context())
        self.t.origins.append(server)
        server.serve(handler)
        return server

    def body(self, scheme, version=None):
        return f'{version or self.version}-body-by-{scheme}.'.encode()

    def handler(self, scheme):
        return lambda request, stream: Resource(
            self.body(scheme), FRESH, *self.fields)(request, stream)

    def enrol(self, agent, name, fleet=None, **grants):
        """Makes it a forward proxy that opens what its identity allows."""
        agent.name, agent.port = name, Port()
        agent.config.pop('site *', None)
        agent.config['agent']['workers'] = 1
        agent.config['agent']['identity'] = (fleet or self.fleet).issue(
            name, **(grants or {'decrypt': ','.join(HOSTS)}))
        agent.config['https'] = {'origin-ca': self.web}
        agent.config['proxy'] = {'listen': agent.port,
                                 'connect-ports': '443, 1024-65535'}
        agent.ca = (fleet or self.fleet).ca
        return agent

    def agent(self, name='edge', **grants):
        """Not yet started."""
        return self.enrol(self.t.add_agent(name, None, None), name, **grants)

    def cluster(self, size, **keys):
        """Not yet started."""
        cluster = Cluster(self.t, size, **{'timeout': '20s', **keys})
        for member in cluster.members:
            self.enrol(member, member.name)
        return cluster

    def get(self, agent, url, *fields, method='GET'):
        """Through the agent's proxy, and for https through CONNECT."""
        scheme, _, host, path = url.split('/', 3)
        client = Client(agent.port.number, transcript=self.t.transcript)
        if scheme == 'https:':
            name, _, port = host.partition(':')
            target, url = f'{name}:{port or 443}', f'/{path}'
            client.send(encode(f'CONNECT {target} HTTP/1.1',
                               [f'Host: {target}']))
            client.head().expect(200)
            secure(client, agent.ca.client_context(), name.rstrip('.'))
        return exchange(client, method, url, host, *fields)

    def owner(self, cluster, url):
        """The member that has it. Fetches it, if nobody has."""
        response = self.get(cluster.members[0], url).expect(200)
        return cluster.named(caches(response)[0])


def secure(client, context, name):
    Stream.__init__(client, context.wrap_socket(
        client.sock, server_hostname=name), client.transcript)
    return client


def exchange(client, method, target, host, *fields):
    if method != 'GET':
        fields += ('Content-Length: 0',)
    try:
        client.send(encode(f'{method} {target} HTTP/1.1',
                           [f'Host: {host}', *fields]))
        return client.response(method)
    finally:
        client.close()


def strip_identity(agent):
    agent.config['agent']['identity'] = None
    del agent.config['https']

# SPDX-License-Identifier: GPL-2.0-or-later
"""Published sites over TLS: client -- edge -- parent -- root -- backend."""
import contextlib
import re
import socket
import struct
import threading

import pytest

from ..cast.common import group
from ..harness import (FRESH, KIB, MIB, Client, Port, Reply, Resource, cases,
                       contains, eventually, network, noise, same)
from ..harness.channel import UPGRADE, join, object_id
from ..harness.check import PATIENCE
from ..harness.fleet import Certificate, Fleet
from ..harness.tree import HOST, Files, pause, resume
from ..harness.wire import Stream, encode

CHANNEL = '/.well-known/spread'


class Tap:
    """A link to that port, which records all that crosses it."""

    def __init__(self, t, port):
        self.to, self.seen = port.number, []
        relay = t.add_origin()
        relay.converse = self.converse
        self.number = relay.port

    def __str__(self):
        return f'127.0.0.1:{self.number}'

    def converse(self, near):
        with socket.create_connection(('127.0.0.1', self.to)) as far:
            back = threading.Thread(target=self.copy, args=(far, near.sock),
                                    daemon=True)
            back.start()
            self.copy(near.sock, far)
            back.join()

    def copy(self, source, sink):
        self.seen.append(record := bytearray())
        with contextlib.suppress(OSError):
            while data := source.recv(64 * KIB):
                record += data
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    def shows(self, text):
        return any(text in record for record in self.seen)


class Site:
    """Each agent serves it at .port and at .tls. By default everything is
    subscribed to at its first request."""

    def __init__(self, t, lease='2s', mechanism='invalidate', **keys):
        self.t, self.mechanism = t, mechanism
        self.fleet = Fleet(t.directory)
        self.web = Certificate.authority(t.directory, 'web')
        self.certificate = self.web.issue('site', HOST)
        self.files = Files()
        t.serve(self.files)
        self.root = self.make('root', t.host)
        self.root.config['site *'].update(publish='yes', **keys)
        self.root.config['spread']['lease'] = lease

    def make_plain(self, name, backend):
        """An agent, not yet started, that knows nothing of TLS."""
        port = Port()
        agent = self.t.add_agent(name, port, backend)
        agent.name, agent.port = name, port
        agent.config['spread'] = {'mechanism': self.mechanism}
        return agent

    def make(self, name, backend):
        agent = self.make_plain(name, backend)
        agent.tls = Port()
        agent.config['site *'].update({
            'listen-tls': agent.tls, 'certificate': self.certificate,
            'certificate-key': self.certificate.key_path})
        return agent

    def below(self, name, port):
        """One that reaches that port by TLS."""
        agent = self.make(name, f'https://{port}')
        agent.config['site *'].update({'backend-name': HOST,
                                       'backend-ca': self.web})
        return agent

    def enlist(self, agent, name=None):
        agent.config['agent']['identity'] = self.fleet.issue(
            name or agent.name, parent=HOST)
        return agent

    def chain(self, *names, in_fleet=True):
        """Starts the root and these. In a fleet they trust only the fleet."""
        agents = [self.root]
        for name in names:
            agents.append(self.below(name, agents[-1].tls))
        for agent in agents[1:] if in_fleet else ():
            agent.config['site *']['backend-ca'] = self.fleet.ca
        for agent in agents:
            (self.enlist(agent) if in_fleet else agent).start()
        return agents[1:]

    def connect(self, agent, scheme):
        if scheme == 'http':
            return Client(agent.port.number, transcript=self.t.transcript)
        client = Client(agent.tls.number, transcript=self.t.transcript)
        client.sock = self.web.client_context().wrap_socket(
            client.sock, server_hostname=HOST)
        return client

    def get(self, agent, path='/', *fields, scheme='https', method='GET'):
        with contextlib.closing(self.connect(agent, scheme)) as client:
            client.send(encode(f'{method} {path} HTTP/1.1',
                               [f'Host: {HOST}', *fields]))
            return client.response()

    def covered(self, agent, path='/', *fields, scheme='https'):
        """Asks until the agent answers by itself; returns that answer."""
        def hit():
            response = self.get(agent, path, *fields, scheme=scheme)
            return 'hit' in response.cache_status and response
        return eventually(hit, f'{path} to be covered')

    def publish(self, *arguments):
        self.root.tpotctl('publish', '--wait', *arguments)


def children(agent):
    """The addresses of those that are connected."""
    return [child['peer'] for site in agent.control('subscriptions')
            for child in site['children'] if 'peer' in child]


def by_scheme(secure, plain):
    return lambda request, stream: (
        secure if request['X-Forwarded-Proto'] == 'https' else plain)(
            request, stream)


@cases(by_the_fleet=True, by_the_sites_certificate=False)
def test_no_tier_serves_an_old_version(t, in_fleet):
    site = Site(t)
    parent, edge = site.chain('parent', 'edge', in_fleet=in_fleet)
    site.files.put('/d/a', b'first', 'Surrogate-Key: red')
    for change in ([f'https://{HOST}/d/a'], ['--prefix', f'https://{HOST}/d'],
                   ['--tag', 'red']):
        site.covered(edge, '/d/a')
        site.files.put('/d/a', change[0].encode(), 'Surrogate-Key: red')
        site.publish(*change)
        for agent in edge, parent, site.root:
            site.get(agent, '/d/a').expect(200, change[0].encode())
    eventually(lambda: re.match(f'https://{HOST}: 2 hops.*\n.*, over TLS',
                                edge.tpotctl('subscriptions')), 'the report')


def test_a_paused_child_is_outwaited(t):
    site = Site(t)
    edge, = site.chain('edge')
    site.files.put('/', b'old')
    site.covered(edge)
    pause(edge)
    site.files.put('/', b'new')
    site.publish(f'https://{HOST}/')
    resume(edge)
    site.get(edge).expect(200, b'new')


def test_a_change_covers_both_schemes(t):
    site = Site(t)
    edge, = site.chain('edge')
    plain = site.make_plain('plain', site.root.port).start()
    askers = [(edge, 'https'), (edge, 'http'), (plain, 'http'),
              (site.root, 'https'), (site.root, 'http')]
    site.files.put('/d/a', b'first', 'Surrogate-Key: red')
    for change in ([f'http://{HOST}/d/a'], [f'https://{HOST}/d/a'],
                   ['--prefix', f'http://{HOST}/d/'],
                   ['--prefix', f'https://{HOST}/d/'], ['--tag', 'red']):
        for agent, scheme in askers:
            site.covered(agent, '/d/a', scheme=scheme)
        body = change[-1].encode()
        site.files.put('/d/a', body, 'Surrogate-Key: red')
        site.publish(*change)
        for agent, scheme in askers:
            site.get(agent, '/d/a', scheme=scheme).expect(200, body)


def test_each_scheme_gets_its_own_replica_and_no_link_shows_https(t):
    site = Site(t, '1h', 'replicate')
    site.enlist(site.root).start()
    links = [Tap(t, site.root.tls)]
    parent = site.enlist(site.below('parent', links[0])).start()
    links.append(Tap(t, parent.tls))
    edge = site.enlist(site.below('edge', links[1])).start()
    links.append(Tap(t, site.root.port))
    plain = site.make_plain('plain', links[2]).start()
    # Random bytes come through zstd as they are.
    hidden = [noise(KIB, 1), noise(3 * MIB, 2)]
    shown = [noise(KIB, 3), noise(KIB, 4)]

    def serve(version):
        site.files.files['/both'] = by_scheme(
            Resource(hidden[version], FRESH), Resource(shown[version], FRESH))
        site.files.put('/secret', hidden[version])

    serve(0)
    site.covered(edge, '/both').expect(200, hidden[0])
    site.covered(edge, '/secret')
    site.covered(plain, '/both', scheme='http').expect(200, shown[0])
    serve(1)
    site.root.tpotctl('publish', f'https://{HOST}/secret',
                      f'https://{HOST}/both')
    eventually(lambda: (edge.stats()['replicas_received'],
                        plain.stats()['replicas_received']) == (2, 1), 'them')
    for agent, scheme, body in ((edge, 'https', hidden[1]),
                                (plain, 'http', shown[1])):
        site.covered(agent, '/both', scheme=scheme).expect(200, body)

    secrets = [b'/secret', struct.pack('!Q', object_id('/secret')),
               hidden[0][100:132], hidden[1][100:132]]
    for link in links:
        assert link.shows(HOST.encode())
        same([text for text in secrets if link.shows(text)], [], 'on the link')
    assert links[2].shows(shown[1][100:132])
    assert links[2].shows(struct.pack('!Q', object_id('/both')))


@cases(at_the_publisher=False, below_a_tls_link=True)
def test_a_plain_child_is_told_no_prefix_or_tag(t, is_below):
    site = Site(t, '1h')
    edge, = site.chain('edge')
    child = join(t, edge if is_below else site.root, '/page')
    for change in ({'prefix': f'https://{HOST}/secret/'}, {'tag': 'secret'}):
        site.root.control('publish', **change)
        ticket, name, _, _, length = child.expect('prefix')
        same((name, length), (0, 0), 'id and length')
        child.send('ack', ticket, 0)
    site.root.control('publish', urls=[f'https://{HOST}/secret',
                                       f'https://{HOST}/page'])
    same(child.expect('invalidate')[1], object_id('/page'))


@cases(prefix=('prefix', f'https://{HOST}/other/'), tag=('tag', 'other'))
def test_a_child_over_tls_keeps_what_has_not_changed(t, kind, value):
    site = Site(t, '1h')
    edge, = site.chain('edge')
    site.files.put('/', b'kept')
    site.covered(edge)
    site.root.control('publish', **{kind: value})
    eventually(lambda: edge.control('subscriptions')[0]['sequence'], 'news')
    assert edge.control('object', url=f'https://{HOST}/')[0]['fresh']


def test_a_plain_replica_lacks_the_query_of_a_post_over_tls(t):
    site = Site(t, '1h')
    site.root.start()
    t.serve(Reply(FRESH))
    child = join(t, site.root, '/page', mechanism=2)
    site.get(site.root, '/page?token=secret', 'Content-Length: 0',
             method='POST').expect(200)
    child.expect('invalidate')
    contains(child.expect('piece')[1], b'/page\r\n')


def test_only_plain_children_are_multicast_to(t):
    site = Site(t, '1h', 'replicate')
    site.root.config['multicast'] = {'group': group(), 'source': '127.0.0.1'}
    site.root.start()
    secure = [site.below(f'tls{i}', site.root.tls).start() for i in range(3)]
    plain = [site.make_plain(f'plain{i}', site.root.port).start()
             for i in range(3)]
    for path, agents, scheme in (('/secret', secure, 'https'),
                                 ('/open', plain, 'http')):
        site.files.put(path, b'old')
        for agent in agents:
            site.covered(agent, path, scheme=scheme)
    eventually(lambda: site.root.stats()['multicast_listeners'] >= 3, 'them')
    for path, agents, casts in ('/secret', secure, 0), ('/open', plain, 1):
        site.files.put(path, b'new')
        site.root.tpotctl('publish', f'https://{HOST}{path}')
        for agent in agents:
            eventually(lambda: agent.stats()['replicas_received'], 'a replica')
        stats = site.root.stats()
        same([stats[f'multicast_{name}'] for name in (
            'listeners', 'replicas', 'invalidations')], [3, casts, casts])
    for agent in secure:
        same(agent.stats()['cast_bytes_received'], 0)


def test_behind_a_plain_backend_link_https_is_validated(t):
    site = Site(t, '1h')
    site.root.start()
    middle = site.make('middle', site.root.port).start()
    site.files.put('/', b'body')
    site.get(middle).expect(200, b'body')
    eventually(lambda: middle.logged('https://.*the backend is plain'), 'why')
    site.covered(middle, scheme='http')
    same(len(children(site.root)), 1, 'channels')
    for _ in range(3):
        same(site.get(middle).expect(200).cache_status['fwd-status'], '304')
    refusal = site.get(middle, CHANNEL, *UPGRADE).expect(400)
    same(refusal.cache_status['detail'], 'plain-channel')


def test_a_plain_connection_opens_no_channel_for_https(t):
    site = Site(t)
    proxy = Port()
    site.root.config['agent']['identity'] = site.fleet.issue(
        'root', decrypt=HOST)
    site.root.config.update(proxy={'listen': proxy}, https={})
    site.root.start()
    for port in proxy, site.root.port:
        with contextlib.closing(Client(port.number)) as client:
            client.send(encode(f'GET https://{HOST}{CHANNEL} HTTP/1.1',
                               [f'Host: {HOST}', *UPGRADE]))
            assert client.head().status in (400, 421)


def test_a_probe_speaks_only_for_its_own_scheme(t):
    site = Site(t, '1h', static='/')
    edge, = site.chain('edge')
    plain = site.make_plain('plain', site.root.port).start()
    t.serve(by_scheme(Resource(b'file'),
                      Reply(f'Location: https://{HOST}/', status=301)))
    site.covered(edge, '/', 'Cookie: a').expect(200, b'file')
    for agent in plain, site.root, plain:
        response = site.get(agent, scheme='http').expect(301)
        assert 'hit' not in response.cache_status
    site.covered(edge).expect(200, b'file')
    same(site.root.stats()['probes'], 1)


def test_a_plain_client_cannot_claim_to_be_on_tls(t):
    site = Site(t)
    site.root.start()
    t.serve(by_scheme(Reply(FRESH, body=b'tls'), Reply(FRESH, body=b'plain')))
    site.get(site.root, '/', 'X-Forwarded-Proto: https',
             scheme='http').expect(200, b'plain')


def test_a_poll_asks_in_the_scheme_that_was_served(t):
    site = Site(t, '1h', poll='100ms')
    edge, = site.chain('edge')
    plain = Resource(b'plain', FRESH)
    t.serve(by_scheme(Resource(b'old', FRESH), plain))

    def finds_no_change():
        site.covered(edge).expect(200, b'old')
        site.covered(site.root, scheme='http').expect(200, b'plain')
        before = site.root.stats()
        eventually(lambda: site.root.stats()['polls'] >= before['polls'] + 4,
                   'polls')
        return (site.root.stats()['changes_published'] ==
                before['changes_published'])

    eventually(finds_no_change, 'polls that find no change')
    t.serve(by_scheme(Resource(b'new', FRESH), plain))
    eventually(lambda: site.get(edge).body == b'new', 'the new version')


@pytest.mark.usefixtures('namespaces')
@cases(agent=(True, None, b'101'), stranger=(False, None, b'403'),
       agent_not_listed=(True, '192.0.2.0/24', b'403'),
       stranger_listed=(False, network.PUBLIC, b'101'))
def test_who_may_be_a_child_from_afar(t, is_agent, listed, status):
    site = Site(t)
    at = network.Endpoint(network.OWN)
    site.root.config['site *']['listen-tls'] = at
    site.root.config['spread']['children'] = listed
    site.enlist(site.root).start()
    context = (site.fleet.members if is_agent else site.web).client_context()
    if is_agent:
        context.check_hostname = False
        context.load_cert_chain(site.fleet.issue('far', decrypt=HOST))
        context.set_alpn_protocols(['tpot/1'])
    with network.outside():
        sock = socket.create_connection((at.host, at.number), PATIENCE,
                                        (network.PUBLIC, 0))
    with context.wrap_socket(sock, server_hostname=HOST) as sock:
        child = Stream(sock)
        child.send(encode(f'GET {CHANNEL} HTTP/1.1',
                          [f'Host: {HOST}', *UPGRADE]))
        same(child.read(12)[9:], status)


@cases(parent_is_revoked=True, identity_is_replaced=False)
def test_lost_trust_ends_the_channel_and_copies_are_validated(t, is_revoked):
    site = Site(t, '1h')
    site.enlist(site.root).start()
    edge = site.enlist(site.below('edge', site.root.tls)).start()
    for path in '/a', '/b':
        site.files.put(path, b'body')
        site.covered(edge, path)
    old, = children(site.root)
    if is_revoked:
        edge.config['agent']['revoked'] = 'root'
    else:
        site.enlist(edge, 'renewed')
    edge.reload()
    # It finds the publisher again, if need be by the site's certificate.
    for path in '/a', '/b':
        assert 'hit' not in site.get(edge, path).expect(200).cache_status
        site.covered(edge, path).expect(200, b'body')
    eventually(lambda: old not in children(site.root), 'the channel to end')


@cases(child_is_revoked=True, identity_is_replaced=False)
def test_a_parent_ends_such_a_channel_and_outwaits_its_lease(t, is_revoked):
    site = Site(t)
    edge, = site.chain('edge')
    site.files.put('/', b'old')
    site.publish(f'https://{HOST}/')  # The first wait lasts a lease anyway.
    site.covered(edge)
    old = set(children(site.root))
    if is_revoked:
        site.root.config['agent']['revoked'] = 'edge'
    else:
        site.enlist(site.root, 'renewed')
    site.root.reload()
    same(old & set(children(site.root)), set(), 'old channels')
    site.files.put('/', b'new')
    site.publish(f'https://{HOST}/')
    if is_revoked:
        same(site.get(edge).status // 100, 5, 'class of status')
    else:
        site.get(edge).expect(200, b'new')


@cases(by_the_fleet=True, by_the_sites_certificate=False)
def test_a_new_certificate_and_a_reload_leave_channels_open(t, in_fleet):
    site = Site(t, '1h')
    edge, = site.chain('edge', in_fleet=in_fleet)
    site.files.put('/', b'old')
    site.covered(edge)
    old, = children(site.root)
    renewed = site.web.issue('site', HOST)
    for agent in site.root, edge:
        agent.reload()
    with contextlib.closing(site.connect(site.root, 'https')) as client:
        same(int(client.sock.getpeercert()['serialNumber'], 16),
             renewed.x509.serial_number)
    site.files.put('/', b'new')
    site.root.tpotctl('publish', f'https://{HOST}/')
    eventually(lambda: site.get(edge).body == b'new', 'the new version')
    assert old in children(site.root)
    same(edge.stats()['channels_lost'], 0)

# SPDX-License-Identifier: GPL-2.0-or-later
"""Which peers carry https objects, and that no link shows one."""
import base64
import ctypes
import hashlib
import socket
import ssl
import struct
import time

import pytest

from ..cast.common import Feed, await_count
from ..harness import (FRESH, MIB, Client, Port, Reply, Resource, Truncated,
                       cases, contains, eventually, network, noise,
                       same)
from ..harness.fleet import Fleet
from ..harness.tree import Files
from ..harness.wire import encode
from ..peers.common import caches, total
from ..peers.test_icp import HIT, MISS, QUERY, Sibling, ask, message
from ..peers.test_mirrors import digest
from ..peers.test_share import address, field
from .peering import (HOSTS, Capture, World, exchange, secure, strip_identity)

pytestmark = pytest.mark.usefixtures('namespaces')


def as_agent(world, port, identity, name='a.test'):
    """A connection by tpot/1. identity may be None."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.load_verify_locations(world.fleet.members)
    context.set_alpn_protocols(['tpot/1'])
    if identity:
        context.load_cert_chain(identity)
    return secure(Client(port.number), context, name)


def owned_by(world, cluster, member, scheme='https'):
    """A URL whose primary is that member, and which is now stored."""
    return next(url for url in (f'{scheme}://a.test/hidden-{scheme}-{n}'
                                for n in range(200))
                if world.owner(cluster, url) is member)


# The cluster

def test_members_share_https_objects_that_no_packet_shows(t):
    world = World(t)
    cluster, capture = world.cluster(3).start(), Capture(t)
    urls = [f'https://{host}/hidden-{n}' for host in HOSTS for n in range(4)]
    for url in urls:
        for member in cluster.members:
            world.get(member, url).expect(200, world.body('https'))
    same(len(world.origins['https'].requests), len(urls), 'origin requests')
    same(total(cluster.members, 'cluster_failovers'), 0)
    eventually(lambda: all(
        sum(bool(member.control('object', url=url))
            for member in cluster.members) == 2 for url in urls),
        'the second copies')
    same(capture.shown('hidden', 'body-by', 'Tpot-Member'), [])
    for member in cluster.members:
        world.get(member, 'http://a.test/shown')
    same(capture.shown('body-by', 'Tpot-Member'), ['body-by', 'Tpot-Member'])


def test_members_share_a_site_that_their_identities_allow(t):
    world = World(t)
    cluster = world.cluster(2, copy_rate=0)
    certificate = world.web.issue('site', 'a.test')
    for member in cluster.members:
        member.site = Port()
        member.config['site a.test'] = {
            'listen-tls': member.site, 'backend': f'{network.PUBLIC}:80',
            'certificate': certificate,
            'certificate-key': certificate.key_path}
    cluster.start()
    capture = Capture(t)
    for member in cluster.members:
        client = secure(Client(member.site.number),
                        world.web.client_context(), 'a.test')
        exchange(client, 'GET', '/hidden', 'a.test').expect(200)
    request, = world.origins['http'].requests
    same(request['X-Forwarded-Proto'], 'https')
    same(capture.shown('hidden', 'body-by'), [])


def no_identity(world, good, odd):
    strip_identity(odd)


def other_host(world, good, odd):
    world.enrol(odd, 'narrow', decrypt='b.test')


def other_fleet(world, good, odd):
    world.enrol(odd, 'alien', Fleet(world.t.directory, 'aliens'))


def revoked(world, good, odd):
    good.config['agent']['revoked'] = odd.name


def revoker(world, good, odd):
    odd.config['agent']['revoked'] = good.name


@cases(**{f.__name__: f for f in (no_identity, other_host, other_fleet,
                                  revoked, revoker)})
def test_a_member_is_passed_over_for_https_only(t, spoil):
    world = World(t)
    cluster = world.cluster(2, copy_rate=0)
    good, odd = cluster.members
    # Any wait for the odd one would outlast the test's patience.
    good.config['agent']['connect-timeout'] = '10min'
    spoil(world, good, odd)
    cluster.start()
    capture = Capture(t)
    urls = [f'https://a.test/hidden-{n}' for n in range(40)]
    for url in urls:
        same(caches(world.get(good, url).expect(200, world.body('https'))),
             ['m0'])
    failovers = good.stats()['cluster_failovers']
    same(bool(failovers), spoil is not no_identity, 'whether it was tried')
    # Only a request that tried the odd one is not stored.
    same(sum(not good.control('object', url=url) for url in urls), failovers)
    assert failovers < 10
    same((odd.stats()['cluster_served'], capture.shown('hidden')), (0, []))
    owned_by(world, cluster, odd, 'http')


def test_a_reload_shuts_a_member_out_in_both_directions(t):
    world = World(t)
    cluster = world.cluster(2, copy_rate=0).start()
    good, stolen = cluster.members
    theirs, ours = (owned_by(world, cluster, m) for m in (stolen, good))
    same(caches(world.get(stolen, ours)), ['m0', 'm1'])
    good.config['agent']['revoked'] = stolen.name
    good.reload()
    world.version = 'new'
    world.get(good, theirs).expect(200, world.body('https'))
    world.get(stolen, ours).expect(200, world.body('https'))


def test_a_member_that_is_given_an_identity_takes_its_share(t):
    world = World(t)
    cluster = world.cluster(2, copy_rate=0, timeout='1s')
    late = cluster.members[1]
    identity = late.config['agent'].pop('identity')
    https = late.config.pop('https')
    cluster.start()
    late.config['agent']['identity'], late.config['https'] = identity, https
    same(late.reload(), [])
    numbers = iter(range(10**6))
    eventually(lambda: world.owner(
        cluster, f'https://a.test/{next(numbers)}') is late, 'its share')


def test_a_member_passes_on_that_an_origin_wants_a_certificate(t):
    world = World(t)
    cluster = world.cluster(2, copy_rate=0).start()
    asker, primary = cluster.members
    url = owned_by(world, cluster, primary)
    origin = world.origins['https']
    origin.tls.verify_mode = ssl.CERT_OPTIONAL
    origin.tls.load_verify_locations(world.web)
    for member in cluster.members:
        member.stop()
    cluster.start()
    same(caches(world.get(asker, url)), ['m1', 'm0'])
    asker.ca = world.web
    same(world.get(asker, url).expect(200)['Cache-Status'], None)


def ticketed(cluster, member, url):
    """A member's request, by docs/internals/peers-wire.md."""
    key = hashlib.blake2b(cluster.secret.read_bytes().strip(),
                          digest_size=32).digest()

    def signed(data, context):
        return data + hashlib.blake2b(
            struct.pack('!I', len(data)) + data + context, digest_size=16,
            key=key).digest()
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.settimeout(30)
        sock.connect(('127.0.0.1', member.door.number))
        sock.send(signed(b'tpn1' + bytes(43), b'127.0.0.1:%d' %
                         sock.getsockname()[1]))
        now = sock.recv(2000)[6:22]
    head = encode(f'GET {url} HTTP/1.1', [f'Host: {url.split("/")[2]}'])[:-2]
    ticket = signed(b'tpt2' + now + b'\1\2\0\0\0', head)
    return head + b'Tpot-Member: %s\r\n\r\n' % base64.b64encode(ticket)


def check_door(world, door, request_for, body):
    """Who is answered there? request_for gives the bytes for a URL."""
    url = 'https://a.test/hidden'

    def answer(client, url):
        try:
            client.send(request_for(url))
            return client.response()
        finally:
            client.close()
    both = world.fleet.issue('both', decrypt=','.join(HOSTS))
    answer(as_agent(world, door, both), url).expect(200, body)
    answer(as_agent(world, door, world.fleet.issue('above', parent='a.test')),
           url).expect(200, body)
    answer(Client(door.number), url).expect(421)
    answer(as_agent(world, door, both, 'b.test'), url).expect(421)
    answer(as_agent(world, door, both), 'http://a.test/hidden').expect(421)
    for identity in (None, world.fleet.issue('narrow', decrypt='b.test'),
                     world.fleet.issue('person', admin=True),
                     world.fleet.issue('stolen', decrypt='a.test'),
                     Fleet(world.t.directory, 'aliens').issue(
                         'alien', decrypt='a.test')):
        with pytest.raises((OSError, Truncated)):
            answer(as_agent(world, door, identity), url)


def test_the_secret_alone_gets_no_https_object(t):
    world = World(t)
    cluster = world.cluster(1)
    member, = cluster.members
    member.config['agent']['revoked'] = 'stolen'
    cluster.start()
    check_door(world, member.door, lambda url: ticketed(cluster, member, url),
               world.body('https'))


# Sharing

BODY = b'a-hidden-body.' * 80000


class Sharers(World):
    """The publisher is at a.test's own ports."""

    def __init__(self, t):
        super().__init__(t)
        self.files = Files()
        self.files.put('/hidden', BODY, 'Alt-Svc: h3=":443"')
        self.origins['http'].serve(self.files)
        network.names['a.test'] = '127.0.0.1'
        certificate = self.web.issue('site', 'a.test')
        self.root = self.agent('root', parent='a.test')
        del self.root.config['proxy'], self.root.config['https']
        self.root.config['site a.test'] = {
            'listen': '127.0.0.1:80', 'listen-tls': '127.0.0.1:443',
            'certificate': certificate, 'publish': 'yes',
            'certificate-key': certificate.key_path,
            'backend': f'{network.PUBLIC}:80'}
        self.root.start()

    def join(self, **keys):
        agent = self.agent(f'a{len(self.t.agents)}')
        agent.door = Port()
        agent.config['agent'].update(keys)
        agent.config['share'] = {'listen': agent.door, 'peers': '127.0.0.1'}
        return agent.start()

    def holder(self, url='https://a.test/hidden', *fields, **keys):
        agent = self.join(**keys)
        same(self.get(agent, url, *fields).expect(200, BODY)['Alt-Svc'], None)
        return agent


def test_agents_share_an_https_object_that_no_packet_shows(t):
    world, capture = Sharers(t), Capture(t)
    agents = [world.holder() for _ in range(4)]
    same(world.root.stats()['share_lists_sent'], 3)
    same(total(agents, 'parallel_bytes'), 3 * len(BODY))
    same(total(agents, 'parallel_unreachable'), 0)
    assert total(agents, 'share_served') > 3
    same(capture.shown('hidden', 'Tpot-Share'), [])
    world.get(agents[0], 'http://a.test/hidden').expect(200, BODY)
    same(world.root.stats()['share_lists_sent'], 3)
    same(capture.shown('hidden', 'Tpot-Share'), ['hidden', 'Tpot-Share'])


def test_a_revoked_holder_is_passed_over_for_https_only(t):
    world = Sharers(t)
    stolen = world.holder()
    world.get(stolen, 'http://a.test/hidden').expect(200, BODY)
    wary = world.holder(revoked=stolen.name)
    same((wary.stats()['share_lists_received'],
          stolen.stats()['share_served']), (1, 0))
    world.get(wary, 'http://a.test/hidden').expect(200, BODY)
    assert stolen.stats()['share_served']


def want(url, *fields):
    return encode(f'GET {url} HTTP/1.1', [
        f'Host: {url.split("/")[2]}', *fields,
        field('want', hashlib.blake2b(BODY, digest_size=16).digest())])


def test_the_digest_alone_gets_no_https_object(t):
    world = Sharers(t)
    holder = world.holder(revoked='stolen')
    check_door(world, holder.door, want, BODY)


def test_a_publisher_lists_https_holders_only_to_its_fleet(t):
    world = Sharers(t)
    world.holder()
    pose = field('agent', address(1)), 'Spread: nonce=%016x' % 1
    stranger = secure(Client(443), world.web.client_context(), 'a.test')
    exchange(stranger, 'GET', '/hidden', 'a.test', *pose).expect(200, BODY)
    for host, status in ('b.test', 200), ('a.test', 300):
        member = as_agent(world, network.Endpoint('', 443),
                          world.fleet.issue(host, decrypt=host))
        exchange(member, 'GET', '/hidden', 'a.test', *pose).expect(status)


def test_popular_lists_and_hints_keep_to_their_scheme(t):
    world = Sharers(t)
    for path in '/plain', '/secure':
        world.files.put(path, b'a page')
    holder = world.holder('https://a.test/hidden',
                          'Referer: https://a.test/secure')
    world.holder('https://a.test/hidden', 'Referer: http://a.test/plain')
    other = world.join()
    world.get(other, 'http://a.test/plain').expect(200)
    same(other.stats()['share_hints'], 0)
    world.get(other, 'https://a.test/secure').expect(200)
    assert other.stats()['share_hints']

    def popular(client, scheme):
        client.send(want(f'{scheme}://a.test/hidden', 'Range: bytes=0-0'))
        value = client.response().expect(206)['Tpot-Share']
        client.close()
        return base64.b64decode(value.removeprefix('popular='))
    for url in 'http://a.test/hidden', 'https://a.test/hidden':
        world.get(holder, url).expect(200, BODY)
        world.get(holder, url).expect(200, BODY)
    plain = popular(Client(holder.door.number), 'http')
    private = popular(as_agent(world, holder.door, world.fleet.issue(
        'member', decrypt='a.test')), 'https')
    same((len(plain), len(private)), (8, 8), 'bytes of ids')
    assert plain != private


# Mirrors

@cases(*((scheme, how) for scheme in ('http', 'https')
         for how in ('listed', 'linked')))
def test_mirrors_are_verified_and_never_less_secure(t, scheme, how):
    world, body = World(t), noise(6 * MIB)
    network.names['mirror.test'] = network.PUBLIC
    certificates = {
        'plain': None, 'good': world.web.issue('good', 'mirror.test'),
        'misnamed': world.web.issue('misnamed', 'a.test'),
        'untrusted': world.web.authority(t.directory, 'nobody').issue(
            'untrusted', 'mirror.test')}
    servers = {name: world.add_server(8000 + n, Resource(body, digest(body)),
                                      certificate)
               for n, (name, certificate) in enumerate(certificates.items())}
    urls = [f'{"http" if name == "plain" else "https"}://mirror.test:'
            f'{server.port}/' for name, server in servers.items()]
    origin, agent = Resource(body, FRESH, digest(body)), world.agent()
    usable = ['plain', 'good'] if scheme == 'http' else ['good']

    def wait_for_the_mirrors(request, stream):
        if request['Range']:
            return origin(request, stream)
        stream.send(origin.reply(request).head(len(body)) + body[:1000])
        eventually(lambda: all(server.streams for server in servers.values()
                               if server.tls), 'the handshakes')
        eventually(lambda: agent.stats()['parallel_fetches'] and all(
            servers[name].requests for name in usable), 'the good mirrors')
        stream.send(body[1000:])
    world.origins[scheme].serve(wait_for_the_mirrors)
    if how == 'listed':
        agent.config['mirrors m'] = {
            'urls': ', '.join([f'{scheme}://a.test/', *urls])}
    else:
        origin.fields += [f'Link: <{url}f>; rel=duplicate' for url in urls]
    world.get(agent.start(), f'{scheme}://a.test/f').expect(200, body)
    same([name for name, server in servers.items() if server.requests], usable)
    same(bool(servers['plain'].streams), scheme == 'http')
    assert agent.stats()['parallel_bytes']


def test_with_only_plain_mirrors_an_https_object_comes_from_its_origin(t):
    world, body = World(t), noise(3 * MIB)
    world.origins['https'].serve(Resource(
        body, FRESH, digest(body), 'Link: <http://a.test/f>; rel=duplicate'))
    agent = world.agent()
    agent.config['mirrors m'] = {'urls': 'https://a.test/, http://b.test/'}
    world.get(agent.start(), 'https://a.test/f').expect(200, body)
    same((len(world.origins['https'].requests), world.origins['http'].streams),
         (1, []))


# ICP and the feed

def test_siblings_are_neither_asked_nor_told_of_https(t):
    world, sibling = World(t), Sibling(t, MISS)
    agent = world.agent()
    agent.icp = Port()
    agent.config['icp'] = {'listen': agent.icp, 'siblings': sibling.listed,
                           'timeout': '10s'}
    agent.start()
    for url in 'https://a.test/f', 'http://a.test/f':
        world.get(agent, url).expect(200)
    same(sibling.queries, [b'http://a.test/f'])
    same(ask(agent, message(QUERY, 1, b'http://a.test/f')),
         message(HIT, 1, b'http://a.test/f'))
    same(ask(agent, message(QUERY, 2, b'HTTPS://a.test/f')),
         message(MISS, 2, b''))


def feed_packet(feed, url):
    """An item that its master has signed, by docs/internals/cast-wire.md."""
    sodium, now = ctypes.CDLL('libsodium.so.23'), time.time_ns()
    item = (struct.pack('!QH', now, len(url)) + url.encode() + bytes(4) +
            Reply(FRESH).head(7) + b'planted')
    leaf = b'tc1\0' + struct.pack('!IQIHBB', len(item), now, 0, len(item), 0,
                                  1) + item
    text = b'tpot cast batch\0' + hashlib.blake2b(leaf,
                                                  digest_size=16).digest()
    public, secret, signature = map(ctypes.create_string_buffer, (32, 64, 64))
    sodium.crypto_sign_seed_keypair(
        public, secret, base64.b64decode(feed.key.read_text().split()[1]))
    sodium.crypto_sign_detached(signature, None, text,
                                ctypes.c_ulonglong(len(text)), secret)
    return leaf + signature.raw


def add_receiver(world, feed):
    agent = world.agent()
    agent.config['broadcast'] = {'group': feed.group, 'master': feed.reports,
                                 'key-file': f'{feed.key}.pub'}
    return agent.start()


def test_a_receiver_stores_no_https_object(t):
    world, feed = World(t), Feed(t)
    receiver = add_receiver(world, feed)
    for scheme, fate in ('https', 'feed_dropped'), ('http', 'feed_stored'):
        feed.play([feed_packet(feed, f'{scheme}://a.test/f')], receiver)
        await_count(receiver, fate)
    world.get(receiver, 'http://a.test/f').expect(200, b'planted')
    world.get(receiver, 'https://a.test/f').expect(200, world.body('https'))


def test_a_receiver_reports_no_https_miss(t):
    world, feed = World(t), Feed(t)
    with socket.socket(type=socket.SOCK_DGRAM) as master:
        master.bind(('127.0.0.1', feed.reports.number))
        master.settimeout(30)
        receiver = add_receiver(world, feed)
        for url in 'https://a.test/f', 'http://a.test/f':
            world.get(receiver, url).expect(200)
        same(master.recv(2000), b'tpr1\0\x0fhttp://a.test/f\0\0')


def test_a_master_sends_no_https_object(t):
    world, feed = World(t), Feed(t, threshold=1, receivers='127.0.0.1')
    master = world.enrol(feed.master, 'master').start()
    done = master.try_tpotctl('broadcast', 'http://a.test/f',
                              'https://a.test/f')
    same(done.returncode, 1)
    contains(done.stderr, 'carries no https object')
    feed.report('https://a.test/f')
    await_count(master, 'feed_reports_dropped')
    same([origin.requests for origin in world.origins.values()], [[], []])

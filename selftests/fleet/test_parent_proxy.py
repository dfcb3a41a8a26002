# SPDX-License-Identifier: GPL-2.0-or-later
"""[agent] parent, with tpotd, Squid and broken proxies as the parent.

    edges (on the LAN, with no DNS) -- parents (the router) -- origins
"""
import base64
import subprocess

import pytest

from ..harness import (FRESH, MIB, Gate, Reply, Resource, cases,
                       contains, eventually, hang_up, noise, raw, same)
from ..harness.agent import BUILD
from ..harness.fleet import Certificate, Fleet
from ..harness.network import (ON_LINK, OWN, PUBLIC, PUBLIC_2, ROUTED,
                               Endpoint, Visitor, add_server, ip, names,
                               outside)
from ..harness.programs import run_squid
from ..harness.tree import Files, pause, resume, site_of
from ..harness.wire import encode
from ..https.world import ROUTER, ask, secure, trusting, tunnel

HOST = 'files.test'
URL = f'http://{HOST}/'
DIRECT = f'http://{PUBLIC}/'    # which an edge can reach without a DNS
UPGRADE = 'Connection: upgrade', 'Upgrade: websocket'
ONLY_443 = 'http_access deny CONNECT !tls\n'
STUBBORN = 'refresh_pattern . 1440 100% 4320 override-expire ignore-reload\n'


class Company:
    def __init__(self, t):
        self.t = t
        self.origin = add_server(t, PUBLIC, Reply(FRESH), port=80)
        names[HOST] = names['bank.test'] = PUBLIC
        with outside('lan'):
            ip('link set lo up')

    def cut_route(self):
        with outside('lan'):
            ip('route del default')

    def make(self, name, at, parents, sections):
        agent = self.t.add_agent(name, None, None)
        agent.at, agent.log_path = at, agent.directory / 'access.log'
        del agent.config['site *']
        agent.config['agent'].update({
            'workers': 1, 'parent': ', '.join(map(str, parents)) or None,
            'access-log': agent.log_path, 'access-log-format': 'squid'})
        agent.config['proxy'] = {'listen': at, 'clients': '10.1.0.0/24'}
        agent.config['spread'] = {'mechanism': 'invalidate'}
        agent.environment['SSL_CERT_FILE'] = '/dev/null'
        for section, keys in sections.items():
            agent.config.setdefault(section, {}).update(keys)
        return agent

    def hq(self, *parents, at=None, name='hq', **sections):
        return self.make(name, at or Endpoint(ROUTER), parents,
                         sections).start()

    def edge(self, *parents, name='edge', **sections):
        with outside('lan'):
            return self.make(name, Endpoint(ROUTED), parents,
                             sections).start()

    def mock(self, *handlers):
        """A scripted server where a parent would be."""
        at = Endpoint(ROUTER)
        server = self.t.add_origin(ROUTER, at.number)
        server.at = at
        server.serve(*handlers)
        return server

    def squid(self, directives=ONLY_443):
        at = Endpoint(ROUTER)
        # It would give up being root, and there is no other user here.
        run_squid(self.t, f'http_port {at}\nacl tls port 443\n{directives}',
                  at, ROUTER, ['unshare', '--map-user=1', '--map-group=1'])
        return at

    def use_tls(self):
        self.fleet = Fleet(self.t.directory)
        self.web = Certificate.authority(self.t.directory, 'web')
        self.tls_origin = add_server(self.t, PUBLIC, Reply(FRESH), port=443)
        self.tls_origin.tls = self.web.issue(
            'origin', HOST, 'bank.test').server_context()

    def member(self, name, **grants):
        return {'name': name, 'https': {'origin-ca': self.web},
                'agent': {'identity': self.fleet.issue(name, **grants)}}

    def publisher(self, **site):
        """It takes HOST over, and has self.files as its backend."""
        self.files, names[HOST] = Files(), PUBLIC_2
        backend = add_server(self.t, ON_LINK, self.files)
        root = self.t.add_agent('root', Endpoint(PUBLIC_2, 80), backend.at)
        root.config['site *'].update(publish='yes', **site)
        root.config['spread'] = {'lease': '1s', 'children': '0.0.0.0/0'}
        with outside():
            return root.start()

    def connect(self, agent):
        return Visitor(self.t, ROUTED, agent.at)

    def begin(self, agent, url=URL, *fields, method='GET', body=b''):
        client = self.connect(agent)
        host = url.split('/')[2] if '/' in url else url
        length = [f'Content-Length: {len(body)}'] if body else []
        client.send(encode(f'{method} {url} HTTP/1.1',
                           [f'Host: {host}', *fields, *length]) + body)
        return client

    def get(self, agent, url=URL, *fields, **options):
        client = self.begin(agent, url, *fields, **options)
        response = client.response()
        client.close()
        return response

    def get_tls(self, agent, host=HOST, authority=None, **options):
        client = secure(tunnel(self.connect(agent), f'{host}:443'),
                        trusting(authority or self.fleet.ca), host)
        response = ask(client, host=host, **options)
        client.close()
        return response

    def check_upgrade(self, client):
        client.head().expect(101)
        client.send(b'ping')
        same(client.read(4), b'ping')


@pytest.fixture
def c(namespaces, t):
    return Company(t)


def echo(request, stream):
    stream.send(encode('HTTP/1.1 101 Switching', UPGRADE))
    stream.send(stream.read(4))


def hops(response):
    return [member.split()[1] for member in response['Via'].split(',')]


def targets(server):
    """Leaves out the probes, which a slow machine may add."""
    return [each.target for each in server.requests if each.target != '*']


def states(agent):
    return [parent['state'] for parent in agent.control('show')['parents']]


def await_hit(get):
    eventually(lambda: 'hit' in get().cache_status, 'a copy to be covered')


def check_publishing(c, root, *gets):
    for version in b'new', b'newer':
        c.files.put('/', version)
        root.control('publish', wait=True, urls=[URL])
        for get in gets * 2:
            get().expect(200, version)


def test_edges_with_no_dns_or_route_share_a_parent(c):
    c.cut_route()
    hq, file = c.hq(), Resource(noise(3 * MIB), FRESH)
    paris, tokyo = (c.edge(hq.at, name=name) for name in ('paris', 'tokyo'))
    c.origin.serve(file)
    same(hops(c.get(paris, URL, 'Proxy-Authorization: Basic eDp5')
              .expect(200, file.body)), ['hq', 'paris'])
    c.get(tokyo, URL, 'Range: bytes=2000000-2000009').expect(
        206, file.body[2000000:2000010])
    c.get(tokyo).expect(200, file.body)
    same(len(c.origin.requests), 1)
    same(c.origin.requests[0]['Proxy-Authorization'], None)

    c.origin.serve(Reply(FRESH))
    for host in HOST, 'bank.test', PUBLIC:
        c.get(paris, f'http://{host}/small').expect(200)
    same(paris.stats()['upstream_connections'], 1)
    paris.tpotctl('prefetch', URL + 'ahead')
    c.get(paris, method='POST', body=file.body).expect(200)
    same(c.origin.requests[-1].body, file.body)
    c.origin.serve(echo)
    c.check_upgrade(c.begin(paris, URL, *UPGRADE))

    c.origin.serve(Reply(FRESH, body=b'new'))
    paris.control('purge', urls=[URL + 'small'])
    c.get(paris, URL + 'small').expect(200, b'new')

    c.origin.serve(Reply(status=503))
    c.get(paris, URL + 'broken').expect(503)
    same(paris.stats()['parent_failovers'], 0)
    contains(paris.tpotctl('show'), f'parent: {hq.at}, up')
    contains(paris.tpotctl('path', URL), f'through the parent {hq.at}')
    eventually(lambda: f'{URL} - FIRSTUP_PARENT/{ROUTER} '
               in paris.log_path.read_text(), 'the access log')


def test_what_is_not_for_the_parent(c):
    parent = c.mock(Reply())
    site = Endpoint(ROUTED)
    edge = c.edge(parent.at, agent={'parent-bypass': f'*.lan, {PUBLIC}/32'},
                  **{'site *': {'listen': site, 'backend': f'{PUBLIC_2}:80'}})
    add_server(c.t, PUBLIC_2, Reply(body=b'backend'), port=80)
    ask(Visitor(c.t, ROUTED, site)).expect(200, b'backend')
    for host in (f'{HOST}:25', ROUTED, '127.0.0.1', 'localhost', '0x7f.1',
                 'printer.lan'):
        assert c.get(edge, f'http://{host}/').status in (400, 403, 502), host
    c.get(edge, f'{HOST}:22', method='CONNECT').expect(403)
    c.get(edge, DIRECT).expect(200)
    same(parent.requests, [])

    edge.config['agent']['parent-bypass'] = None
    same(edge.reload(), [])
    c.get(edge, DIRECT + 'a').expect(200)
    edge.config['agent']['parent'] = None
    edge.reload()
    c.get(edge, DIRECT + 'b').expect(200)
    same(targets(parent), [DIRECT + 'a'])


def test_refusal_is_final(c):
    parent = c.mock()
    edge = c.edge(parent.at, c.hq().at)
    for status in 403, 407:
        parent.serve(Reply('Proxy-Authenticate: Basic', status=status))
        same(c.get(edge, DIRECT).expect(status)['Proxy-Authenticate'], None)
        contains(c.get(edge, f'{PUBLIC}:443', method='CONNECT')
                 .expect(status).body, b'The parent proxy')
    same((c.origin.requests, states(edge)), ([], ['up', 'untried']))


def test_intercepted_request_needs_a_confirmed_address(c):
    c.use_tls()
    at = Endpoint(ON_LINK)
    parent = add_server(c.t, ON_LINK, Reply(body=b'parent'), port=at.number)
    add_server(c.t, PUBLIC_2, Reply(body=b'other'), port=80)
    c.hq(at, intercept={'clients': '10.1.0.0/24', 'ports': '80, 443'})

    def visit(address, port=80):
        return Visitor(c.t, ROUTED, Endpoint(address, port))
    for fields in (), ('Cache-Control: no-store',), UPGRADE:
        ask(visit(PUBLIC_2), *fields).expect(200, b'other')
    same(parent.requests, [])
    eventually(lambda: ask(visit(PUBLIC), 'Cache-Control: no-store').body ==
               b'parent', 'the DNS')
    ask(visit(PUBLIC)).expect(200, b'parent')
    same(targets(parent)[-1], URL)

    def as_agent(request, stream):
        (echo if request['Upgrade'] else Reply('Tpot-Agent: 1'))(request,
                                                                 stream)
    parent.serve(as_agent)
    client = visit(PUBLIC)
    client.send(encode('GET /chat HTTP/1.1', [f'Host: {HOST}', *UPGRADE]))
    c.check_upgrade(client)
    same(targets(parent)[-1], URL + 'chat')
    parent.serve(Reply(status=403))
    with pytest.raises(OSError):
        secure(visit(PUBLIC, 443), trusting(c.web))
    same(targets(parent)[-1], f'{HOST}:443')


def test_channels_end_at_the_parent(c):
    c.cut_route()
    root, hq = c.publisher(), c.hq()
    edges = [c.edge(hq.at, name=name) for name in ('paris', 'tokyo')]
    gets = [lambda edge=edge: c.get(edge) for edge in edges]
    c.files.put('/', b'old')
    for get in gets:
        await_hit(get)
    eventually(lambda: [len(site_of(agent)['children'])
                        for agent in (root, hq)] == [1, 2], 'the channels')
    check_publishing(c, root, *gets)
    hq.kill()
    hq.start()
    check_publishing(c, root, *gets)
    await_hit(gets[0])


def test_channel_moves_to_a_parent_that_comes_back(c):
    root, at = c.publisher(), Endpoint(ROUTER)
    edge, url = c.edge(at), f'http://{PUBLIC_2}/'
    c.files.put('/', b'old')
    await_hit(lambda: c.get(edge, url))
    hq = c.hq(at=at)
    eventually(lambda: site_of(hq)['children'] and
               [each['peer'] for each in site_of(edge)['parents']] ==
               [str(at)], 'the channel to move')
    check_publishing(c, root, lambda: c.get(edge, url))


def test_changed_file_comes_from_the_parent_as_a_delta(c):
    c.cut_route()
    root, edge, body = c.publisher(), c.edge(c.hq().at), noise(MIB)
    for version in b'old', b'new':
        c.files.put('/', version + body)
        root.control('publish', wait=True, urls=[URL])
        c.get(edge).expect(200, version + body)
    same(edge.stats()['deltas_received'], 1)


def test_https_through_a_parent_of_the_fleet(c):
    c.cut_route()
    c.use_tls()
    hq = c.hq(**c.member('hq', parent=HOST, decrypt=HOST))
    paris, tokyo = (c.edge(hq.at, **c.member(name, decrypt=HOST))
                    for name in ('paris', 'tokyo'))
    for edge, name in (paris, 'paris'), (tokyo, 'tokyo'):
        same(hops(c.get_tls(edge).expect(200)), ['hq', name])
    same(len(c.tls_origin.requests), 1)
    c.get_tls(paris, path='/more').expect(200)
    same(paris.stats()['upstream_connections'], 1)
    same(c.get_tls(paris, 'bank.test', c.web).expect(200)['Via'], None)

    # One that is not of the fleet must see the origin, and not a leaf.
    mirror = c.edge(hq.at, name='mirror', cache={'profiles': 'pypi'},
                    **{'profile pypi': {'hosts': HOST}})
    mirror.stop()
    mirror.environment['SSL_CERT_FILE'] = str(c.web)
    with outside('lan'):
        mirror.start()
    same(hops(ask(c.connect(mirror), path=f'/{HOST}/simple/',
                  host=str(mirror.at)).expect(200)), ['mirror'])


def test_https_channel_ends_at_the_parent(c):
    c.use_tls()
    certificate = c.web.issue('site', HOST)
    root = c.publisher(**{'listen-tls': Endpoint(PUBLIC_2, 443),
                          'certificate': certificate,
                          'certificate-key': certificate.key_path})
    hq = c.hq(**c.member('hq', parent=HOST))
    edge = c.edge(hq.at, **c.member('edge', decrypt=HOST))
    c.files.put('/', b'old')
    await_hit(lambda: c.get_tls(edge))
    assert site_of(hq)['children']
    check_publishing(c, root, lambda: c.get_tls(edge))


def test_parent_publishes_the_site_itself(c):
    c.cut_route()
    c.use_tls()
    c.files, names[HOST], names['bank.test'] = Files(), OWN, OWN
    backend = add_server(c.t, '127.0.0.1', c.files)
    other = add_server(c.t, '0.0.0.0', Reply())
    certificate, inner = c.web.issue('site', HOST), Endpoint('127.0.0.1')
    hq = c.hq(**{
        f'site {HOST}': {
            'listen': '0.0.0.0:80', 'listen-tls': Endpoint(OWN, 443),
            'certificate': certificate, 'backend': backend.at,
            'certificate-key': certificate.key_path, 'publish': 'yes'},
        'site *': {'listen': inner, 'backend': backend.at},
        'spread': {'lease': '1s'}})
    edge = c.edge(hq.at, **c.member('edge', decrypt=HOST))
    gets = (lambda: c.get(edge), lambda: c.get_tls(edge))
    c.files.put('/', b'old')
    for get in gets:
        await_hit(get)
    eventually(lambda: len(site_of(hq)['children']) == 2, 'the channels')
    check_publishing(c, hq, *gets)
    c.get_tls(hq, authority=c.web).expect(200, b'newer')

    # The backend may trust its own host, so it must see who is asking.
    names[HOST] = '127.0.1.1'
    c.get(hq, method='POST', body=b'x')
    same(backend.requests[-1]['X-Forwarded-For'], ROUTED)

    for host in (f'{HOST}:{other.at.number}', f'{HOST}:{backend.at.number}',
                 f'{HOST}:443', 'bank.test', OWN, inner,
                 f'{OWN}:{inner.number}'):
        c.get(hq, f'http://{host}/').expect(403)
    c.get(hq, 'bank.test:443', method='CONNECT').expect(403)
    same(other.requests, [])


def test_site_with_a_star_takes_only_what_leads_to_it(c):
    backend = add_server(c.t, '127.0.0.1', Reply(body=b'ours'))
    hq = c.hq(**{'site *': {'listen': '0.0.0.0:80', 'backend': backend.at}})
    c.origin.serve(Reply(body=b'theirs'))
    names['own.test'], names['silent.test'] = '127.0.1.1', None
    for host, body in (HOST, b'theirs'), (OWN, b'ours'), ('own.test', b'ours'):
        c.get(hq, f'http://{host}/').expect(200, body)
    c.get(hq, 'http://silent.test/').expect(502)
    same(hq.stats()['requests'], 4)


def test_login_to_squid(c):
    c.cut_route()
    c.use_tls()
    helper, login = c.t.directory / 'helper', c.t.directory / 'login'
    helper.write_text('while read -r line; do [ "$line" = "me s:cret" ] && '
                      'echo OK || echo ERR; done')
    login.touch(0o600)
    login.write_text('me:s:cret\n')
    edge = c.edge(c.squid(f'''auth_param basic program /bin/sh {helper}
auth_param basic casesensitive on
acl known proxy_auth REQUIRED
acl bank dstdomain bank.test
http_access deny !known
http_access deny bank'''),
                  agent={'parent-login': login})
    c.get(edge, URL, 'Proxy-Authorization: Basic eDp5').expect(200)
    c.get_tls(edge, authority=c.web).expect(200)
    same(c.origin.requests[0]['Proxy-Authorization'], None)

    # An unpatched Squid quotes the login in its error pages, and for TRACE.
    shown = [c.get(edge, 'http://bank.test/').expect(403).body,
             c.get(edge, 'http://nowhere.test/').body]
    for body in shown:
        contains(body, b'The parent proxy answers')
    c.get(edge, URL, 'Max-Forwards: 1', method='TRACE').expect(407)
    c.begin(edge, 'http://bank.test/', method='HEAD').head().expect(403)
    shown += [text.encode() for text in (edge.tpotctl('show'), *edge.log)]
    for secret in b'cret', base64.b64encode(b'me:s:cret'):
        assert secret not in b''.join(shown)

    login.write_text('me:wrong')
    edge.reload()
    c.get(edge, URL + 'more').expect(407)
    for text, mode, cause in (('me', 0o600, 'expected USER:PASSWORD'),
                              ('a:b\nc:d', 0o600, 'only one line'),
                              ('a:b', 0o644, 'chmod')):
        login.write_text(text)
        login.chmod(mode)
        contains(edge.try_tpotctl('reload').stderr, cause)


@cases(ignores_reload=('', 0), offline=('offline_mode on', 1))
def test_published_site_behind_a_stubborn_squid(c, directives, goes_around):
    root, url = c.publisher(), f'http://{PUBLIC_2}/'
    edge = c.edge(c.squid(ONLY_443 + STUBBORN + directives))
    c.files.put('/', b'old', etag='"0"')
    for version, etag in (b'one', '"1"'), (b'two', '"2"'), (b'six', '"2"'):
        c.get(edge, url).expect(200)
        c.files.put('/', version, etag=etag)
        root.control('publish', wait=True, urls=[url])
        c.get(edge, url).expect(200, version)
    same(min(edge.stats()['parent_failovers'], 1), goes_around)


def test_squid_as_the_parent(c):
    c.cut_route()
    c.use_tls()
    edge = c.edge(c.squid(ONLY_443 + STUBBORN +
                          'acl bank dstdomain bank.test\n'
                          'http_access deny bank'),
                  **c.member('edge', decrypt=HOST),
                  **{'rule blobs': {'match': f'{HOST}/blob', 'check': 'yes'}})
    same(hops(c.get_tls(edge).expect(200)), ['edge'])
    c.get(edge, 'http://bank.test/').expect(403)
    c.get(edge, 'bank.test:443', method='CONNECT').expect(403)

    c.origin.serve(Resource(b'old', FRESH))
    same(hops(c.get(edge).expect(200, b'old')), ['squid.test', 'edge'])
    c.origin.serve(Resource(b'new', FRESH, etag='"new"'))
    edge.control('purge', urls=[URL])
    c.get(edge).expect(200, b'new')

    c.origin.serve(Resource(b'blob', 'Cache-Control: public, max-age=600'))
    c.get(edge, URL + 'blob').expect(200, b'blob')
    c.origin.serve(Reply(status=401))
    c.get(edge, URL + 'blob').expect(401)
    same(edge.stats()['parent_outages'], 0)


@cases(denied=(ONLY_443, False), allowed=('', True))
def test_published_site_behind_squid(c, directives, has_channel):
    c.cut_route()
    root, edge = c.publisher(), c.edge(c.squid(directives))
    c.files.put('/', b'old')
    if has_channel:
        await_hit(lambda: c.get(edge))
        c.origin.serve(echo)
        c.check_upgrade(c.begin(edge, DIRECT, *UPGRADE))
    else:
        eventually(lambda: c.get(edge) and edge.stats()['channels_failed'],
                   'the channel to be refused')
    check_publishing(c, root, lambda: c.get(edge))


def test_squid_does_not_confirm_a_clients_old_copy(c):
    root, squid = c.publisher(), c.squid()
    c.files.put('/', b'old', etag='"1"')
    c.get(c.edge(squid)).expect(200, b'old')
    c.files.put('/', b'new', etag='"2"')
    root.control('publish', wait=True, urls=[URL])
    c.get(c.edge(squid), URL, 'If-None-Match: "1"').expect(200, b'new')


def check_loop(c, agents):
    def count():
        return sum(agent.stats()['error_loop'] for agent in agents)
    for url, method in (URL, 'GET'), (URL, 'POST'), (f'{HOST}:443', 'CONNECT'):
        before = count()
        contains(c.get(agents[0], url, method=method).expect(508).body,
                 b'loop')
        assert count() > before
    same(c.origin.requests, [])


@cases(itself=(1,), three=(3,))
def test_loop_of_namesakes(c, count):
    places = [Endpoint(ROUTER) for _ in range(count)]
    agents = [c.hq(places[i - 1], at=at, **{
        'rule all': {'match': f'{HOST}/*', 'immutable': 'yes'}})
        for i, at in enumerate(places)]
    check_loop(c, agents)

    # Each takes its own cache lock before it hears from the others.
    for agent in agents:
        pause(agent)
    clients = [c.begin(agent) for agent in agents]
    for agent in agents:
        resume(agent)
    for client in clients:
        client.response().expect(508)

    before = sum(agent.stats()['error_loop'] for agent in agents)
    c.begin(agents[0], URL + '.well-known/spread', 'Connection: upgrade',
            'Upgrade: spread/2').head().expect(101)
    eventually(lambda: any(agent.logged('form a loop') for agent in agents),
               'the channel to be refused')
    assert sum(agent.stats()['error_loop'] for agent in agents) > before


def test_loop_through_squid(c):
    hq = c.hq()
    hq.config['agent']['parent'] = c.squid(
        f'cache_peer {ROUTER} parent {hq.at.number} 0 no-query no-digest '
        'no-netdb-exchange\nnever_direct allow all')
    hq.reload()
    check_loop(c, [hq])


def test_loop_of_opened_hosts(c):
    c.use_tls()
    a, b = Endpoint(ROUTER), Endpoint(ROUTER)
    first = c.hq(b, at=a, **c.member('a', decrypt=HOST, parent=HOST))
    c.hq(a, at=b, **c.member('b', decrypt=HOST))
    c.get_tls(first).expect(508)
    assert first.stats()['error_loop']
    same(c.tls_origin.requests, [])


def test_dead_parents_are_gone_around_until_they_are_back(c):
    at = Endpoint(ROUTER)
    edge = c.edge('nowhere.test:3128', at)
    same(hops(c.get(edge, DIRECT, method='POST', body=b'once').expect(200)),
         ['edge'])
    same([request.body for request in c.origin.requests], [b'once'])
    same(states(edge), ['down', 'down'])
    hq = c.hq(at=at)
    eventually(lambda: states(edge) == ['down', 'up'], 'the parent')
    same(hops(c.get(edge, DIRECT)), ['hq', 'edge'])

    # With no other way, it is asked although it counts as down.
    c.cut_route()
    hq.kill()
    c.get(edge, DIRECT + 'lost').expect(502)
    hq.start()
    c.get(edge, DIRECT + 'lost').expect(200)


def test_silent_parents_are_gone_around(c):
    c.use_tls()
    hq = c.hq()
    edges = [c.edge(at, name='edge') for at in (hq.at, '10.1.0.9:3128')]
    with outside('lan'):
        ip('neighbour add 10.1.0.9 lladdr 02:00:00:00:00:09 dev in')
    c.get(edges[0], DIRECT + 'warm').expect(200)
    pause(hq)
    clients = [c.begin(edge, DIRECT) for edge in edges]
    tunnels = [c.begin(edge, f'{PUBLIC}:443', method='CONNECT')
               for edge in edges]
    for edge, client, spliced in zip(edges, clients, tunnels):
        same(hops(client.response().expect(200)), ['edge'])
        spliced.head().expect(200)
        before = edge.stats()['parent_failovers']
        c.get(edge, DIRECT + 'next').expect(200)
        same((edge.stats()['parent_failovers'], states(edge)),
             (before, ['down']))
    resume(hq)
    eventually(lambda: states(edges[0]) == ['up'], 'the parent')


def test_slow_origin_is_not_a_dead_parent(c):
    gate, edge = Gate(), c.edge(c.hq().at)
    c.origin.serve(Reply(gate=gate))
    client = c.begin(edge, DIRECT)
    eventually(lambda: edge.stats()['parent_probes'] > 1, 'two probes')
    gate.open()
    same(hops(client.response().expect(200)), ['hq', 'edge'])
    same(len(c.origin.requests), 1)


def test_only_idempotent_requests_are_sent_again(c):
    def proxy(request, stream):
        (Reply() if request.method == 'OPTIONS' else failure)(request, stream)
    parent = c.mock(proxy)
    edge = c.edge(parent.at)
    for failure in hang_up, raw('SSH-2.0\r\n\r\n'), raw('HTTP/1.1 2', True):
        c.get(edge, DIRECT, method='POST', body=b'once').expect(502)
        c.get(edge, DIRECT, method='PUT', body=b'again').expect(200)
    same([request.body for request in c.origin.requests], [b'again'] * 3)
    same(sum(request.method == 'POST' for request in parent.requests), 3)


def test_parent_dies_within_a_handshake(c):
    def die(request, stream):
        stream.send(encode('HTTP/1.1 200 OK', []))
        stream.take(1)
        parent.stop()
    c.use_tls()
    parent, hq = c.mock(die), c.hq(**c.member('hq', parent=HOST))
    edge = c.edge(parent.at, hq.at, **c.member('edge', decrypt=HOST))
    same(hops(c.get_tls(edge).expect(200)), ['hq', 'edge'])


@cases(early=(FRESH, '"1"', 1000), late=(FRESH, '"1"', 17 * MIB),
       no_validator=(FRESH, None, 2 * MIB),
       unstored=('Cache-Control: no-store', '"1"', 2 * MIB))
def test_parent_dies_within_a_body(c, field, etag, at):
    file, gate = Resource(noise(at + 2 * MIB), field, etag=etag), Gate()
    hq = c.hq()
    c.origin.serve(Reply(*file.fields, body=file.body, gate=gate, gate_at=at),
                   file)
    client = c.begin(c.edge(hq.at), DIRECT)
    client.head().expect(200)
    start = client.read(at)
    hq.kill()
    gate.open()
    same(start + client.read(2 * MIB), file.body)
    assert file.sent <= 4 * MIB


@cases(no_port=('hq.example', 'expected HOST:PORT'),
       tls=('https://hq.example:3129', 'plain HTTP'),
       login=('me:secret@hq.example:3128', 'parent-login'),
       comma=('me:secret,1@hq.example:3128', 'parent-login'),
       twice=('hq:1, hq:1, other:1', "'hq:1': it is listed twice"),
       spelled=('hq:1, http://HQ:1/', 'listed twice'))
def test_bad_parent_is_refused(tmp_path, value, cause):
    path = tmp_path / 'tpotd.conf'
    path.write_text(f'[agent]\nparent = {value}\n[proxy]\n')
    done = subprocess.run([BUILD / 'tpotd', '--check', '-c', path], text=True,
                          capture_output=True)
    contains(done.stderr, cause)
    assert done.returncode and 'secret' not in done.stderr

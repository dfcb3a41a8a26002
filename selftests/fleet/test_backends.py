# SPDX-License-Identifier: GPL-2.0-or-later
"""A site with several backends: sharing the load, failover and redirects."""
import collections
import concurrent.futures
import email.utils
import shutil
import socket
import subprocess
import threading

import pytest

from ..harness import (FRESH, KIB, MIB, Client, Gate, Origin, Port, Reply,
                       Resource, Truncated, cases, contains, eventually,
                       hang_up, noise, raises, raw, same, within)
from ..harness.agent import BUILD
from ..harness.fleet import Certificate
from ..harness.programs import NGINX_CONF, is_listening
from ..harness.tree import Tree, subscribed
from ..harness.wire import chunk, encode

NO_STORE = 'Cache-Control: no-store'
SITE = 'www.site.test'


def add_unix(t):
    return t.add_origin(str(t.directory / 'app.sock'))


def address(backend):
    if not isinstance(backend, Origin):
        return str(backend)
    return (f'unix:{backend.path}' if backend.path
            else f'127.0.0.1:{backend.port}')


def listed(*backends):
    return ', '.join(map(address, backends))


def use(t, *backends, **keys):
    t.configure('site *', backend=listed(*backends), **keys)


def named(t, name, origin=None):
    origin = origin or t.add_origin()
    origin.serve(Reply(NO_STORE, body=name.encode()))
    return origin


def states(agent):
    return [row['state'] for row in agent.control('show')['backends']]


def failovers(t):
    return t.agent.stats()['backend_failovers']


def until_failover(t, *fields, **options):
    """Returns the answer to the first request that met the dead backend."""
    for _ in range(2):
        response = t.get(*fields, **options)
        if failovers(t):
            return response
    raise AssertionError('the dead backend never had its turn')


def test_the_load_is_shared(t):
    origins = named(t, 'a'), named(t, 'b'), named(t, 'c', add_unix(t))
    use(t, *origins)
    client = t.connect()
    seen = collections.Counter()
    for _ in range(30):
        client.send(t.request())
        seen[client.response().body] += 1
    same([len(origin.streams) for origin in origins], [1] * 3, 'connections')
    seen.update(t.get().body for _ in range(30))
    same(seen, {b'a': 20, b'b': 20, b'c': 20})
    contains(t.agent.try_tpotctl('show').stdout,
             f'backend (*): {address(origins[2])}, up, 20 answered, 0 failed')


def test_one_unix_socket(t):
    origin = named(t, 'a', add_unix(t))
    use(t, origin)
    t.get(method='POST', body=b'x', host=SITE).expect(200, b'a')
    same((origin.requests[0]['Host'], origin.requests[0].body), (SITE, b'x'))


def scripted(handler):
    def make(t):
        origin = t.add_origin()
        origin.serve(handler)
        return origin
    return make


def refusing(t):
    port = Port()
    t.cleanups.append(port.holder.close)
    return port


def hung(t):
    """It accepts connections, as a stopped process does."""
    port = refusing(t)
    port.holder.listen(128)
    return port


def blackholed(t):
    """Its queue is full, so Linux drops each SYN."""
    port = refusing(t)
    port.holder.listen(0)
    t.cleanups.append(
        socket.create_connection(('127.0.0.1', port.number)).close)
    return port


def untrusted(t):
    certificate = Certificate.authority(t.directory).issue('b', '127.0.0.1')
    t.origins.append(Origin(tls=certificate.server_context()))
    t.configure('site *',
                backend_ca=Certificate.authority(t.directory, 'other').path)
    return f'https://{address(t.origins[-1])}'


UNREACHED = {
    'refused': refusing,
    'no_socket': lambda t: f'unix:{t.directory}/none.sock',
    'untrusted': untrusted,
}
REACHED = {
    'closes': scripted(hang_up),
    'resets': scripted(lambda request, stream: stream.reset()),
    'half_a_head': scripted(raw('HTTP/1.1 200 OK\r\nDa', close=True)),
    'only_a_head': scripted(Reply('ETag: "x"', body=b'other', cut_at=2)),
    'not_http': scripted(raw('SSH-2.0-x\r\n\r\n')),
}
DEAD = {**UNREACHED, **REACHED}


@pytest.mark.parametrize('kind', DEAD)
@pytest.mark.parametrize('method', ['GET', 'PUT'])
def test_a_dead_backend_fails_no_idempotent_request(t, kind, method):
    live = named(t, 'live')
    use(t, DEAD[kind](t), live)
    body = noise(100 * KIB) if method == 'PUT' else None
    until_failover(t, method=method, body=body).expect(200, b'live')
    same(live.requests[-1].body, body or b'')
    same(states(t.agent), ['down', 'up'])


def test_a_name_that_does_not_resolve(namespaces, t):
    use(t, 'gone.invalid:80', named(t, 'live'))
    until_failover(t).expect(200, b'live')


def test_a_chunked_upload_is_sent_again(t):
    live = named(t, 'live')
    use(t, REACHED['closes'](t), live)
    until_failover(t, 'Transfer-Encoding: chunked', method='DELETE',
                   body=chunk(b'ab') + chunk(b'c') + chunk(b'')).expect(200)
    same(live.requests[-1].body, b'abc')


@pytest.mark.parametrize('kind', UNREACHED)
def test_a_post_that_was_not_sent_moves_on(t, kind):
    live = named(t, 'live')
    use(t, UNREACHED[kind](t), live)
    until_failover(t, method='POST', body=noise(2 * MIB)).expect(200)
    same(live.requests[-1].body, noise(2 * MIB))


@cases(('POST', 1), ('PUT', 2 * MIB))
def test_what_cannot_be_sent_twice_is_not(t, method, size):
    live = named(t, 'live')
    use(t, REACHED['closes'](t), live)
    same([t.get(method=method, body=noise(size)).status for _ in range(4)],
         [502, 200, 200, 200])
    same(len(live.requests), 3)


def test_backends_that_say_nothing_are_left_and_skipped(t):
    """The default timeouts are longer than the client's patience."""
    use(t, hung(t), blackholed(t), named(t, 'live'))
    clients = [t.begin(method='PUT', body=b'x') for _ in range(3)]
    for client in clients:
        client.response().expect(200, b'live')
    same(states(t.agent), ['down', 'down', 'up'])
    before = failovers(t)
    for _ in range(6):
        t.get().expect(200, b'live')
    within(failovers(t) - before, 0, 2, 'failovers')
    contains(t.agent.try_tpotctl('show').stdout, 'but answers nothing')


def test_a_slow_request_stays_with_a_live_backend(t):
    gate, slow, other = Gate(), t.add_origin(), named(t, 'other')
    slow.serve(Reply(NO_STORE, body=b'slow', gate=gate), Reply(status=404))
    use(t, slow, other)
    client = t.begin(path='/report')
    slow.wait_for(2)
    same(slow.requests[1].start, 'HEAD / HTTP/1.1')
    gate.open()
    client.response().expect(200, b'slow')
    same(other.requests, [])


def test_origin_timeout_moves_a_request_on(t):
    t.configure('agent', origin_timeout='1s')
    use(t, hung(t), named(t, 'live'))
    until_failover(t).expect(200, b'live')


def test_a_hung_backend_does_not_hide_one_that_is_back(t):
    ports = refusing(t), refusing(t)
    use(t, *ports)
    t.get().expect(502)
    ports[0].holder.listen(128)
    named(t, 'b', t.add_origin(port=ports[1].number))
    for client in [t.begin(), t.begin()]:
        client.response().expect(200, b'b')


def test_all_down_and_back(t):
    ports = refusing(t), refusing(t)
    use(t, *ports)
    for _ in range(3):
        contains(t.get().expect(502).body,
                 b"All of the site's backends are down. Cannot connect to "
                 b'the origin: Connection refused.')
    named(t, 'b', t.add_origin(port=ports[1].number))
    t.get(method='POST', body=b'').expect(200, b'b')
    t.agent.reload()
    same(states(t.agent), ['down', 'up'])
    named(t, 'a', t.add_origin(port=ports[0].number))
    eventually(lambda: t.get().expect(200).body == b'a', 'it to be used again')
    eventually(lambda: t.agent.logged(f'{ports[0]} is up again'), 'the log')
    same(len(t.agent.logged(f'{ports[0]} is down')), 1)


@cases(*[(caching, framing) for caching in (FRESH, NO_STORE)
         for framing in ('length', 'chunked')])
def test_a_body_is_resumed_where_it_is_the_same(t, caching, framing):
    body = noise(2 * MIB)
    origins = [t.add_origin() for _ in range(3)]
    for origin, tag, data, cut_at in zip(
            origins, 'aba', (body, noise(2 * MIB, 1), body),
            (MIB + 5, None, None)):
        origin.serve(Reply(caching, f'ETag: "{tag}"', body=data,
                           framing=framing, cut_at=cut_at))
    use(t, *origins)
    t.get().expect(200, body)
    same(t.agent.stats()['bodies_resumed'], 1)


@cases('"a"', '"b"')
def test_a_body_that_differs_is_cut(t, etag):
    first, second = t.add_origin(), t.add_origin()
    first.serve(Reply(FRESH, 'ETag: "a"', body=noise(3 * MIB), cut_at=2 * MIB))
    second.serve(Resource(noise(3 * MIB, 1), FRESH, etag=etag))
    use(t, first, second)
    with raises(Truncated):
        t.get()
    first.stop()
    t.get().expect(200, noise(3 * MIB, 1))


def of_minute(minute):
    """The validators that nginx gives a file of that time."""
    return {'etag': f'"{minute}"',
            'modified': email.utils.formatdate(1e9 + 60 * minute, usegmt=True)}


def use_replicas(t, caching, body, minute):
    """The first has noise(3 MiB) from minute 0, and dies after 2 MiB."""
    first, second = t.add_origin(), t.add_origin()
    first.serve(Reply(*Resource(b'', caching, **of_minute(0)).fields,
                      body=noise(3 * MIB), cut_at=2 * MIB + 5))
    second.serve(Resource(body, caching, **of_minute(minute)))
    use(t, first, second)
    return [first, second]


@cases((FRESH, -5), (FRESH, 500), (NO_STORE, -5))
def test_a_replica_with_another_time_finishes_a_body(t, caching, minute):
    first, _ = use_replicas(t, caching, noise(3 * MIB), minute)
    same(t.get().expect(200, noise(3 * MIB))['ETag'], '"0"')
    first.stop()
    same(t.get().expect(200, noise(3 * MIB))['ETag'], f'"{minute}"')


@pytest.mark.parametrize('caching', [FRESH, NO_STORE])
@pytest.mark.parametrize('kind', ['other_start', 'longer', 'much_older'])
def test_what_may_be_no_replica_does_not(t, caching, kind):
    use_replicas(t, caching, {'other_start': b'x' + noise(3 * MIB)[1:],
                              'longer': noise(3 * MIB) + b'x',
                              'much_older': noise(3 * MIB)}[kind],
                 -61 if kind == 'much_older' else 1)
    with raises(Truncated):
        t.get()


@cases(FRESH, NO_STORE)
def test_a_body_outlives_two_replicas(t, caching):
    origins = [t.add_origin() for _ in range(3)]
    body = noise(3 * MIB)
    for dying in 1, 2:
        cuts = {0: MIB, dying: 2 * MIB}
        for minute, origin in enumerate(origins):
            fields = Resource(b'', caching, **of_minute(minute)).fields
            origin.serve(Reply(*fields, body=body, cut_at=cuts.get(minute)))
        use(t, *origins)
        t.get().expect(200, body)
        t.agent.stop()


@cases(1, 2)
def test_a_replica_is_not_passed_over_for_a_dead_backend(t, place):
    backends = use_replicas(t, NO_STORE, noise(3 * MIB), 1)
    backends.insert(place, refusing(t))
    use(t, *backends)
    t.get().expect(200, noise(3 * MIB))


def test_a_replica_finishes_a_copy_with_holes(t):
    origins, body = (t.add_origin(), t.add_origin()), noise(3 * MIB)
    for minute, origin in enumerate(origins):
        origin.serve(Resource(body, FRESH, **of_minute(minute)))
    use(t, *origins)
    get_slice(t, 0)
    origins[0].stop()
    t.get().expect(200, body)


@cases(502, 503)
def test_a_backends_own_error_is_gone_around(t, status):
    origins = [scripted(Reply(status=status))(t) for _ in range(4)]
    use(t, origins[0], named(t, 'live'))
    for method in 'GET', 'GET', 'PUT', 'PUT':
        t.get(method=method, body=b'x' if method == 'PUT' else None).expect(
            200, b'live')
    same({t.get(method='POST', body=b'x').status for _ in range(2)},
         {200, status})
    before = len(origins[0].requests)
    use(t, *origins)
    t.main_agent.reload()
    t.get().expect(status)
    same(sum(len(origin.requests) for origin in origins), before + 3)


def get_slice(t, index):
    return t.get(f'Range: bytes={index * MIB}-{index * MIB + 99}').expect(206)


@cases('abc', 'aaa')
def test_slices_come_from_one_version(t, tags):
    bodies = [noise(4 * MIB, seed) for seed in range(3)]
    origins = [t.add_origin() for _ in bodies]
    for origin, body, tag in zip(origins, bodies, tags):
        origin.serve(Resource(body, FRESH, etag=f'"{tag}"'))
    use(t, *origins)
    for index in 0, 2:
        same(get_slice(t, index).body, bodies[0][index * MIB:][:100])
    t.get().expect(200, bodies[0])
    same(t.agent.stats()['version_changes'], 0)


def test_missing_slices_are_looked_for_at_each_backend(t):
    origins = [t.add_origin() for _ in range(3)]
    for seed, origin in enumerate(origins):
        origin.serve(Resource(noise(3 * MIB, seed), FRESH, etag=f'"{seed}"'))
    t.use_disk()
    use(t, *origins)
    get_slice(t, 0)
    t.agent.stop()
    use(t, *reversed(origins))
    t.get().expect(200, noise(3 * MIB))


def test_a_login_stays_with_its_backend(t):
    origins = named(t, 'a'), named(t, 'b', add_unix(t))
    use(t, *origins)
    clients = t.connect(), t.connect()
    for fields in ['Authorization: NTLM x'], ['Authorization: NTLM y'], []:
        for client, name in zip(clients, (b'a', b'b')):
            client.send(t.request(*fields))
            client.response().expect(200, name)
        t.get()
    for origin in origins:
        same({request.connection for request in origin.requests
              if request['Authorization']}, {1})
    use(t, origins[1], named(t, 'c'))
    t.agent.reload()
    for client, names in zip(clients, ([b'b', b'c'], [b'b'])):
        client.send(t.request())
        contains(names, client.response().body)


def test_websocket_and_prefetch(t):
    def echo(request, stream):
        stream.send(encode('HTTP/1.1 101 Switching Protocols',
                           ['Connection: upgrade', 'Upgrade: websocket']))
        stream.send(stream.read(4))
    origin = add_unix(t)
    origin.serve(echo, Reply(FRESH))
    use(t, refusing(t), origin)
    client = t.begin('Connection: upgrade', 'Upgrade: websocket')
    client.head().expect(101)
    client.send('ping')
    same(client.read(4), b'ping')
    t.agent.tpotctl('prefetch', t.url('/f'))
    contains(t.get(path='/f').cache_status, 'hit')


def test_each_https_backend_gets_its_own_name(t):
    authority = Certificate.authority(t.directory)
    secure = Origin(tls=authority.issue('b', 'localhost').server_context())
    t.origins.append(named(t, 'a', secure))
    plain = named(t, 'b')
    use(t, f'https://localhost:{secure.port}', plain,
        backend_ca=authority.path)
    same([t.get(host=SITE).body for _ in range(2)], [b'a', b'b'])
    same([secure.requests[0]['Host'], plain.requests[0]['Host']],
         [f'localhost:{secure.port}', SITE])


def published(t, *origins, **site):
    tree = Tree(t, '1s', **site)
    tree.root.config['site *']['backend'] = listed(*origins)
    return tree


@cases('poll', 'static')
def test_polls_and_probes_bear_different_etags(t, way):
    def deploy(origin, body):
        origin.serve(Resource(body, *[FRESH] * (way == 'poll'),
                              etag=f'"{id(origin)}-{body.decode()}"'))
    origins = t.add_origin(), add_unix(t)
    for origin in origins:
        deploy(origin, b'old')
    tree = published(t, *origins, **{way: '100ms' if way == 'poll' else '/'})
    tree.root.start()
    tree.get(tree.root, '/f')
    counter, count = ('polls', 4) if way == 'poll' else ('probes', 1)
    eventually(lambda: tree.root.stats()[counter] >= count, counter)
    same([tree.root.stats()[name]
          for name in ('changes_published', 'probes_failed')], [0, 0])
    tree.covered(tree.root, '/f').expect(200, b'old')
    edge = tree.add('edge', tree.root)
    for origin in origins:
        deploy(origin, b'new')
        for _ in range(3):
            tree.get(edge, '/f').expect(200)
    if way == 'poll':
        eventually(lambda: tree.covered(edge, '/f').body == b'new', 'a poll')
    else:
        tree.publish('/f')
    for _ in range(4):
        tree.get(edge, '/f').expect(200, b'new')


def test_only_removing_a_backend_publishes_the_site(t):
    a, b = t.add_origin(), t.add_origin()
    a.serve(Resource(b'blue', FRESH))
    b.serve(Resource(b'green', FRESH))
    tree = published(t, a)
    tree.root.start()
    tree.covered(tree.root)
    for backends, changes, body in (((a, b), 0, b'blue'), ((b, a), 0, b'blue'),
                                    ((b,), 1, b'green')):
        tree.root.config['site *']['backend'] = listed(*backends)
        tree.root.reload()
        eventually(lambda: tree.get(tree.root).body == body, body)
        same(tree.root.stats()['changes_published'], changes)


def test_backends_that_are_agents(t):
    tree = Tree(t, '1s')
    tree.files.put('/f', b'old')
    parents = tree.add('left', tree.root), tree.add('right', tree.root)
    edge = tree.add('edge', listed(*(parent.port for parent in parents)))
    tree.covered(edge, '/f').expect(200, b'old')
    parents[0].kill()
    tree.files.put('/f', b'new')
    tree.publish('/f')
    tree.get(edge, '/f').expect(200, b'new')
    tree.covered(edge, '/f').expect(200, b'new')
    contains(subscribed(parents[1]), 1)


def redirector(request, stream):
    """The request's X-Name and X-Value are a field of its answer."""
    Reply(FRESH, f'{request["X-Name"]}: {request["X-Value"]}', 'X-After: 1',
          status=301)(request, stream)


def add_tls(t, agent, port):
    """Returns a function that connects to it."""
    authority = Certificate.authority(t.directory)
    certificate = authority.issue('site', SITE)
    certificate.key_path.chmod(0o600)
    agent.config['site *'].update({
        'listen-tls': port, 'certificate': certificate.path,
        'certificate-key': certificate.key_path})

    def connect():
        client = Client(port.number)
        client.sock = authority.client_context().wrap_socket(
            client.sock, server_hostname=SITE)
        t.clients.append(client)
        return client
    return connect


def test_redirects_to_a_backend_are_rewritten(t):
    origins = t.add_origin(), add_unix(t), t.add_origin()
    for origin in origins:
        origin.serve(redirector)
    use(t, origins[0], origins[1], f'localhost:{origins[2].port}',
        backend_name='app.internal')
    connect = add_tls(t, t.main_agent, Port())
    clients = {'http': t.connect(), 'https': connect()}
    a, c = origins[0].port, origins[2].port
    # The URL's start, and the schemes of the clients for which it is changed.
    table = [(start, clients) for start in (
        f'http://127.0.0.1:{a}', f'HTTP://LocalHost:{c}', f'//127.0.0.1:{c}',
        'http://localhost', 'http://localhost:80', 'http://App.Internal.',
        f'http://app.internal:{a}', f'http://{SITE}:{a}', f'http://{SITE}',
        f'https://{SITE}:{c}', f'http://{SITE}:8000')]
    table += [(start, ()) for start in (
        '', 'http://other.test', f'http://other.test:{a}',
        'http://127.0.0.1:1',
        f'http://127.0.0.1:{a}@other.test', f'http://127.0.0.1:{a}0',
        'http://app.internal.other.test', f'http://{SITE}:1',
        f'https://{SITE}', f'ftp://127.0.0.1:{a}',
        f'http://other.test/?to=http://127.0.0.1:{a}')]
    forms = [('Location', '%s/a%%20b?c#d'), ('Content-Location', '%s/'),
             ('Refresh', '5; URL=%s/x'), ('refresh', "0;url = '%s'")]
    for row, (start, schemes) in enumerate(table):
        for column, (name, form) in enumerate(forms):
            for scheme, client in [*clients.items()] * 2:
                client.send(t.request(
                    f'X-Name: {name}', f'X-Value: {form % start}',
                    path=f'/{row}/{column}', host=f'{SITE}:8000'))
                response = client.response()
                same((response[name], response['X-After']),
                     (form % (f'{scheme}://{SITE}:8000' if scheme in schemes
                              else start), '1'), f'{start} over {scheme}')
            contains(response.cache_status, 'hit')


def test_a_redirect_is_not_made_into_a_loop(t):
    t.serve(Reply(f'Location: http://{SITE}/x', status=301))
    same(t.get(path='/x', host=f'{SITE}:8000')['Location'], f'http://{SITE}/x')


def test_a_rewritten_location_is_invalidated(t):
    t.serve(Reply(FRESH),
            Reply(f'Location: http://{t.host}/item', status=201), Reply(FRESH))
    t.miss(path='/item', host=SITE)
    t.miss(method='POST', body=b'', host=SITE)
    t.miss(path='/item', host=SITE)


def start_nginx(t, name, listen):
    home = t.directory / name
    (home / 'www/folder').mkdir(parents=True)
    (home / 'www/f').write_bytes(noise(20 * KIB))
    (home / 'nginx.conf').write_text(NGINX_CONF % (
        listen, 'add_header Cache-Control no-store; '
        f'add_header X-Backend {name};'))
    nginx = subprocess.Popen([shutil.which('nginx') or '/usr/sbin/nginx', '-e',
                              'stderr', '-p', home, '-c', 'nginx.conf'])
    t.cleanups += [nginx.kill, nginx.wait]
    eventually((home / 'pid').exists, 'nginx')
    return nginx


def test_nginx_redirects_through_a_child(t):
    port, parent = Port(), Port()
    backends = port, f'unix:{t.directory}/nginx.sock'
    for name, listen in zip('ab', backends):
        start_nginx(t, name, listen)
    eventually(lambda: is_listening(port), 'nginx')
    t.add_agent('parent', parent, listed(*backends)).start()
    use(t, parent)
    connect = add_tls(t, t.main_agent, Port())
    for scheme, client in ('http', t.connect()), ('https', connect()):
        for host in [SITE, SITE, f'{SITE}:8000', f'{SITE}:8000']:
            client.send(t.request(path='/folder', host=host))
            same(client.response().expect(301)['Location'],
                 f'{scheme}://{host}/folder/')


def test_nginx_is_killed_under_load(t):
    backends = Port(), Port(), f'unix:{t.directory}/nginx.sock'
    servers = [start_nginx(t, name, listen)
               for name, listen in zip('abc', backends)]
    use(t, *backends)
    body, seen, stop = noise(20 * KIB), [], threading.Event()

    def load(client):
        while not stop.is_set():
            client.send(t.request(path='/f'))
            seen.append(client.response().expect(200, body)['X-Backend'])

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        jobs = [pool.submit(load, t.connect()) for _ in range(8)]
        try:
            for server in *servers[1:], None:
                goal = len(seen) + 150
                eventually(lambda: len(seen) > goal or
                           any(job.done() for job in jobs), 'the load')
                if server:
                    server.kill()
                    server.wait()
        finally:
            stop.set()
        for job in jobs:
            job.result()
    same(set(seen), set('abc'))
    same(states(t.agent), ['up', 'down', 'down'])


@cases(('https://u:secret@host', "can't have credentials"),
       ('a, https://u:secret,secret@host', "can't have credentials"),
       ('a,, b', 'nothing before a comma'),
       ('unix:', "expected a socket's path"),
       ('unix:/' + 'x' * 107, "path is longer than 107 bytes"),
       ('https://unix:/run/a', "can't have TLS"),
       ('a:80, http://A/', 'listed twice: see item 1'),
       (', '.join(f'a:{port}' for port in range(1, 66)), 'over 64 items'))
def test_an_error_names_its_cause(tmp_path, value, cause):
    (tmp_path / 'conf').write_text(f'[site a]\nbackend = {value}\n')
    done = subprocess.run([BUILD / 'tpotd', '--check', '-c', 'conf'],
                          cwd=tmp_path, capture_output=True, text=True)
    same(done.returncode, 1)
    contains(done.stderr, cause)
    assert 'secret' not in done.stderr

# SPDX-License-Identifier: GPL-2.0-or-later
"""Bytes saved, what was not cached and why, and /healthz."""
import ctypes
import gzip
import os
import re
import signal
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..harness import (FRESH, KIB, MIB, STALE, Client, Gate, Port, Reply,
                       Resource, cases, contains, eventually, noise, same)
from ..harness.check import PATIENCE
from ..harness.tree import Tree, subscribed, url
from ..https import world as https
from ..operator.browser import Tab
from ..operator.common import add_metrics, ask, status_of
from ..operator.test_metrics import scrape
from ..peers.common import get
from ..peers.siblings import add_agent

BODY = noise(100 * KIB)
SIZE = len(BODY)


def balances(agent, kind):
    """Each row's bytes served, fetched and saved."""
    return {row['name']: (row['served_bytes'], row['fetched_bytes'],
                          row['saved_bytes'])
            for row in agent.control('traffic')[kind]}


def settles(agent, expected, kind='sites', name='*'):
    """A worker counts just after it sends."""
    eventually(lambda: balances(agent, kind)[name][0] >= expected[0],
               'the bytes to be counted')
    same(balances(agent, kind)[name], expected)


def uncached(agent, host, reason, at_least=1):
    """Waits for that row of the list of hosts."""
    return eventually(lambda: next((
        row for row in agent.control('traffic')['hosts']
        if (row['host'], row['reason']) == (host, reason) and
        row['bytes'] >= at_least), None), f'{host} to be {reason}')


def labels(metrics, name):
    return {match[1]: value for key, value in metrics.items()
            if (match := re.fullmatch(rf'tpot_{name}_total{{\w+="(.*)"}}',
                                      key))}


def test_labels_are_those_of_the_settings_and_outlast_reloads(t):
    agent = add_metrics(t.main_agent)
    site = agent.config.pop('site *')
    agent.config.update({'site *.wild.test': site, 'site other': site})
    t.configure('cache', profiles='npm')
    t.configure('profile pypi', hosts=f'http://{t.host}')
    t.serve(Resource(BODY, FRESH))
    for name in 'aabbcc':
        t.get(host=f'{name}.wild.test')
    t.forward = True
    for path in 2 * ['/packages/a.whl', '/no-rule-has-this']:
        t.get(path=path)
    settles(agent, (4 * SIZE, 2 * SIZE, 2 * SIZE), 'profiles', 'pypi')

    agent.config = {'site new.test': site, **agent.config}
    agent.reload()
    t.forward = False
    for name in 'a.wild.test', 'new.test', 'new.test':
        t.get(host=name)
    settles(agent, (2 * SIZE, SIZE, SIZE), name='new.test')
    settles(agent, (7 * SIZE, 3 * SIZE, 4 * SIZE), name='*.wild.test')
    metrics = scrape(agent)
    same(labels(metrics, 'site_saved_bytes'),
         {'new.test': SIZE, '*.wild.test': 4 * SIZE, 'other.': 0,
          'other': 2 * SIZE})
    same(labels(metrics, 'profile_saved_bytes'),
         {'npm': 0, 'pypi': 2 * SIZE, 'other': 5 * SIZE})
    same(metrics['tpot_saved_bytes_total'], 7 * SIZE)
    contains(agent.tpotctl('traffic'), '400.0 KiB  *.wild.test')


@cases(revalidated=('no', STALE), checked=('yes', 'Cache-Control: no-cache'))
def test_a_copy_that_the_origin_approves_is_saved(t, check, field):
    t.configure('rule all', match='*/*', check=check)
    t.serve(Resource(BODY, FRESH, field))
    for _ in range(3):
        t.miss().expect(200, BODY)
    t.get(method='HEAD')
    settles(t.agent, (3 * SIZE, SIZE, 2 * SIZE))


def test_collapsed_misses_are_saved_but_not_their_framing(t):
    gate = Gate()
    t.serve(Reply(FRESH, body=BODY, framing='chunked', gate=gate, gate_at=KIB))
    clients = [t.begin()]
    heads = [clients[0].head()]
    clients += [t.begin() for _ in range(3)]
    heads += [client.head() for client in clients[1:]]
    gate.open()
    for client, head in zip(clients, heads):
        same(client.body(head), BODY)
    settles(t.agent, (4 * SIZE, SIZE, 3 * SIZE))


def test_ranges_that_one_fetch_brought_save_nothing_until_read_again(t):
    t.serve(file := Resource(noise(2 * MIB), FRESH))
    for turn in range(2):
        for at in range(0, MIB, 256 * KIB):
            t.get(f'Range: bytes={at}-{at + 256 * KIB - 1}').expect(206)
        settles(t.agent, ((turn + 1) * MIB, file.sent, turn * MIB))


def test_an_aborted_hit_saves_only_what_was_sent(t):
    t.serve(Resource(bytes(32 * MIB), FRESH))
    t.miss()
    client = t.begin()
    client.head()
    client.read(MIB)
    client.reset()
    eventually(lambda: not t.agent.stats()['open_connections'], 'the end')
    served, fetched, saved = balances(t.agent, 'sites')['*']
    same((fetched, saved), (32 * MIB, served - fetched))
    assert MIB <= saved < 24 * MIB


def test_the_mirror_saves_what_the_origin_would_have_sent(t):
    t.configure('profile pypi', hosts=f'http://{t.host}')
    packed = gzip.compress(b'<p>An index.</p>' * 1000)
    t.serve(Reply(FRESH, 'Content-Encoding: gzip', 'Content-Type: text/html',
                  body=packed))
    assert t.agent
    for _ in range(2):
        same(len(ask(t.proxy_port, f'/{t.host}/simple/a/').body), 16000)
    size = len(packed)
    settles(t.agent, (2 * size, size, size), 'profiles', 'pypi')


def test_a_replica_costs_what_crossed_the_link(t):
    tree = Tree(t, mechanism='replicate')
    tree.files.put('/', BODY)
    edge, = tree.chain('edge')
    tree.covered(edge)
    before = balances(edge, 'sites')['*'][1]
    tree.files.put('/', b'new' + BODY[3:])
    tree.root.control('publish', urls=[url()])
    eventually(lambda: edge.stats()['replicas_received'], 'the replica')
    tree.covered(edge).expect(200, b'new' + BODY[3:])
    assert 0 < balances(edge, 'sites')['*'][1] - before < SIZE / 10


def test_a_body_that_a_delta_rebuilt_is_saved(t):
    old = noise(2 * MIB)
    tree = Tree(t, '1s')
    tree.files.put('/', old)
    edge, = tree.chain('edge')
    tree.covered(edge)
    before = balances(edge, 'sites')['*']
    tree.files.put('/', new := b'new' + old[3:], etag='"new"')
    tree.publish('/')
    tree.get(edge).expect(200, new)
    eventually(lambda: balances(edge, 'sites')['*'][2] - before[2] >
               0.95 * len(new), 'most of it to be saved')
    assert 0 < balances(edge, 'sites')['*'][1] - before[1] < 0.05 * len(new)


def test_a_prefetch_is_fetched_but_is_no_request(t):
    t.serve(Resource(BODY, FRESH))
    for _ in range(2):
        t.agent.tpotctl('prefetch', t.url())
    t.hit(), t.hit()
    settles(t.agent, (2 * SIZE, SIZE, SIZE))
    stats = t.agent.stats()
    same([stats[name] for name in ('requests', 'hits', 'misses')], [2, 2, 0])


def test_channels_and_probes_are_no_requests(t):
    tree = Tree(t, static='/')
    tree.files.files['/'] = Resource(BODY)
    add_metrics(tree.root).start()
    tree.covered(tree.root)
    before = tree.root.stats()
    assert before['probes']
    edges = [tree.add(f'edge{i}', tree.root, agent={'workers': 1})
             for i in range(12)]
    for edge in edges:
        tree.get(edge)
    eventually(lambda: len(subscribed(tree.root)) == 12, 'the channels')
    after = tree.root.stats()
    same({name: after[name] - before[name]
          for name in ('requests', 'passes', 'fetched_bytes')},
         {'requests': 12, 'passes': 0, 'fetched_bytes': 0})
    same(after['hits'] + after['validations'] + after['misses'],
         after['requests'])
    same(after['fetched_bytes'], SIZE)
    status = status_of(tree.root)
    same((status['traffic']['hosts'], len(status['objects'])), ([], 1))


def test_a_childs_probe_is_no_request(t):
    assert t.agent
    client = Client(t.proxy_port.number)
    client.send('OPTIONS * HTTP/1.1\r\nHost: a\r\nMax-Forwards: 0\r\n\r\n')
    client.response().expect(200)
    client.close()
    same(t.agent.stats()['requests'], 0)


def test_a_siblings_hit_is_logged_as_that(t):
    log = t.directory / 'access.log'
    holder = add_agent(t, 'holder')
    asker = add_agent(t, 'asker', holder.listed)
    holder.config['icp']['siblings'] = asker.listed
    holder.start()
    asker.config['agent'].update({'access-log': log, 'workers': 1,
                                  'access-log-format': 'squid'})
    asker.start()
    t.serve(Reply(FRESH))
    get(t, holder.port, '/held')
    for path in '/held', '/held', '/new':
        get(t, asker.port, path)
    eventually(lambda: log.read_text().count('\n') == 3, 'the lines')
    same([line.split()[8] for line in log.read_text().splitlines()],
         ['SIBLING_HIT/127.0.0.1', 'HIER_NONE/-', 'HIER_DIRECT/127.0.0.1'])


def test_each_response_that_is_passed_on_has_its_reason(t):
    add_metrics(t.main_agent)
    kinds = {
        'method': ('POST', [], Reply(FRESH)),
        'no_store': ('GET', [], Reply('Cache-Control: no-store')),
        'private': ('GET', [], Reply('Cache-Control: private')),
        'credentials': ('GET', ['Authorization: Basic YTpi'], Reply(FRESH)),
        'no_lifetime': ('GET', [], Reply()),
        'set_cookie': ('GET', [], Reply(FRESH, 'Set-Cookie: a=b')),
        'vary': ('GET', [], Reply(FRESH, 'Vary: *')),
        'status': ('GET', [], Reply(status=500)),
        'request': ('GET', ['If-Match: *'], Reply(FRESH))}
    for size, (reason, (method, fields, reply)) in enumerate(kinds.items(), 1):
        reply.body = bytes(size)
        t.serve(reply)
        for _ in range(2):
            t.miss(*fields, method=method, host=f'H{size}.test')
        same(uncached(t.agent, f'h{size}.test', reason, 2 * size)['count'], 2)
    t.reused(Reply(FRESH))
    same([row['reason'] for row in t.agent.control('traffic')['hosts']],
         list(reversed(kinds)))
    same({reason: size for reason, size in
          labels(scrape(t.agent), 'uncached_bytes').items() if size},
         {reason: 2 * size for size, reason in enumerate(kinds, 1)})


def test_a_flood_of_hosts_adds_no_label_and_hides_no_large_one(t):
    add_metrics(t.main_agent)
    t.serve(Reply(body=BODY))
    t.get(host='files.pythonhosted.org')
    before = scrape(t.agent).keys()
    t.serve(Reply())
    client = t.connect()
    for turn in range(1000):
        client.send(t.request(host=f'h{turn}.test'))
        client.response()
    same(scrape(t.agent).keys(), before)
    hosts = t.agent.control('traffic')['hosts']
    same((len(hosts), hosts[0]['host'], hosts[0]['next_step']),
         (20, 'files.pythonhosted.org',
          'add profile pypi to [cache] profiles'))


def test_a_tunnel_is_counted_while_it_is_open(t):
    t.configure('proxy', connect_ports=t.origin.port)
    t.serve(Reply(body=BODY))
    t.forward = True
    client = https.tunnel(t.connect(), f'localhost:{t.origin.port}')
    for turn in 1, 2:
        https.ask(client).expect(200, BODY)
        row = uncached(t.agent, 'localhost', 'no_identity', turn * SIZE)
    same(row['count'], 1)
    contains(t.agent.tpotctl('traffic'),
             'next: issue an identity with --decrypt localhost; '
             'list it in [https] decrypt')


@pytest.mark.usefixtures('namespaces')
@cases('intercept', 'connect')
def test_each_splice_has_its_reason_and_next_step(t, way):
    world = https.World(t, way, decrypt=f'{https.HOST},bank.test')
    t.configure('https', decrypt=https.HOST)
    https.names['pypi.org'] = https.PUBLIC
    strict = https.trusting(world.web)
    strict.check_hostname = False
    for name, step in (
            ('bank.test', 'list it in [https] decrypt'),
            ('pypi.org', 'add profile pypi to [cache] profiles; issue the '
             'identity again, with pypi added to --decrypt; list pypi in '
             '[https] decrypt')):
        world.get(context=strict, name=name).expect(200)
        same(uncached(t.agent, name, 'not_listed')['next_step'], step)

    world.get(), world.get()
    stats = t.agent.stats()
    same((stats['requests'], stats['hits']), (2 + 2 * (way == 'connect'), 1))
    with pytest.raises(ssl.SSLCertVerificationError):
        world.get(context=strict)
    eventually(lambda: t.agent.stats()['leaves_refused'], 'the refusal')
    world.get(context=strict).expect(200)
    uncached(t.agent, https.HOST, 'client_refused')

    t.configure('https', decrypt=None)
    t.agent.reload()
    contains(uncached(t.agent, 'bank.test', 'not_listed')['next_step'],
             'listed now')


@pytest.mark.usefixtures('namespaces')
def test_an_origin_that_wants_a_certificate_is_named(t):
    world = https.World(t)
    world.origin.tls.verify_mode = ssl.CERT_OPTIONAL
    world.origin.tls.load_verify_locations(world.web)
    for _ in range(2):
        world.get(context=https.trusting(world.fleet.ca, world.web))
    uncached(t.agent, https.HOST, 'client_certificate')


@pytest.mark.usefixtures('namespaces')
def test_what_is_relayed_has_its_reason(t):
    world = https.World(t)
    world.origin.tls = None
    world.origin.converse = lambda stream: (stream.fill(), stream.send('pong'))
    for first, host, reason in (
            ('SSH-2.0-x\r\n', https.PUBLIC, 'not_http'),
            ('GET / HTTP/1.1\r\nHost: <b>"\r\nConnection: upgrade'
             '\r\nUpgrade: websocket\r\n\r\n', https.PUBLIC, 'upgrade'),
            ('GET / HTTP/1.1\r\nHost: Chat.test:443\r\nConnection: upgrade'
             '\r\nUpgrade: websocket\r\n\r\n', 'chat.test', 'upgrade')):
        client = world.dial()
        client.send(first)
        same(client.read(4), b'pong')
        same(uncached(t.agent, host, reason)['bytes'], 4)


def test_the_page_fits_a_phone_and_a_desk(t):
    host = '.'.join(4 * [60 * 'w']) + '.test'
    add_metrics(t.main_agent)
    t.main_agent.config[f'site {host}'] = t.main_agent.config['site *']
    t.configure('agent', parent=Port())
    with Tab(t.directory) as tab:
        def shows(*texts):
            for width in 360, 1280:
                tab.open(f'http://{t.agent.metrics}/', width)
                eventually(lambda: all(text in tab.text() for text in texts),
                           'the page to be drawn')
                same(tab.evaluate(
                    '[...document.querySelectorAll("html, section")].filter('
                    'each => each.scrollWidth > each.clientWidth).length'), 0,
                    f'parts that scroll sideways at {width} px')
        shows('Nothing has been spliced or passed on yet', 'parent proxy')
        t.serve(Reply(FRESH, body=BODY), Reply(body=BODY))
        for path in '/a', '/a', '/b':
            t.get(host=host, path=path)
        shows(host, '100.0 KiB (33.3%)', 'has no lifetime', 'add a rule')


def health(agent, method='GET'):
    answer = ask(agent.metrics, '/healthz', 'any.test', method)
    return answer.status, answer.body.partition(b':')[0]


def test_healthz_says_when_the_agent_stops(t):
    add_metrics(t.main_agent)
    same(health(t.agent), (200, b'ok\n'))
    same(health(t.agent, 'HEAD'), (200, b''))
    t.serve(Reply(gate=(gate := Gate())))
    client = t.begin()
    gate.wait()
    t.agent.process.send_signal(signal.SIGTERM)
    eventually(lambda: health(t.agent) == (503, b'stopping'), 'a 503')
    same(health(t.agent, 'HEAD'), (503, b''))
    gate.open()
    client.response().expect(200)
    t.agent.process.wait(PATIENCE)


def test_healthz_is_not_disturbed_by_restarts(t):
    add_metrics(t.main_agent)
    agent = t.agent
    with ThreadPoolExecutor(1) as pool:
        restarts = [pool.submit(agent.tpotctl, 'restart') for _ in range(4)]
        while not restarts[-1].done():
            same(health(agent), (200, b'ok\n'))
    for restart in restarts:
        contains(restart.result(), 'restarted')


def test_healthz_says_when_connections_are_refused(t):
    add_metrics(t.main_agent)
    t.configure('agent', max_connections=1, workers=1)
    t.serve(Reply(gate=(gate := Gate())))
    client = t.begin()
    gate.wait()

    def is_overloaded():
        Client(t.site_port.number).close()
        return health(t.agent) == (503, b'overloaded')
    eventually(is_overloaded, 'a 503')
    gate.open()
    client.response()
    eventually(lambda: health(t.agent)[0] == 200, 'a 200')


def test_healthz_says_when_a_worker_hangs(t):
    seize, interrupt, detach = 0x4206, 0x4207, 17
    add_metrics(t.main_agent)
    worker = next(int(task.name) for task in t.agent.proc('task').iterdir()
                  if (task / 'comm').read_text() == 'tpotd-worker\n')
    ptrace = ctypes.CDLL(None).ptrace
    if ptrace(seize, worker, None, None):
        pytest.skip('this host does not let a thread be stopped')
    ptrace(interrupt, worker, None, None)
    os.waitpid(worker, 0x40000000)
    try:
        eventually(lambda: health(t.agent) == (503, b'stalled'), 'a 503')
    finally:
        ptrace(detach, worker, None, None)
    eventually(lambda: health(t.agent)[0] == 200, 'a 200')

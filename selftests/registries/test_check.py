# SPDX-License-Identifier: GPL-2.0-or-later
"""Files behind tokens and signed URLs, under a rule with check."""
import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..harness import (FRESH, KIB, MIB, Gate, Port, Reply, Resource, cases,
                       contains, noise, same)
from ..https.test_parents import Chain
from ..operator.common import add_metrics, ask
from ..peers.common import Cluster, add_proxy, begin, get
from ..peers.test_icp import Sibling
from .guarded import Registry, Storage, add_rule, blob_path

# What a cache must not be misled by.
PUBLIC = 'Cache-Control: public, max-age=31536000, stale-if-error=3600'
BODY = noise(3 * MIB + 5)
PATH = blob_path(BODY)
RULE = {'check': 'yes', 'key': 'host-path', 'digest': 'sha256',
        'immutable': 'yes', 'lifetime': '1h', 'stale_if_error': '1d'}


def alone(t):
    agent = add_proxy(t, 'edge')
    add_rule(agent, **RULE)
    return [agent.start()]


def tiers(t, core_has_rule=False):
    """Returns two edges. Their core is the third."""
    agents = [add_proxy(t, name) for name in ('one', 'two', 'core')]
    for edge in agents[:2]:
        edge.config['site *']['backend'] = agents[2].site
    for agent in agents[:2 + core_has_rule]:
        add_rule(agent, **RULE)
    return [agent.start() for agent in agents][:2 + core_has_rule]


def cluster(t):
    members = Cluster(t, 3)
    for member in members.members:
        add_rule(member, **RULE)
    return members.start().members


LAYOUTS = {'alone': alone, 'bare_core': tiers, 'cluster': cluster,
           'tiers': lambda t: tiers(t, True)}
EVERYWHERE = {f'{name}-{kind.__name__}': (layout, kind)
              for name, layout in LAYOUTS.items()
              for kind in (Registry, Storage)}


def pull(t, agent, path, fields=(), **options):
    return get(t, agent.site, path, *fields, as_proxy=False, **options)


def intruders(origin, path=PATH):
    yield path, []
    yield origin.credentials(path, 'other')
    yield f'{path}?auth=forged', ['Authorization: Bearer forged']
    yield path, ['If-None-Match: "1"', 'Range: bytes=0-9']
    yield path, ['Cache-Control: only-if-cached, max-stale']
    yield path, ['Tpot-Check: head, any-query']


def keeps_out(t, agents, origin):
    for agent in agents:
        for path, fields in intruders(origin):
            response = pull(t, agent, path, fields)
            assert response.status in (401, 403, 504), response
            same(response['ETag'], None)


@cases(**EVERYWHERE)
def test_only_those_whom_the_origin_admits_get_the_copy(t, layout, kind):
    t.serve(origin := kind(BODY, PUBLIC))
    agents = layout(t)
    for agent in agents * 2:
        credentials = origin.credentials(PATH)
        pull(t, agent, *credentials).expect(200, BODY)
        origin.revoke_last()
        contains((401, 403), pull(t, agent, *credentials).status)
    keeps_out(t, t.agents[1:], origin)

    before = len(t.origin.requests)
    pull(t, agents[-1], *origin.credentials(PATH)).expect(200, BODY)
    same(len(t.origin.requests) - before, 1, 'requests for one check')
    same(origin.sent, len(BODY), 'bytes from the origin')

    t.origin.stop()
    for agent in agents:
        contains((502, 504), pull(t, agent, *origin.credentials(PATH)).status)


@cases(**EVERYWHERE)
def test_a_fill_is_joined_only_after_a_check(t, layout, kind):
    t.serve(origin := kind(BODY, PUBLIC))
    agents = layout(t)
    origin.gate = gate = Gate()
    origin.gate_at = MIB + 100
    clients = []
    for agent in agents * 2:
        path, fields = origin.credentials(PATH)
        clients.append(begin(t, agent.site, path, *fields, as_proxy=False))
        clients[-1].head().expect(200)
    keeps_out(t, t.agents[1:], origin)
    gate.open()
    with ThreadPoolExecutor(len(clients)) as pool:
        for body in pool.map(lambda each: each.read(len(BODY)), clients):
            same(body, BODY)
    same(origin.sent, len(BODY), 'bytes from the origin')


def test_those_who_wait_for_a_head_are_each_checked(t):
    t.serve(origin := Storage(BODY, PUBLIC))
    add_rule(t.main_agent, **RULE)
    origin.gate = gate = Gate()
    first = t.begin(path=origin.credentials(PATH)[0])
    gate.wait()
    others = [t.begin(path=path) for path in (
        PATH, f'{PATH}?auth=forged', origin.credentials(PATH)[0])]
    t.settle(*others)
    gate.open()
    first.response().expect(200, BODY)
    same([client.response().status for client in others], [403, 403, 200])
    same(origin.sent, len(BODY), 'bytes from the origin')


def test_one_refusal_is_not_shared(t):
    gate, origin = Gate(), Storage(BODY)
    t.serve(Reply(status=403, gate=gate), origin)
    add_rule(t.main_agent, **RULE)
    first = t.begin(path=PATH)
    gate.wait()
    others = [t.begin(path=origin.credentials(PATH)[0]) for _ in range(3)]
    t.settle(*others)
    gate.open()
    first.response().expect(403)
    for client in others:
        client.response().expect(200, BODY)
    same(origin.sent, len(BODY), 'bytes from the origin')


@pytest.mark.usefixtures('namespaces')
@cases(Registry=Registry, Storage=Storage)
def test_https_through_a_core_with_no_rule(t, kind):
    chain = Chain(t)
    chain.origin.serve(origin := kind(BODY, PUBLIC))
    edges = [chain.add_edge(name) for name in ('one', 'two')]
    for edge in edges:
        add_rule(edge, **RULE)
        edge.reload()
    for edge in edges * 2:
        path, fields = origin.credentials(PATH)
        client = chain.open_at(edge)
        request = '\r\n'.join([f'GET {path} HTTP/1.1', 'Host: files.test',
                               *fields, '', ''])
        client.send(request)
        client.response().expect(200, BODY)
        origin.revoke_last()
        client.send(request)
        contains((401, 403), client.response().status)
    same(origin.sent, len(BODY), 'bytes from the origin')


@cases(etag=('"{}"', 'Server: x'), digest=(None, 'Docker-Content-Digest: {}'))
def test_a_held_manifest_costs_no_pull_and_a_moved_tag_is_seen(t, etag, field):
    edges = tiers(t)
    for body in b'first', b'other':
        origin = Registry(body, PUBLIC, field.format(body.decode()),
                          etag=etag and etag.format(body.decode()))
        t.serve(origin)
        for edge in edges * 2:
            credentials = origin.credentials('/v2/team/manifests/1?ns=a.test')
            pull(t, edge, *credentials).expect(200, body)
            pull(t, edge, *credentials, method='HEAD').expect(200)
        same(origin.pulls, 1, 'pulls')


@cases(no_validator=Reply(body=b'sign in'),
       weak=Reply('ETag: W/"1"', body=b'sign in'),
       other=Reply('ETag: "2"', body=b'sign in'),
       shorter=Reply('ETag: "1"', body=b'sign in'),
       refusal=Reply('ETag: "1"', status=403, body=b'sign in'),
       redirect=Reply('ETag: "1"', 'Location: /', status=307, body=b'sign in'),
       failure=Reply('ETag: "1"', status=503, body=b'sign in'))
def test_no_other_answer_approves(t, answer):
    add_rule(t.main_agent, check='yes', key='host-path')
    for path in '/head', '/get?sig=1':
        t.serve(Resource(BODY, PUBLIC), answer)
        t.get(path=path).expect(200, BODY)
        t.get(path=path).expect(answer.status, b'sign in')


def test_a_304_must_name_the_copy(t):
    add_rule(t.main_agent, check='get')
    t.serve(Resource(BODY), Reply(status=304), Reply(body=b'own'))
    t.get().expect(200, BODY)
    t.get().expect(200, b'own')


def test_a_refused_head_is_followed_by_a_conditional_get(t):
    t.serve(origin := Storage(BODY))
    add_rule(t.main_agent, check='head', key='host-path')
    t.miss(path=origin.credentials(PATH)[0])
    response = t.get(path=origin.credentials(PATH)[0]).expect(200, BODY)
    same([each.method for each in response.upstream], ['HEAD', 'GET'])
    same(origin.sent, len(BODY), 'bytes from the origin')


def test_a_client_cannot_choose_a_laxer_check(t):
    """This origin tells anyone about a file."""
    origin = Storage(BODY)
    t.serve(lambda request, stream: (
        Resource(BODY) if request.method == 'HEAD' else origin)(
            request, stream))
    edge, _ = tiers(t)
    pull(t, edge, *origin.credentials(PATH)).expect(200, BODY)
    for agent in edge, t.agents[-1]:
        pull(t, agent, PATH, ['Tpot-Check: head, any-query']).expect(403)


@cases('Cache-Control: private', 'Cache-Control: no-store', 'Set-Cookie: a=b')
def test_what_is_never_stored_stays_so(t, field):
    t.serve(origin := Registry(BODY, field))
    agent, = alone(t)
    for _ in range(2):
        pull(t, agent, *origin.credentials(PATH)).expect(200, BODY)
    same(origin.sent, 2 * len(BODY), 'bytes from the origin')


def test_each_client_gets_only_its_own_fields(t):
    add_rule(t.main_agent, check='yes')
    t.serve(Resource(BODY, PUBLIC, 'X-User: ann', 'Set-Cookie: ann=1',
                     'Content-Location: /ann', 'Content-Type: a/b'),
            Resource(BODY, 'RateLimit-Remaining: 7'))
    first, second = t.miss(), t.miss().expect(200, BODY)
    same((first['X-User'], first['Set-Cookie']), ('ann', 'ann=1'))
    assert 'ann' not in str(second.fields)
    same((second['RateLimit-Remaining'], second['Content-Type']), ('7', 'a/b'))


def test_a_query_that_names_the_file_has_its_own_copy(t):
    add_rule(t.main_agent, check='yes', key='host-path')
    for name in 'a', 'b', 'a':
        t.serve(Resource(BODY, f'Content-Disposition: {name}'))
        response = t.miss(path=f'/?response-content-disposition={name}')
        same(response['Content-Disposition'], name)
    same(t.agent.stats()['checks_approved'], 1)


@cases(checked=('yes', '/file'), signed=('no', '/file?X-Amz-Signature=1'))
def test_redirects_are_passed_on_unstored(t, check, location):
    add_rule(t.main_agent, check=check)
    response = t.not_reused(Reply(PUBLIC, 'ETag: "1"', 'X-Linked-Size: 3',
                                  f'Location: {location}', status=302))
    same((response['Location'], response['X-Linked-Size']), (location, '3'))


def restart(agent):
    agent.stop()
    agent.start().control('purge', tag='none')  # waits for the disk's index


def test_the_mark_outlasts_a_restart_and_its_rule(t):
    t.use_disk()
    t.serve(origin := Registry(BODY, PUBLIC))
    add_rule(t.main_agent, check='yes')
    for _ in range(2):
        t.miss(*origin.credentials(PATH)[1], path=PATH).expect(200, BODY)
        restart(t.agent)
    same(origin.sent, len(BODY), 'bytes from the origin')
    add_rule(t.main_agent, immutable='yes', stale_if_error='1d')
    restart(t.agent)
    t.miss(path=PATH).expect(401)


def test_a_copy_from_before_the_rule_is_not_used(t):
    t.reused(Reply(FRESH, 'ETag: "1"'))
    add_rule(t.agent, check='yes')
    t.agent.reload()
    t.serve(Reply(status=401))
    t.miss().expect(401)


def test_a_purge_removes_a_checked_copy(t):
    t.serve(origin := Resource(BODY))
    add_rule(t.main_agent, check='yes', secret_segment=2)
    t.miss(path='/t/token/file?sig=1')
    t.agent.tpotctl('purge', t.url('/t/token/file'))
    t.miss(path='/t/token/file?sig=1')
    same(origin.sent, 2 * len(BODY), 'bytes from the origin')


def parts(size, count):
    edges = [size * i // count for i in range(count + 1)]
    return [range(*pair) for pair in zip(edges, edges[1:])]


def pull_range(t, agent, origin, span):
    asked = f'bytes={span[0]}-{span[-1]}'
    response = pull(t, agent, *origin.credentials(blob_path(origin.body),
                                                  span=asked))
    response.expect(206, origin.body[span.start:span.stop])


@cases(large=(20 * MIB + 77, False), small=(600 * KIB + 1, False),
       on_disk=(20 * MIB + 77, True))
def test_sixteen_parallel_ranges_are_cached(t, size, has_disk):
    t.serve(origin := Storage(noise(size)))
    one, two = tiers(t)
    core = t.agents[-1]
    if has_disk:
        core.config['cache'].update(directory=t.directory / 'd', disk='256M')
        restart(core)
    for edge in one, one, two:
        if edge is two and has_disk:
            restart(core)
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(lambda span: pull_range(t, edge, origin, span),
                          parts(size, 16)))
        same(origin.sent, size, 'bytes from the origin')
    pull(t, two, *origin.credentials(blob_path(origin.body))).expect(
        200, origin.body)
    same(origin.sent, size, 'bytes from the origin')


def test_exact_ranges_are_cached(t):
    t.serve(origin := Storage(BODY))
    agent, = alone(t)
    spans = [range(70, 900), range(5000, 2 * MIB + 9), range(0, 7),
             range(3 * MIB + 1, len(BODY))]
    for span in spans * 2:
        pull_range(t, agent, origin, span)
    same(origin.sent, sum(map(len, spans)), 'bytes from the origin')
    for span in range(70, 2000), range(70, 80), range(800, 3 * MIB + 2):
        pull_range(t, agent, origin, span)


def test_a_signature_for_one_range_opens_no_other(t):
    t.serve(origin := Storage(BODY))
    agent, = alone(t)
    pull(t, agent, *origin.credentials(PATH)).expect(200, BODY)
    path, fields = origin.credentials(PATH, span='bytes=0-9')
    pull(t, agent, path, fields).expect(206, BODY[:10])
    for others in [], ['Range: bytes=0-10'], [*fields, 'Range: bytes=10-']:
        pull(t, agent, path, others).expect(403)

    # This one sends ten bytes, whatever is asked.
    for others in (['Range: bytes=0-99'], [*fields, 'If-Range: "2"'],
                   ['Range: bytes=0-9,20-29'], ['Range: lines=1'], []):
        t.serve(Reply('ETag: "1"', f'Content-Range: bytes 0-9/{len(BODY)}',
                      status=206, body=BODY[:10]))
        pull(t, agent, path, others).expect(206, BODY[:10])


def test_a_hundred_runners_cost_one_body(t):
    """With TPOT_LAYER_MIB set, it prints figures for a layer of that size."""
    mib = int(os.environ.get('TPOT_LAYER_MIB', 2))
    layer = noise(MIB) * mib
    t.serve(origin := Storage(layer))
    add_rule(t.main_agent, **RULE)
    t.configure('cache', memory=None)
    if os.environ.get('TPOT_LAYER_DISK'):
        t.use_disk(f'{2 * mib}M')
    path, firsts = blob_path(layer), []
    clients = [t.connect() for _ in range(100)]
    requests = {client: t.request(path=origin.credentials(path)[0])
                for client in clients}
    started = threading.Barrier(len(clients))

    def run(client):
        started.wait()
        client.send(requests[client])
        client.head().expect(200)
        left = len(layer) - len(client.read(1)) - len(client.buffer)
        firsts.append(time.monotonic())
        if len(firsts) == len(clients):
            print(f'first bytes within {max(firsts) - min(firsts):.3f} s')
        room = bytearray(MIB)
        while left:  # The bytes are counted, and not copied.
            got = client.sock.recv_into(room, 0, socket.MSG_TRUNC)
            assert got, 'the body was cut'
            left -= got

    with ThreadPoolExecutor(len(clients)) as pool:
        list(pool.map(run, clients))
    print(f'all done in {time.monotonic() - min(firsts):.1f} s, '
          f'{origin.sent / len(layer):.3f} bodies')
    same(origin.sent, len(layer), 'bytes from the origin')


@cases('combined', 'squid', 'json')
def test_no_secret_is_logged_shown_stored_or_sent_elsewhere(t, log_format):
    secret, sibling = 'hunter2hunter2', Sibling(t)
    edge, core = add_proxy(t, 'edge'), add_proxy(t, 'core')
    edge.config['site *']['backend'] = core.site
    edge.config['icp'] = {'listen': Port(), 'siblings': sibling.listed}
    edge.config.update({
        'rule path': {'match': '*/t/*', 'check': 'yes', 'secret-segment': 2},
        'rule signed': {'match': '*/cdn/*', 'check': 'yes',
                        'key': 'host-path'},
        'rule token': {'match': '*/v2/*', 'check': 'yes'}})
    for agent in edge, core:
        agent.config['agent'].update({'access-log': agent.directory / 'log',
                                      'access-log-format': log_format})
        agent.config['cache'].update(directory=agent.directory / 'cache',
                                     disk='64M')
        add_metrics(agent).start()
    file = Resource(noise(20 * KIB), PUBLIC, 'Vary: Authorization, Cookie',
                    f'Content-Location: /?{secret}', f'Link: </?{secret}>')
    paths = [f'/t/{secret}/file', f'/cdn/file?a={secret}',
             f'/v2/file?a={secret}', '/plain']
    t.serve(file)
    for path in paths * 2:
        pull(t, edge, path, [f'Authorization: Bearer {secret}',
                             f'Cookie: a={secret}',
                             f'Referer: http://a.test/?sig={secret}'])
        if path == paths[-2]:
            file.fields[2:4] = []
    same(file.sent, len(paths) * len(file.body), 'bytes from the origin')
    get(t, edge.port, paths[0]).expect(200)
    t.serve(Reply(PUBLIC, f'Location: /cdn/file?sig={secret}', status=307))
    pull(t, edge, f'/redirect?token={secret}', ['Cookie: a=b']).expect(307)

    seen = [str(sibling.queries).encode(), str(sibling.http.requests).encode()]
    for agent in edge, core:
        seen += [ask(agent.metrics, page).expect(200).body
                 for page in ('/', '/status.json', '/metrics')]
        seen += [json.dumps(agent.control('object', url=t.url(path))).encode()
                 for path in paths]
        agent.stop()
        contains((agent.directory / 'log').read_text(), '/cdn/file?***')
        stored = [each.read_bytes() for each in agent.directory.rglob('*')
                  if each.is_file()]
        assert any(b'/cdn/file' in each and b'ETag' in each
                   for each in stored), 'nothing was stored'
        seen += [*stored, str(agent.log).encode()]
    same(sum(secret.encode() in each for each in seen), 0, 'leaks')

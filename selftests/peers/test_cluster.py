# SPDX-License-Identifier: GPL-2.0-or-later
"""Members of a cluster, acting as one cache."""
import collections
import random
import socket
import subprocess
import threading

import pytest

from ..harness import (FRESH, MIB, Client, Gate, Reply, Resource, cases,
                       contains, eventually, noise, same, within)
from ..harness.agent import BUILD
from ..harness.tree import Tree, pause, resume
from ..harness.wire import encode
from .common import Cluster, begin, caches, get, total


def owners(cluster, paths):
    client, t = Client(cluster.members[0].port.number), cluster.t
    found = {}
    for path in paths:
        client.send(encode(f'GET {t.url(path)} HTTP/1.1', [f'Host: {t.host}']))
        found[path] = caches(client.response().expect(200))[0]
    client.close()
    return found


def with_copy(t, cluster, path='/'):
    """Returns the primary and the secondary, once both have it."""
    primary = cluster.owner(path)

    def secondary():
        get(t, primary.port, path)
        only = 'Cache-Control: only-if-cached'
        return [member for member in cluster.others(primary)
                if get(t, member.port, path, only).status == 200]
    holders = eventually(secondary, 'the second copy')
    same(len(holders), 1, 'second copies')
    return primary, holders[0]


@cases(proxy=True, site=False)
def test_an_object_is_fetched_once_whichever_member_is_asked(t, as_proxy):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 5).start()
    for number in range(20):
        bodies = {get(t, member.port if as_proxy else member.site,
                      f'/{number}', as_proxy=as_proxy).expect(200).body
                  for member in cluster.members}
        same(len(bodies), 1, 'different bodies')
    same(len(t.origin.requests), 20, 'requests at the origin')
    assert not any(each['Tpot-Member'] for each in t.origin.requests)


def test_simultaneous_misses_at_all_members_cost_one_body(t):
    gate = Gate()
    t.serve(Reply(FRESH, body=noise(3 * MIB), gate=gate))
    cluster = Cluster(t, 5).start()
    clients = [begin(t, member.port, '/') for member in cluster.members * 4]
    eventually(lambda: total(cluster.members, 'cluster_served') == 16, 'all')
    gate.open()
    for client in clients:
        client.response().expect(200, noise(3 * MIB))
    same(len(t.origin.requests), 1, 'requests at the origin')


def test_ranges_conditions_and_heads_go_to_the_primary(t):
    t.serve(Resource(noise(3 * MIB), FRESH))
    cluster = Cluster(t, 3, copy_rate=0).start()
    other = cluster.others(cluster.owner('/'))[0]
    get(t, other.port, '/', 'Range: bytes=1048570-1048580').expect(
        206, noise(3 * MIB)[1048570:1048581])
    get(t, other.port, '/', 'If-None-Match: "1"').expect(304)
    get(t, other.port, '/', method='HEAD').expect(200)
    same(len(t.origin.requests), 1, 'requests at the origin')


@pytest.mark.heavy
@cases(even=((1, 1, 1, 1, 1),), weighted=((1, 1, 2),))
def test_load_follows_the_weights(t, weights):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, len(weights), copy_rate=0).start(weights)
    counts = collections.Counter(
        owners(cluster, [f'/{number}' for number in range(8000)]).values())
    for member, weight in zip(cluster.members, weights):
        within(counts[member.name] / 8000 * sum(weights) / weight, 0.9, 1.1)


def test_adding_a_member_moves_only_its_share(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 4, copy_rate=0).start()
    paths = [f'/{number}' for number in range(1000)]
    before = owners(cluster, paths)
    cluster.add()
    after = owners(cluster.start(), paths)
    moved = [path for path in paths if before[path] != after[path]]
    same({after[path] for path in moved}, {'m4'})
    # The member that is asked goes on serving what it holds.
    passed_on = [path for path in paths if before[path] != 'm0']
    within(len(moved) / len(passed_on), 0.12, 0.28)
    same(len(t.origin.requests), len(paths) + len(moved))


def test_members_whose_lists_differ_never_loop(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 3)
    for i, member in enumerate(cluster.members):
        member.next = cluster.members[(i + 1) % 3].door
        member.config['cluster']['members'] = (
            f'{member.door}, {member.next}*1000')
        member.start()
    for member in cluster.members:
        eventually(lambda: member.stats()[f'cluster_member_up[{member.next}]'],
                   'the next member')
    hops = {len(caches(get(t, member.port, f'/{number}').expect(200)))
            for number in range(20) for member in cluster.members}
    same(max(hops), 2, 'hops')
    same(total(cluster.members, 'error_loop'), 0)


def test_a_hit_is_copied_so_that_losing_the_primary_is_no_miss(t):
    t.serve(Resource(noise(3 * MIB), FRESH))
    cluster = Cluster(t, 5).start()
    primary, secondary = with_copy(t, cluster)
    primary.kill()
    for member in cluster.others(primary):
        same(caches(get(t, member.port, '/').expect(200, noise(3 * MIB))),
             [primary.name, secondary.name,
              *[member.name] * (member != secondary)])
    same(len(t.origin.requests), 1, 'requests at the origin')


def test_copies_keep_to_their_rate(t):
    t.serve(Resource(noise(MIB), FRESH))
    cluster = Cluster(t, 2, copy_rate='1K').start()
    for _ in range(2):
        owners(cluster, [f'/{number}' for number in range(20)])
    within(total(cluster.members, 'cluster_copies_ordered'), 1, 2)
    within(total(cluster.members, 'cluster_copies_deferred'), 18, 19)


def test_hot_objects_get_local_copies(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 3, copy_rate=0, local_copies=3).start()
    other = cluster.others(cluster.owner('/'), cluster.members[0])[0]
    hits = ['hit' in get(t, other.port, '/').cache_status for _ in range(8)]
    same((hits[:3], hits[-1]), ([False] * 3, True))
    same(len(t.origin.requests), 1, 'requests at the origin')


@cases(killed='kill', stopped='pause', drained='stop')
def test_losing_a_member_under_load_fails_no_request(t, how):
    def serve(request, stream):
        Resource(noise(200000, int(request.target[1:])), FRESH)(
            request, stream)

    def browse(member):
        chance = random.Random(member.name)
        for _ in range(150):
            number = chance.randrange(60)
            try:
                get(t, member.port, f'/{number}').expect(
                    200, noise(200000, number))
                results.append(None)
            except Exception as error:
                results.append(repr(error))

    t.serve(serve)
    cluster, results = Cluster(t, 5, timeout='1s').start(), []
    *others, victim = cluster.members
    threads = [threading.Thread(target=browse, args=(m,)) for m in others]
    for thread in threads:
        thread.start()
    eventually(lambda: len(results) > 100, 'some requests')
    pause(victim) if how == 'pause' else getattr(victim, how)()
    for thread in threads:
        thread.join()
    same(results, [None] * 600)


@cases(same_body=(0, True), other_body=(1, False))
def test_a_body_is_taken_up_elsewhere_only_if_it_is_the_same(t, seed,
                                                             is_whole):
    t.serve(Reply('Cache-Control: no-store'))
    cluster, gate = Cluster(t, 3).start(), Gate()
    primary = cluster.owner('/')
    t.serve(Reply(FRESH, body=noise(3 * MIB), gate=gate, gate_at=MIB),
            Reply(FRESH, body=noise(3 * MIB, seed)))
    client = begin(t, cluster.others(primary)[0].port, '/')
    client.head()
    got = b''.join(client.pieces(MIB))
    primary.kill()
    gate.open()
    while len(got) + len(client.buffer) < 3 * MIB and client.fill():
        pass
    same(got + client.buffer, noise(3 * MIB)[:3 * MIB if is_whole else MIB])


@cases(url=('urls', lambda t: [t.url('/')]),
       prefix=('prefix', lambda t: t.url()),
       tag=('tag', lambda t: 'news'))
def test_a_purge_at_any_member_reaches_every_copy(t, kind, value):
    t.serve(Resource(b'old', FRESH, 'Surrogate-Key: news'))
    cluster = Cluster(t, 4).start()
    third = cluster.others(*with_copy(t, cluster))[0]
    t.serve(Resource(b'new', FRESH))
    third.control('purge', **{kind: value(t)})
    for member in cluster.members:
        get(t, member.port, '/').expect(200, b'new')


def test_an_unsafe_method_at_any_member_reaches_every_copy(t):
    t.serve(Resource(b'old', FRESH))
    cluster = Cluster(t, 4).start()
    third = cluster.others(*with_copy(t, cluster))[0]
    t.serve(Resource(b'new', FRESH))
    get(t, third.port, '/', method='DELETE').expect(200)
    for member in cluster.members:
        get(t, member.port, '/').expect(200, b'new')


def test_a_member_that_missed_a_purge_is_named_and_told_later(t):
    t.serve(Resource(b'old', FRESH))
    cluster = Cluster(t, 3, timeout='1s', copy_rate=0).start()
    primary = cluster.owner('/')
    other = cluster.others(primary)[0]
    t.serve(Resource(b'new', FRESH))
    pause(primary)
    done = other.try_tpotctl('purge', t.url('/'))
    same(done.returncode, 1)
    contains(done.stderr, f'the member {primary.door} has not confirmed')
    resume(primary)
    cluster.settle()
    get(t, primary.port, '/').expect(200, b'new')
    same([member.stats()['cluster_removals_applied']
          for member in cluster.others(other)], [1, 1])


def test_one_that_missed_too_many_purges_everything(t):
    t.serve(Resource(b'old', FRESH))
    cluster = Cluster(t, 2, timeout='1s', copy_rate=0)
    for member in cluster.members:
        member.config['cache']['directory'] = member.directory / 'cache'
    primary = cluster.start().owner('/')
    other, = cluster.others(primary)
    t.serve(Resource(b'new', FRESH))
    primary.stop()
    same(other.try_tpotctl('purge', t.url('/')).returncode, 1)
    for _ in range(3):
        with socket.socket(socket.AF_UNIX) as sock:
            sock.connect(str(other.control_path))
            urls = ','.join([f'"{t.url("/" + "x" * 15000)}"'] * 1000)
            sock.sendall(f'{{"command":"purge","urls":[{urls}]}}\n'.encode())
            contains(sock.makefile().readline(), 'has not confirmed')
    primary.start()
    cluster.settle()
    same(primary.stats()['cluster_removals_applied'], 1)
    get(t, primary.port, '/').expect(200, b'new')


def test_a_publication_reaches_every_copy(t):
    tree = Tree(t, lease='2s')
    tree.root.start()
    cluster = Cluster(t, 4, local_copies=2)
    for member in cluster.members:
        member.config['site *']['backend'] = tree.root.port
        member.config['spread'] = {'mechanism': 'invalidate'}
        member.port = member.site
    cluster.start()
    for version in b'1', b'2', b'3':
        tree.files.put('/', version)
        tree.publish('/')
        for member in cluster.members:
            tree.get(member).expect(200, version)
        for member in cluster.members:
            tree.covered(member).expect(200, version)


@cases('Authorization: Basic eA==', 'Cache-Control: no-store')
def test_what_is_one_users_goes_straight_to_the_origin(t, field):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 2).start()
    for member in cluster.members:
        same(caches(get(t, member.port, '/', field)), [member.name])


def test_a_member_that_lacks_the_site_is_gone_around(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 2)
    del cluster.members[1].config['site *']
    first = cluster.start().members[0]
    for number in range(20):
        get(t, first.site, f'/{number}', as_proxy=False).expect(200)
    assert first.stats()['cluster_failovers']


def test_strangers_and_other_secrets_get_nothing(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 2)
    first, second = cluster.members
    (t.directory / 'other').write_text('another secret altogether')
    (t.directory / 'other').chmod(0o600)
    second.config['cluster']['secret-file'] = t.directory / 'other'
    for member in cluster.members:
        member.config['cluster']['members'] = f'{first.door}, {second.door}'
        member.start()
    eventually(lambda: first.stats()['cluster_bad_messages'], 'a ping')
    for field in [], ['Tpot-Member: ' + 'A' * 60], ['Tpot-Member: ?']:
        refusal = get(t, first.door, '/', *field).expect(403)
        same(refusal.cache_status['detail'], 'not-a-member')
    same(first.stats()[f'cluster_member_up[{second.door}]'], 0)
    same(t.origin.requests, [])


@cases(absent=(None, 'No such file'), short=('hunter2\n', 'under 16 bytes'))
def test_a_bad_secret_is_named(t, text, cause):
    cluster = Cluster(t, 1)
    member, = cluster.members
    cluster.secret.write_text(text) if text else cluster.secret.unlink()
    member.config['cluster']['members'] = member.door
    member.write_config()
    done = subprocess.run([BUILD / 'tpotd', '-c', member.config_path],
                          capture_output=True, text=True, timeout=30)
    same(done.returncode, 1)
    contains(done.stderr, f'{cluster.secret}: ')
    contains(done.stderr, cause)


def test_the_pac_file_sends_a_browser_to_the_primary(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 5).start((1, 2, 3, 1, 1))
    pac = get(t, cluster.members[2].port, '/proxy.pac', as_proxy=False)
    same(pac['Content-Type'], 'application/x-ns-proxy-autoconfig')
    (t.directory / 'proxy.pac').write_bytes(pac.body)
    for path, name in owners(
            cluster, [f'/{n}/a%20b?q={n * n}' for n in range(25)]).items():
        answer = subprocess.run(
            ['pactester', '-p', t.directory / 'proxy.pac', '-u', t.url(path)],
            capture_output=True, text=True, check=True).stdout
        same(answer.split(';')[0], f'PROXY {cluster.named(name).port}')
    get(t, cluster.members[2].port, '/other', as_proxy=False).expect(400)

# SPDX-License-Identifier: GPL-2.0-or-later
"""Publishing a change, and what agents may serve before and after it."""
import json
import re
import subprocess
import time

from ..harness import (FRESH, KIB, MIB, Gate, Reply, Resource, cases, contains,
                       date, eventually, noise, same, within)
from ..harness.agent import BUILD
from ..harness.tree import HOST, Tree, site_of, subscribed, url

LEASE = '1s'


def upstream_requests(agent):
    return agent.stats()['upstream_requests']


@cases(small=20, one_slice=100 * KIB, sliced=3 * MIB)
def test_wait_removes_the_old_version_from_every_tier(t, size):
    tree = Tree(t, LEASE)
    agents = tree.chain('parent', 'middle', 'edge')
    for version in range(3):
        tree.files.put('/', noise(size, version))
        tree.publish('/')
        for agent in agents[::-1]:
            tree.get(agent).expect(200, noise(size, version))
        tree.covered(agents[-1]).expect(200, noise(size, version))
    same(tree.fetches(), 3, 'fetches')


def test_default_settings_stop_asking_about_a_hot_object(t):
    tree = Tree(t, mechanism=None)
    tree.files.put('/', b'one')
    edge = tree.chain('parent', 'edge')[-1]
    tree.covered(edge)
    before = upstream_requests(edge)
    for _ in range(20):
        contains('IR', tree.get(edge).cache_status['detail'])
    same(upstream_requests(edge), before)
    held, = edge.control('object', url=url())
    contains(held['reason'], 'requests per random update')
    assert held['fresh'] and held['request_rate'] > 0
    assert held['costs']['validate'] > held['costs'][held['mechanism']]


def test_object_that_changes_faster_than_it_is_read_is_validated(t):
    tree = Tree(t, mechanism=None)
    tree.files.put('/', noise(10 * KIB))
    edge, = tree.chain('edge')
    tree.get(edge)
    for _ in range(10):
        time.sleep(0.05)
        tree.root.control('publish', urls=[url()] * 2000)
        same(tree.get(edge).cache_status['detail'], 'V')
    same(edge.stats()['channels_opened'], 0)


@cases(('max-age=3600', 1), ('max-age=3600, immutable', 1),
       ('max-age=0, stale-while-revalidate=3600, stale-if-error=3600', 2))
def test_copy_that_is_not_covered_is_validated(t, directives, requests):
    tree = Tree(t, mechanism='validate')
    t.serve(Resource(b'one', f'Cache-Control: {directives}'))
    edge, = tree.chain('edge')
    first = tree.get(edge)
    again = tree.get(edge, '/', 'Cache-Control: max-stale')
    same((again.body, again.cache_status['fwd-status']), (first.body, '304'))
    same(len(t.origin.requests), requests, 'requests at the backend')
    tree.root.stop()
    tree.get(edge, '/', 'Cache-Control: stale-if-error=3600').expect(504)


def test_operators_rule_overrides_the_stamp(t):
    tree = Tree(t, mechanism='validate')
    tree.files.put('/', b'one')
    edge = tree.add('edge', tree.root,
                    **{'rule all': {'match': f'{HOST}/*', 'immutable': 'yes'}})
    tree.get(edge)
    assert 'hit' in tree.get(edge).cache_status


@cases('host-path', 'path')
def test_copy_under_a_rules_key_is_validated_and_shown_so(t, key):
    tree = Tree(t, LEASE)
    tree.files.put('/a', b'one')
    tree.files.put('/other', b'other')
    edge = tree.add('edge', tree.root,
                    **{'rule a': {'match': f'{HOST}/a', 'key': key}})
    tree.covered(edge, '/other')
    for _ in range(3):
        assert 'hit' not in tree.get(edge, '/a').expect(200).cache_status
    copy, = edge.control('object', url=url('/a'))
    same((copy['fresh'], copy['mechanism']), (False, 'validate'))
    assert 'a rule' in copy['reason']


def test_response_with_no_validator_is_covered(t):
    tree = Tree(t, LEASE)
    t.serve(Reply(FRESH))
    edge, = tree.chain('edge')
    old = tree.covered(edge).body
    tree.publish('/')
    assert tree.get(edge).body != old


@cases(('Cache-Control: no-store', 200), ('Cache-Control: private', 200),
       (FRESH, 503))
def test_stamp_does_not_make_it_storable(t, field, status):
    tree = Tree(t)
    t.serve(Reply(field, status=status))
    edge, = tree.chain('edge')
    assert tree.get(edge).body != tree.get(edge).expect(status).body


@cases(('Cookie: alice', 'X: y'), ('Cookie: alice', 'Cache-Control: no-cache'),
       ('Authorization: alice', 'Cache-Control: no-cache, must-revalidate'))
def test_page_with_no_lifetime_does_not_cross_between_users(t, credential,
                                                            field):
    def page(request, stream):
        user = request[credential.split(':')[0]] or 'nobody'
        etag = f'"{user}"' if field != 'X: y' else None
        Resource(user.encode(), field, etag=etag)(request, stream)
    tree = Tree(t)
    t.serve(page)
    edge = tree.chain('parent', 'edge')[-1]
    for _ in range(2):
        tree.get(edge, '/', credential).expect(200, b'alice')
        tree.get(edge).expect(200, b'nobody')
        assert 'hit' not in tree.get(edge).expect(200, b'nobody').cache_status


def test_cookie_does_not_uncover_what_has_a_lifetime(t):
    tree = Tree(t)
    tree.files.put('/', b'one')
    edge, = tree.chain('edge')
    tree.covered(edge, '/', 'Cookie: a')
    assert 'hit' in tree.get(edge, '/', 'Cookie: b').cache_status


def test_reload_reaches_the_backend(t):
    tree = Tree(t)
    tree.files.put('/', b'one')
    edge = tree.chain('parent', 'edge')[-1]
    tree.covered(edge)
    before = len(t.origin.requests)
    tree.get(edge, '/', 'Cache-Control: no-cache').expect(200, b'one')
    same([r['If-None-Match'] for r in t.origin.requests[before:]], ['"same"'])
    same(tree.fetches(), 1, 'fetches')
    assert not any(r['Spread'] for r in t.origin.requests)
    assert 'hit' in tree.get(edge).cache_status


@cases(prefix=({'prefix': url('/a/')}, ['/a/1', '/a/2']),
       whole_site=({'prefix': url()}, ['/a/1', '/a/2', '/b/1']),
       group=({'tag': 'red'}, ['/a/1', '/b/1']),
       surrogate_key=({'tag': 'blue'}, ['/a/2']))
def test_volume_invalidates_its_members_alone(t, selection, members):
    tree = Tree(t, LEASE)
    tags = {'/a/1': 'Cache-Groups: "red"', '/a/2': 'Surrogate-Key: x blue',
            '/b/1': 'Cache-Groups: "x", "red"'}
    edge = tree.chain('parent', 'edge')[-1]
    for path, field in tags.items():
        tree.files.put(path, b'old', field)
        tree.covered(edge, path)
        tree.files.put(path, b'new', field)
    tree.publish(**selection)
    for path in tags:
        tree.get(edge, path).expect(200, b'new' if path in members else b'old')


@cases(small=20, large=2 * MIB)
def test_unchanged_body_is_not_sent_again(t, size):
    tree = Tree(t, LEASE)
    tree.files.put('/', noise(size))
    edge, = tree.chain('edge')
    tree.covered(edge)
    tree.publish(prefix=url())
    same(tree.get(edge).expect(200, noise(size)).cache_status['fwd-status'],
         '304')
    same(t.origin.requests[-1]['If-None-Match'], None)
    same(tree.fetches(), 2, 'fetches')


def test_change_invalidates_every_spelling(t):
    tree = Tree(t, LEASE)
    t.serve(Reply(FRESH))
    edge, = tree.chain('edge')
    paths = ['/d/a:b+c', '/d/a%3ab%2Bc', '//d/./a:b+c', '/x/../d/a:b+c']
    old = [tree.covered(edge, path).body for path in paths]
    same(len(set(old)), len(paths), 'copies')
    tree.publish('/d/a%3Ab+c')
    assert not set(old) & {tree.get(edge, path).body for path in paths}


@cases(url={'urls': [url('/app.js')]}, prefix={'prefix': url('/App')},
       with_a_query={'urls': [url('/app.js?v=2')]},
       prefix_with_a_query={'prefix': url('/app.js?v')})
def test_change_covers_queries_parameters_and_letter_cases(t, selection):
    tree = Tree(t, LEASE)
    t.serve(Reply(FRESH))
    edge = tree.chain('parent', 'edge')[-1]
    paths = ['/app.js', '/app.js?utm=1', '/app.js;jsessionid=1', '/APP.js']
    old = {tree.covered(edge, path).body for path in paths}
    same(len(old), len(paths), 'copies')
    other = tree.covered(edge, '/other.js').body
    tree.publish(**selection)
    assert not old & {tree.get(edge, path).body for path in paths}
    tree.get(edge, '/other.js').expect(200, other)


def test_channel_with_narrower_ids_is_refused(t):
    tree = Tree(t)
    tree.root.start()
    tree.get(tree.root, '/.well-known/spread', 'Connection: upgrade',
             'Upgrade: spread/1').expect(400)


@cases(dot_dot=('/x%3F/../a', {'urls': [url('/a')]}),
       in_the_change=('/a', {'urls': [url('/x%3F/../a')]}),
       two_slashes=('/x%3f//a', {'prefix': url('/x%3F/a')}),
       in_a_name=('/d/..%3Fa', {'prefix': url('/d/')}),
       in_the_query=('/a?b%3F', {'urls': [url('/a?b?')]}))
def test_escaped_question_mark_hides_no_change(t, path, selection):
    tree = Tree(t, LEASE)
    tree.files.put(path, noise(MIB, 1))
    edge, = tree.chain('edge')
    tree.covered(edge, path)
    tree.files.put(path, noise(MIB, 2))
    tree.publish(**selection)
    tree.get(edge, path).expect(200, noise(MIB, 2))


def test_spellings_of_a_question_mark_are_served_apart(t):
    tree = Tree(t, LEASE)
    paths = ['/a?b', '/a%3Fb', '/a%3fb', '/a%253Fb']
    for path in paths:
        tree.files.put(path, path.encode())
    edge, = tree.chain('edge')
    for path in paths * 2:
        tree.covered(edge, path).expect(200, path.encode())


def test_change_covers_all_of_a_sites_names(t):
    tree = Tree(t, LEASE)
    tree.has_aliases = True
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge, host='alias.test')
    tree.files.put('/', b'new')
    tree.publish('/')
    tree.get(edge, host='alias.test').expect(200, b'new')


@cases(url={'urls': [url()]}, prefix={'prefix': url()}, tag={'tag': 'x'})
def test_slow_fill_does_not_bring_the_old_version_back(t, selection):
    tree = Tree(t, LEASE)
    gate = Gate()
    t.serve(Reply(FRESH, 'Surrogate-Key: x', body=b'old', gate=gate),
            Reply(FRESH, 'Surrogate-Key: x', body=b'new'))
    edge = tree.chain('parent', 'edge')[-1]
    slow = tree.begin(edge)
    eventually(lambda: t.origin.requests, 'the fetch')
    tree.publish(**selection)
    late = tree.begin(edge)
    t.settle(late)
    gate.open()
    slow.response().expect(200, b'old')
    late.response().expect(200, b'new')
    tree.covered(edge).expect(200, b'new')


def test_ranges_never_mix_versions_that_share_an_etag(t):
    tree = Tree(t, LEASE)
    old, new = noise(4 * MIB, 1), noise(4 * MIB, 2)
    tree.files.put('/', old)
    edge, = tree.chain('edge')
    tree.covered(edge, '/', 'Range: bytes=0-9').expect(206, old[:10])
    tree.files.put('/', new)
    tree.publish('/')
    tree.get(edge, '/', f'Range: bytes={3 * MIB}-').expect(206, new[3 * MIB:])
    tree.get(edge).expect(200, new)


@cases(small=(20, False), large=(3 * MIB, False), purged=(20, True))
def test_clients_condition_is_not_met_by_a_repeated_etag(t, size, is_purged):
    tree = Tree(t, LEASE)
    modified = f'Last-Modified: {date(-60)}'
    tree.files.put('/', noise(size), modified)
    edge, = tree.chain('edge')
    tree.covered(edge, '/', 'If-None-Match: "other"')
    tree.get(edge, '/', 'If-None-Match: "same"').expect(304)
    tree.files.put('/', noise(size, 1), modified)
    if is_purged:
        for agent in tree.root, edge:
            agent.control('purge', urls=[url()])
    tree.publish('/')
    tree.get(edge, '/', 'If-None-Match: "same"').expect(200, noise(size, 1))
    tree.get(edge, '/', 'If-Range: "same"', 'Range: bytes=1-').expect(200)


@cases(target=('/', 'X: y'), location=('/form', 'Location: /'),
       group=('/form', 'Cache-Group-Invalidation: "g"'))
def test_unsafe_method_publishes(t, target, field):
    tree = Tree(t)
    fields = FRESH, 'Cache-Groups: "g"'
    t.serve(Resource(b'old', *fields), Reply(field), Resource(b'new', *fields))
    reader, writer = tree.add('a', tree.root), tree.add('b', tree.root)
    tree.covered(reader)
    tree.get(writer, target, 'Content-Length: 0', method='POST').expect(200)
    eventually(lambda: tree.get(reader).body == b'new', 'the new version')


def test_site_without_a_publisher_sees_no_subscription(t):
    t.serve(Resource(b'one'))
    t.add_parents('parent')
    for _ in range(60):
        assert 'detail' not in t.miss().cache_status
    same({r.target for r in t.origin.requests}, {'/'})
    same(t.agent.control('subscriptions'), [])


def test_forward_proxy_subscribes_too(t):
    tree = Tree(t, LEASE)
    tree.files.put('/', b'old')
    tree.root.start()
    t.forward, t.host = True, t.host_at(tree.root.port.number)
    eventually(lambda: 'hit' in t.get().cache_status, 'a hit')
    tree.files.put('/', b'new')
    tree.publish('/')
    t.get().expect(200, b'new')


def test_subscriptions_are_aggregated_and_end_with_eviction(t):
    tree = Tree(t)
    t.serve(Reply(FRESH, body=noise(8 * KIB)))
    small = {'memory': '256K'}
    parent = tree.add('parent', tree.root, cache=small)
    edges = [tree.add(name, parent, cache=small) for name in 'ab']
    for edge in edges:
        tree.covered(edge)
    same((subscribed(parent), subscribed(tree.root)), ([1, 1], [1]))
    tree.get_each(edges[0], (f'/{number}' for number in range(200)))
    eventually(lambda: 1 < subscribed(tree.root)[0] < 70, 'unsubscriptions')
    assert 'hit' in tree.get(edges[1]).cache_status


@cases(subscribed='invalidate', only_tracked='validate')
def test_what_leaves_the_disk_is_forgotten(t, mechanism):
    tree = Tree(t, mechanism=mechanism)
    t.serve(Reply(FRESH, body=noise(15 * KIB)))
    edge = tree.add('edge', tree.root, cache={
        'memory': '256K', 'disk': '4M', 'directory': t.directory / 'disk'})
    tree.get_each(edge, (f'/{number}' for number in range(800)))

    def tracks_what_it_holds():
        on_disk = edge.control('show')['cache']['disk_objects']
        tracked = site_of(edge)['objects']
        wanted = 0 if mechanism == 'validate' else tracked
        return (100 < on_disk <= tracked <= on_disk + 256 // 15 < 400 and
                sum(subscribed(tree.root)) == wanted)
    eventually(tracks_what_it_holds, 'the evicted objects to be let go')


def test_subscription_limit_leaves_the_rest_validated(t):
    tree = Tree(t, LEASE)
    tree.root.config['spread']['subscriptions'] = 16
    t.serve(Reply(FRESH))
    edge, = tree.chain('edge')
    tree.covered(edge, '/0')
    paths = [f'/{number}' for number in range(30)]
    old = {tree.get(edge, path).body for path in paths}
    within(subscribed(tree.root)[0], 1, 8, 'subscriptions')
    tree.publish(*paths)
    assert not old & {tree.get(edge, path).body for path in paths}


def test_tpotctl_publishes_and_reports(t):
    tree = Tree(t, LEASE)
    tree.files.put('/', b'one')
    parent, edge = tree.chain('parent', 'edge')
    tree.covered(edge)
    listing = parent.tpotctl('subscriptions')
    contains(listing, f'{url("")}: 1 hop from its publisher')
    assert re.search(r'child +127.0.0.1:\d+ +open +lease \d.* 1 subscribed',
                     listing), listing
    contains(tree.root.tpotctl('subscriptions'), '*: published here')
    contains(edge.tpotctl('object', url()), 'mechanism: invalidate')
    hops = edge.tpotctl('path', url()).splitlines()
    same([line.split()[1] for line in hops],
         ['edge', 'parent', 'root', url('')])
    same(tree.root.tpotctl('publish', url(), url('/b')),
         'published 2 changes\n')
    contains(tree.root.tpotctl('publish', '--wait', '--tag', 'x'), 'gone')
    result = json.loads(tree.root.tpotctl('-j', 'publish', '--prefix', url()))
    same((result['published'], site_of(tree.root)['sequence']), (1, 4))


@cases(foreign_host=(['http://other.test/', url()], 1, 'nothing was'),
       not_a_url=(['/path'], 1, 'must look like http://'),
       nothing=(['--wait'], 2, 'usage'),
       two_kinds=(['--tag', 'x', url()], 2, 'usage'))
def test_publish_refuses(t, arguments, status, message):
    tree = Tree(t)
    tree.root.config[f'site {HOST}'] = tree.root.config.pop('site *')
    tree.root.start()
    done = subprocess.run(
        [BUILD / 'tpotctl', '-s', tree.root.control_path, 'publish',
         *arguments], capture_output=True, text=True)
    same(done.returncode, status)
    contains(done.stderr, message)
    same(site_of(tree.root)['sequence'], 0)

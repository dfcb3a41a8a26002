# SPDX-License-Identifier: GPL-2.0-or-later
"""What a published site's agents may serve though it has no lifetime."""
import base64
import gzip
import os
import pathlib
import re
import time

import pytest

from ..harness import (FRESH, KIB, MIB, Gate, Reply, Resource, cases, date,
                       eventually, noise, same, within)
from ..harness.programs import start_nginx
from ..harness.tree import Tree, site_of, subscribed, url

RECIPES = (pathlib.Path(__file__).resolve().parents[2] /
           'docs/guides/recipes.md')
STRANGER = '192.0.2.1'
GZIP = 'Accept-Encoding: gzip'
NO_CACHE = 'Cache-Control: no-cache'


def is_probe(request):
    return request['X-Forwarded-For'] == STRANGER


def probes(t):
    return sum(map(is_probe, t.origin.requests))


def nginx_site(t, way, directives='', **options):
    """Returns the tree and the document root."""
    root = start_nginx(t, 'add_header Cache-Control no-cache;' + directives)
    site = {'watch': root} if way == 'watch' else {'static': '/'}
    return Tree(t, '1s', **site, **options), root


def trips(*agents):
    return [agent.stats()['upstream_requests'] for agent in agents]


def refusal(tree, count=1):
    eventually(lambda: tree.root.stats()['probes_failed'] >= count,
               'the probe to fail')


@cases(*[(way, size) for way in ('static', 'watch')
         for size in (0, 20, 100 * KIB, 3 * MIB)])
def test_visitors_with_cookies_cost_no_trip(t, way, size):
    tree, root = nginx_site(t, way)
    (root / 'f').write_bytes(noise(size))
    agents = tree.root, *tree.chain('parent', 'edge')
    tree.covered(agents[-1], '/f', 'Cookie: first')
    before = trips(*agents)
    for agent in agents:
        for field in 'Cookie: a', 'X-Api-Key: b', 'Accept: */*':
            response = tree.get(agent, '/f', field).expect(200, noise(size))
            same(response['Cache-Control'], 'no-cache')
    same(trips(*agents), before, 'trips upstream')
    same(tree.root.stats()['probes'], 1)
    (root / 'f').write_bytes(b'new')
    tree.publish('/f')
    tree.get(agents[-1], '/f', 'Cookie: a').expect(200, b'new')
    tree.covered(agents[-1], '/f', 'Cookie: a').expect(200, b'new')


@cases(index=('/d/', 'd/index.html', []), stem=('/a', 'a.html', []),
       query=('/a.html?v=1', 'a.html', []), odd_name=('/A%20b%3F', 'A b?', []),
       on_the_fly=('/a.html', 'a.html', [GZIP]),
       sibling=('/a.html', 'a.html.gz', [GZIP]))
def test_watch_knows_the_file(t, path, name, fields):
    tree, root = nginx_site(t, 'watch', 'gzip_static on; '
                            'try_files $uri $uri/ $uri.html =404;')
    text = noise(100 * KIB).hex().encode()
    (root / 'd').mkdir()
    (root / 'a.html').write_bytes(b'another version')
    (root / name).write_bytes(gzip.compress(text) if '.gz' in name else text)
    edge, = tree.chain('edge')
    body = tree.covered(edge, path, 'Cookie: a', *fields).expect(200).body
    same(gzip.decompress(body) if fields else body, text)
    same(tree.root.stats()['probes_failed'], 0)


@cases(cookie=['Cookie: a'], range=['Range: bytes=5000000-5000009'],
       both=['Cookie: a', 'Range: bytes=5000000-5000009'])
def test_large_file_is_covered(t, fields):
    tree, root = nginx_site(t, 'watch')
    body = noise(17 * MIB)
    (root / 'f').write_bytes(body)
    edge, = tree.chain('edge')
    tree.get(edge, '/f', *fields)
    eventually(lambda: tree.root.stats()['probes'], 'the probe')
    same(tree.covered(edge, '/f', *fields).body,
         body[5000000:5000010] if 'Range' in fields[-1] else body)
    tree.get(edge, '/f', 'Cookie: b').expect(200, body)
    before = trips(tree.root, edge)
    tree.get(edge, '/f', 'Cookie: c').expect(200, body)
    same(trips(tree.root, edge), before, 'trips upstream')


def test_large_body_with_no_validator_is_covered(t):
    tree = Tree(t, static='/')
    t.serve(Reply(body=noise(17 * MIB)))
    tree.root.start()
    tree.get(tree.root, '/', 'Cookie: a')
    eventually(lambda: tree.root.control('object', url=url()), 'a copy')
    tree.covered(tree.root, '/', 'Cookie: a').expect(200, noise(17 * MIB))
    same(tree.root.stats()['probes_failed'], 0)


def test_browsers_own_validation_is_enough_to_start(t):
    tree, root = nginx_site(t, 'watch')
    (root / 'f').write_bytes(b'one')
    os.utime(root / 'f', (1e9, 1e9))
    tree.root.start()
    tree.covered(tree.root, '/f', 'Cookie: a',
                 f'If-None-Match: "{10 ** 9:x}-3"').expect(304)


@cases(refused=Reply(status=403), missing=Reply(status=404),
       cookie=Resource(b'alice', 'Set-Cookie: a=b', 'Cache-Control: public'),
       private=Resource(b'alice', 'Cache-Control: private'),
       other_fields=Resource(b'alice', etag='"2"'),
       other_length=Resource(b'stranger'), other_body=Resource(b'other'))
def test_stranger_must_be_given_the_same(t, strangers):
    tree = Tree(t, static='/')
    own = Resource(b'alice')

    def backend(request, stream):
        if is_probe(request):
            eventually(lambda: answered, "the visitor's answer")
        (strangers if is_probe(request) else own)(request, stream)
    answered = False
    t.serve(backend)
    edge, = tree.chain('edge')
    answered = tree.get(edge).expect(200, b'alice')
    refusal(tree)
    for _ in range(5):
        assert 'hit' not in tree.get(edge).expect(200, b'alice').cache_status
    same((probes(t), len(t.origin.requests)), (1, 7), 'probes and requests')
    same(subscribed(tree.root), [])


@cases('/other', '/assets/../other', '/assets/..%2fother', '/ASSETS/a',
       '/other?/assets/')
def test_only_what_is_listed_is_static(t, path):
    tree = Tree(t, static='/assets/')
    t.serve(Resource(b'one'))
    tree.root.start()
    tree.get(tree.root, path)
    tree.covered(tree.root, '/assets/a')
    assert 'hit' not in tree.get(tree.root, path).cache_status
    same([r.target for r in t.origin.requests if is_probe(r)], ['/assets/a'])


def watching(t):
    root = t.directory / 'www'
    root.mkdir()
    for name in 'script', 'file':
        (root / name).write_bytes(b'source')
        os.utime(root / name, (1e9, 1e9))
    return Tree(t, watch=root), date(1e9 - time.time() + 0.5)


@cases(no_validator=(b'output', None, False),
       other_size=(b'out', '"1"', False),
       other_date=(b'output', '"1"', True))
def test_script_is_never_run_twice(t, body, etag, has_date):
    tree, modified = watching(t)
    tree.files.files['/script'] = Resource(body, etag=etag,
                                           modified=has_date and date())
    tree.files.files['/file'] = Resource(b'source', modified=modified)
    tree.root.start()
    tree.get(tree.root, '/script')
    tree.covered(tree.root, '/file')
    same([r.target for r in t.origin.requests if is_probe(r)], ['/file'])


@cases(plain=(b'output', []),
       gzip=(gzip.compress(b'output'), ['Content-Encoding: gzip']),
       short=(gzip.compress(b'sourc'), ['Content-Encoding: gzip']),
       cut=(gzip.compress(b'source')[:-4], ['Content-Encoding: gzip']),
       more=(gzip.compress(b'source') + b'x', ['Content-Encoding: gzip']))
def test_watched_response_must_be_the_files_bytes(t, body, fields):
    tree, modified = watching(t)
    t.serve(Resource(body, *fields, modified=modified))
    tree.root.start()
    tree.get(tree.root, '/script')
    refusal(tree)
    assert 'hit' not in tree.get(tree.root, '/script').cache_status


def test_probe_that_a_publish_overtook_is_not_trusted(t):
    tree = Tree(t, '300ms', static='/')
    gate = Gate()
    t.serve(Reply(body=b'old'), Reply(body=b'old', gate=gate),
            Reply(body=b'new'))
    edge, = tree.chain('edge')
    tree.get(edge, '/', 'Cookie: a').expect(200, b'old')
    gate.wait()
    tree.publish('/')
    gate.open()
    same(tree.covered(edge, '/', 'Cookie: a').body, b'new')
    same(tree.root.stats()['probes_failed'], 0)


def test_probes_are_few_at_a_time(t):
    tree = Tree(t, static='/')
    gate = Gate()
    t.cleanups.insert(0, gate.open)
    t.serve(lambda request, stream: Reply(
        body=b'one', gate=is_probe(request) and gate)(request, stream))
    tree.root.start()
    for number in range(20):
        tree.get(tree.root, f'/{number}')
    within(probes(t), 1, 2, 'probes')
    gate.open()
    eventually(lambda: tree.root.stats()['probes'] == 20, 'the other probes')


def lock_up(t, tree, answer):
    """Has the backend change its mind once the edge is covered."""
    t.serve(Resource(b'open'))
    edge, = tree.chain('edge')
    tree.covered(edge)
    t.serve(answer)
    return edge


@cases(locked=Reply(status=401), down=Reply(status=503),
       private=Resource(b'open', 'Cache-Control: private'),
       cookie=Resource(b'open', 'Set-Cookie: a=b'), changed=Resource(b'next'))
def test_static_ends_when_a_later_probe_fails(t, answer):
    tree = Tree(t, static='/', poll='100ms')
    edge = lock_up(t, tree, answer)
    eventually(lambda: 'hit' not in tree.get(edge, '/', 'Cookie: a')
               .cache_status, 'a trip')
    assert tree.root.stats()['probes_failed']


@pytest.mark.soak
def test_probe_is_repeated_each_minute(t):
    tree = Tree(t, static='/')
    edge = lock_up(t, tree, Reply(status=401))
    time.sleep(55)
    tree.get(edge).expect(200)
    eventually(lambda: tree.get(edge).status == 401, 'the refusal')
    same([r['If-None-Match'] for r in t.origin.requests if is_probe(r)],
         [None, '"1"'])


@cases(*[(way, size) for way in ('static', 'watch')
         for size in (20, 17 * MIB)])
def test_replica_arrives_static(t, way, size):
    tree, root = nginx_site(t, way, mechanism='replicate')
    (root / 'f').write_bytes(b'old')
    edge = tree.chain('parent', 'edge')[-1]
    tree.covered(edge, '/f')
    (root.parent / 'f').write_bytes(noise(size))
    (root.parent / 'f').replace(root / 'f')
    if way == 'static':
        tree.publish('/f')
    eventually(lambda: [held for held in edge.control('object', url=url('/f'))
                        if held['stored'] == size], 'the new version')
    response = tree.get(edge, '/f', 'Cookie: a').expect(200, noise(size))
    assert 'hit' in response.cache_status


@cases(address=('X-Forwarded-For', 'X-Forwarded-For: 10.0.0.1'),
       key=('X-Api-Key', 'X-Api-Key: alice'),
       host=('X-Forwarded-Host', 'X-Forwarded-Host: evil.test'))
def test_answer_with_no_lifetime_is_the_backends_for_each(t, name, field):
    def page(request, stream):
        if not (request[name] or '').startswith(field.split()[1]):
            return Reply(status=404, body=b'who?')(request, stream)
        Resource(b'insider')(request, stream)
    tree = Tree(t)
    t.serve(page)
    edge = tree.chain('parent', 'edge')[-1]
    for path, order in ('/a', (1, 0)), ('/b', (0, 1)):
        for is_insider in order * 4:
            same(tree.get(edge, path, *[field] * is_insider).body,
                 b'insider' if is_insider else b'who?')


@cases('no-cache', 'max-age=0', 'max-age=1')
def test_clock_page_ticks(t, directives):
    tree = Tree(t)
    t.serve(Reply(f'Cache-Control: {directives}'))
    edge = tree.chain('parent', 'edge')[-1]
    seen, began = set(), time.monotonic()
    eventually(lambda: seen.add(tree.get(edge).body) or len(seen) == 3,
               'three ticks')
    within(time.monotonic() - began, 0, 10, 'seconds')


def test_agents_have_a_lifetime_of_their_own(t):
    tree = Tree(t)
    t.serve(Reply(NO_CACHE, 'CDN-Cache-Control: max-age=3600'))
    tree.root.start()
    t.forward, t.host = True, t.host_at(tree.root.port.number)
    eventually(lambda: 'hit' in t.get('Cookie: a').cache_status, 'a hit')
    same(t.hit()['Cache-Control'], 'no-cache')
    same(len(t.origin.requests), 1, 'requests at the backend')


@cases(lifetime='expires 1h;', none='')
def test_route_is_new_when_its_file_is(t, directives):
    root = start_nginx(t, f'try_files $uri /index.html; {directives}')
    tree = Tree(t, '1s', watch=root, static='/listed/')
    (root / 'app.js').write_text('script')

    def deploy(text):
        (root / 'index.html').write_text(text)
        os.utime(root / 'index.html', (1e9, 1e9))
    deploy('one')
    edge, = tree.chain('edge')
    tree.covered(edge, '/app.js')
    for text in 'two', 'six':
        tree.covered(edge, '/listed/route')
        (tree.covered if directives else tree.get)(edge, '/route')
        deploy(text)
        for path in '/route', '/listed/route':
            eventually(lambda: tree.get(edge, path).body == text.encode(),
                       f'{path} to change')
    assert 'hit' in tree.get(edge, '/app.js').cache_status


def test_route_that_was_being_fetched_is_published_too(t):
    tree, _ = watching(t)
    gate = Gate()
    t.serve(Reply(FRESH, body=b'old', gate=gate), Reply(FRESH, body=b'new'))
    tree.root.start()
    slow = tree.begin(tree.root, '/route')
    gate.wait()
    (t.directory / 'www/file').write_text('new')
    eventually(lambda: site_of(tree.root)['sequence'], 'the change')
    gate.open()
    slow.response().expect(200, b'old')
    eventually(lambda: tree.get(tree.root, '/route').body == b'new', 'the end')


def test_recipe_gives_each_user_their_own_page(t):
    recipe = RECIPES.read_text().split('\n## Publishing a site')[1]
    server = re.search(r'server \{\n(.*?)\n\}', recipe, re.S)[1]
    root = start_nginx(t, re.sub(r'(listen|root) .*', '', server) + f'''
        location /staff/ {{
            auth_basic staff; auth_basic_user_file {t.directory}/users; }}
        location /office/ {{ allow 127.0.0.0/8; allow 10.0.0.0/8; deny all; }}
        location = /me {{ try_files /home/$cookie_user /home/anyone; }}''')
    (t.directory / 'users').write_text('alice:{PLAIN}word\n')
    for name in ('staff/f', 'office/f', 'home/alice', 'home/bobby',
                 'home/anyone', 'menu.txt'):
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(name)
    tree = Tree(t, watch=root)
    edge = tree.chain('parent', 'edge')[-1]
    login = 'Authorization: Basic ' + base64.b64encode(b'alice:word').decode()
    for _ in range(4):
        tree.get(edge, '/staff/f', login).expect(200, b'staff/f')
        tree.get(edge, '/staff/f').expect(401)
        for user in 'alice', 'bobby', 'anyone':
            tree.get(edge, '/me', f'Cookie: user={user}').expect(
                200, b'home/' + user.encode())
        office = tree.get(edge, '/office/f').expect(200)
        assert 'hit' not in office.cache_status
        tree.covered(edge, '/menu.txt', 'Cookie: user=alice')
        refusal(tree, 2)


def test_a_reload_leaves_no_field_of_its_user_on_a_static_file(t):
    tree, root = nginx_site(t, 'watch', 'add_header X-Token $cookie_token;')
    (root / 'f').write_bytes(b'file')
    edge, = tree.chain('edge')
    tree.covered(tree.root, '/f')
    for agent in tree.root, edge:
        own = tree.get(agent, '/f', 'Cookie: token=secret', NO_CACHE)
        same(own.expect(200, b'file')['X-Token'], 'secret')
        same(tree.covered(agent, '/f')['X-Token'], None)


@cases(by_address=(['X-Forwarded-For: 10.0.0.1'], []),
       by_cookie=([], ['Cookie: a']))
def test_a_visitors_range_is_no_part_of_a_static_file(t, first, second):
    size, modified = 20 * MIB, date(-99)

    def answer(request, stream):
        is_user = request['Cookie'] or '10.' in request['X-Forwarded-For']
        Resource((b'u' if is_user else b'p') * size, etag=None,
                 modified=modified)(request, stream)

    tree = Tree(t, '1s', static='/')
    t.serve(answer)
    tree.root.start()
    tree.get(tree.root, '/f', 'Range: bytes=0-9', *first)
    eventually(lambda: tree.root.stats()['probes'], 'the probe')
    tree.get(tree.root, '/f', f'Range: bytes={5 * MIB}-{5 * MIB}', *second)
    same(tree.get(tree.root, '/f').body.count(b'u'), 0, "a user's bytes")


@cases(plain=[], gzipped=[GZIP])
def test_a_page_follows_the_files_that_it_includes(t, fields):
    tree, root = nginx_site(
        t, 'watch', 'ssi on; ssi_last_modified on; gzip_min_length 0;'
        'add_header CDN-Cache-Control max-age=3600;')
    (root / 'a.html').write_text('<!--# include virtual="/part" -->')
    (root / 'part').write_text('old')
    tree.root.start()
    old = tree.covered(tree.root, '/a.html', *fields).body
    (root / 'part').write_text('the new')
    eventually(lambda: tree.get(tree.root, '/a.html', *fields).body != old,
               'the new page')

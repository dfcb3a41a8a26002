# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9111 section 4.4, and tpotctl's purge and object."""
import json

from ..harness import (FRESH, MIB, STALE, Gate, Reply, Resource, cases,
                       contains, noise, same, within)
from ..harness.transport import SCHEME


def store(t, *paths):
    t.serve(Reply(FRESH))
    for path in paths:
        t.miss(path=path)


def held(t, *paths):
    t.serve(Reply())
    return [path for path in paths if not t.get(path=path).upstream]


def purge(t):
    t.agent.tpotctl('purge', t.url())


def purge_prefix(t):
    t.agent.tpotctl('purge', '--prefix', t.url())


def purge_tag(t):
    t.agent.tpotctl('purge', '--tag', 'news')


def post(t):
    t.miss(method='POST', body=b'')


REMOVALS = {f.__name__: f for f in (purge, purge_prefix, purge_tag, post)}
TAGGED = 'Cache-Groups: "news"'


@cases(('POST', 200), ('POST', 303), ('PUT', 201), ('DELETE', 204),
       ('PATCH', 200), ('M-SEARCH', 200), ('NOVEL', 200))
def test_unsafe_method_invalidates_its_target(t, method, status):
    store(t, '/a', '/b')
    t.serve(Reply(status=status))
    t.miss(method=method, path='/a', body=b'change').expect(status)
    same(held(t, '/a', '/b'), ['/b'])


@cases(('POST', 403), ('PUT', 500), ('OPTIONS', 200))
def test_failed_or_safe_method_invalidates_nothing(t, method, status):
    store(t, '/')
    t.serve(Reply(status=status))
    t.miss(method=method, body=b'').expect(status)
    t.hit()


@cases(('Location', f'{SCHEME}://HOST/d/a'), ('Location', '/d/a'),
       ('Location', 'a'), ('Location', '../d/a#part'),
       ('Location', '//HOST/d/a'), ('Content-Location', '/d/a'))
def test_unsafe_method_invalidates_what_its_response_names(t, name, value):
    store(t, '/d/a', '/d/b')
    t.serve(Reply(f'{name}: {value.replace("HOST", t.host)}', status=201))
    t.miss(method='POST', path='/d/form', body=b'')
    same(held(t, '/d/a', '/d/b'), ['/d/b'])


@cases('Location', 'Content-Location')
def test_one_site_cannot_invalidate_another(t, name):
    t.forward = False
    store(t, '/')
    t.serve(Reply(f'{name}: {t.url()}'))
    t.miss(method='POST', host='other.test', body=b'')
    t.hit()


@cases(**REMOVALS)
def test_every_slice_of_every_variant_goes(t, remove):
    parts = [(f'A: {n}', f'Range: bytes={at}-{at + 9}')
             for n in range(3) for at in (0, 5 * MIB)]
    old, new = noise(6 * MIB), noise(6 * MIB, 1)
    t.serve(Resource(old, FRESH, 'Vary: A', TAGGED))
    for fields in parts:
        t.get(*fields).expect(206)
    t.serve(Reply())
    remove(t)
    # Even the ETag is the same, so only the removal can keep old bytes out.
    t.serve(Resource(new, FRESH, 'Vary: A'))
    for n in range(3):
        t.get(f'A: {n}').expect(200, new)


@cases(**{f'{name}_{when}': (remove, at) for name, remove in REMOVALS.items()
          for when, at in (('before_the_head', None), ('in_the_body', 2))})
def test_fetch_in_flight_does_not_bring_the_old_version_back(t, remove, at):
    gate = Gate()
    t.serve(Reply(FRESH, TAGGED, body=b'old', gate=gate, gate_at=at),
            Reply(FRESH, body=b'new'))
    client = t.begin()
    gate.wait()
    head = client.head() if at else None
    remove(t)
    late = t.begin()
    t.settle(late)
    gate.open()
    client.body(head or client.head())
    late.response().expect(200, b'new')
    t.get().expect(200, b'new')


@cases(**REMOVALS)
def test_validation_in_flight_does_not_bring_the_old_version_back(t, remove):
    gate = Gate()
    t.serve(Reply(FRESH, STALE, TAGGED, 'ETag: "1"', body=b'old'),
            Reply(FRESH, 'ETag: "1"', status=304, gate=gate),
            Reply(FRESH, body=b'new'))
    t.miss()
    client = t.begin()
    gate.wait()
    remove(t)
    gate.open()
    client.response().expect(200)
    t.get().expect(200, b'new')


def test_purge_does_not_break_a_download(t):
    body = noise(16 * MIB)
    t.reused(Reply(FRESH, body=body))
    client = t.begin()
    head = client.head()
    purge(t)
    same(client.body(head), body)


@cases(['/a%3ab', '/a%3Ab', '/a:b'], ['/g++', '/g%2B%2B', '/g%2b+'],
       ['/~a', '/%7Ea', '/%7e%61'])
def test_change_invalidates_every_spelling(t, spellings):
    for changed in spellings:
        store(t, *spellings)
        t.agent.tpotctl('purge', t.url(changed))
        same(held(t, *spellings), [])
    store(t, *spellings)
    t.miss(method='PUT', path=spellings[0], body=b'')
    same(held(t, *spellings), [])


def put_at(t, path, host=None):
    t.miss(method='PUT', path=path, host=host, body=b'')


def purge_at(t, path, host=None):
    t.agent.tpotctl('purge', t.url(path, host))


def purge_under(t, path, host=None):
    t.agent.tpotctl('purge', '--prefix', t.url(path, host))


BY_NAME = {'put': put_at, 'purge': purge_at, 'prefix': purge_under}


@cases(**BY_NAME)
def test_removal_covers_what_a_server_may_take_for_its_path(t, remove):
    spellings = ['/d/app.js', '/d/app.js?utm=1', '/d/app.js;jsessionid=1',
                 '/D/APP.js', '/d//app.js', '/d/./app.js', '/e/../d/%41pp.js']
    others = ['/d/app.j', '/app.js', '/d/?app.js']
    store(t, *others)
    for changed in spellings:
        store(t, *spellings)
        remove(t, changed)
        same(held(t, *spellings, *others), others)


@cases(**BY_NAME)
def test_removal_at_a_site_covers_every_spelling_of_its_host(t, remove):
    t.forward = False
    hosts = ['site.test', 'SITE.test.', 'site.test:8000', 'site.test.:81']
    t.serve(Reply(FRESH))
    for host in *hosts, 'other.test':
        t.miss(host=host)
    for changed in hosts:
        remove(t, '/', changed)
        for host in hosts:
            t.miss(host=host)
            t.hit(host=host)
    t.hit(host='other.test')


@cases(**BY_NAME)
def test_elsewhere_another_port_is_another_server(t, remove):
    t.forward = True
    other = t.add_origin()
    other.serve(Reply())
    store(t, '/')
    if remove is put_at:
        t.get(method='PUT', host=t.host_at(other.port), body=b'')
    else:
        remove(t, '/', t.host_at(other.port))
    t.hit()


@cases(**{f'{name}_{key}': (remove, key) for name, remove in BY_NAME.items()
          for key in ('path', 'host-path')})
def test_removal_reaches_the_copy_that_a_rule_keeps(t, remove, key):
    t.forward = True
    other = t.add_origin()
    other.serve(Reply(FRESH))
    mirror = t.host_at(other.port) if key == 'path' else t.host
    t.configure('rule files', match=f'{t.host}/d/*, {mirror}/d/*', key=key)
    t.serve(Reply(FRESH))
    for changed in '/d/a?token=1', '/D/A':
        t.get(path='/d/a')
        t.hit(path='/d/a', host=mirror)
        remove(t, changed)
        assert 'hit' not in t.get(path='/d/a', host=mirror).cache_status


@cases(**BY_NAME)
def test_fetch_in_flight_under_another_spelling_is_not_kept(t, remove):
    gate = Gate()
    t.serve(Reply(FRESH, body=b'old', gate=gate), Reply(FRESH, body=b'new'))
    client = t.begin(path='/A?q')
    gate.wait()
    remove(t, '/a')
    gate.open()
    client.response().expect(200)
    t.get(path='/A?q').expect(200, b'new')


def test_purge_counts_what_it_takes_out_of_use(t):
    store(t, '/a', '/a?q')
    same([t.agent.control('purge', urls=[t.url(path)])['purged']
          for path in ('/a', '/a?q')], [1, 0])


def test_purge_takes_several_urls(t):
    store(t, '/a', '/a?q', '/b', '/c')
    t.agent.tpotctl('purge', t.url('/a'), t.url('/c'), t.url('/absent'))
    same(held(t, '/a', '/a?q', '/b', '/c'), ['/b'])


def test_purge_by_prefix_leaves_the_rest_and_what_comes_later(t):
    paths = ['/d/a', '/d/e/b?q', '/%64/c', '/dx', '/e/d/a']
    store(t, *paths)
    t.agent.tpotctl('purge', '--prefix', t.url('/d/'))
    same(held(t, *paths), ['/dx', '/e/d/a'])
    store(t, '/d/a')
    t.hit(path='/d/a')


def test_purge_by_tag_reads_both_fields(t):
    tags = {'/a': 'Cache-Groups: "sport", "news"',
            '/b': 'Surrogate-Key: sport news',
            '/c': 'Cache-Groups: "newsletter"', '/d': 'Surrogate-Key: News'}
    for path, field in tags.items():
        t.serve(Reply(FRESH, field))
        t.miss(path=path)
    purge_tag(t)
    same(held(t, *tags), ['/c', '/d'])


def test_object_describes_each_variant(t):
    vary = 'Vary: Accept-Language'
    t.serve(Reply(FRESH, vary, 'Age: 100', body=b'12345'),
            Reply(FRESH, vary, STALE, 'ETag: "2"', body=b'123'))
    t.miss('Accept-Language: en')
    t.miss('Accept-Language: fr')
    stale, fresh = sorted(json.loads(t.agent.tpotctl('-j', 'object', t.url())),
                          key=lambda variant: variant['size'])
    same([fresh[key] for key in ('url', 'status', 'size', 'lifetime')],
         [t.url(), 200, 5, 3600])
    within(fresh['age'], 100, 200, 'age')
    same((fresh['fresh'], stale['fresh']), (True, False))
    contains(t.agent.tpotctl('object', t.url()), t.url())
    purge(t)
    same(t.agent.control('object', url=t.url()), [])

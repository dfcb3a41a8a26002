# SPDX-License-Identifier: GPL-2.0-or-later
"""[rule] sections, and the examples that ship with them."""
import configparser

from ..harness import FRESH, MIB, Reply, Resource, cases, noise, same, within
from ..harness.agent import TREE
from ..harness.steps import count_steps


def add_rule(t, **keys):
    t.forward = False
    t.configure('rule depot', match='*.cdn.test/depot/*', **keys)


def load_example(t, name):
    t.forward = False
    example = configparser.ConfigParser(interpolation=None)
    with open(TREE / 'examples' / name) as file:
        example.read_file(file)
    t.configure('cache', profiles=example['cache']['profiles'])
    for section in example:
        if section.startswith('rule '):
            t.configure(section, **example[section])


def visit(fetch, url, *fields, **options):
    host, _, path = url.partition('/')
    return fetch(*fields, host=host, path=f'/{path}', **options)


@cases(('url', False, False), ('host-path', True, False), ('path', True, True))
def test_key_says_what_is_shared(t, key, across_queries, across_hosts):
    add_rule(t, key=key, ignore_query=across_queries)
    t.serve(Reply(FRESH))
    asked = visit(t.miss, 'a.cdn.test/depot/1?token=a').upstream[0]
    same((asked['Host'], asked.target), ('a.cdn.test', '/depot/1?token=a'))
    visit(t.hit if across_queries else t.miss, 'a.cdn.test/depot/1?token=b')
    visit(t.hit if across_hosts else t.miss, 'b.cdn.test/depot/1?token=a')
    visit(t.miss, 'a.cdn.test/depot/2?token=a')


@cases('evil.test/depot/1', 'a.cdn.test.evil.test/depot/1',
       'evil.test/a.cdn.test/depot/1', 'evil.test/?a.cdn.test/depot/1')
def test_other_host_cannot_supply_a_shared_object(t, url):
    add_rule(t, key='path', immutable='yes')
    t.serve(Reply(FRESH))
    visit(t.miss, url)
    visit(t.miss, 'a.cdn.test/depot/1')


def test_two_rules_do_not_share_a_path(t):
    add_rule(t, key='path')
    t.configure('rule other', match='other.test/*', key='path')
    t.serve(Reply(FRESH))
    visit(t.miss, 'other.test/depot/1')
    visit(t.miss, 'a.cdn.test/depot/1')


@cases('ETag: "1"', 'Cache-Control: max-age=0', 'Expires: 0')
def test_immutable_needs_no_lifetime(t, field):
    add_rule(t, immutable='yes')
    t.serve(Reply(field))
    for fetch in t.miss, t.hit:
        visit(fetch, 'a.cdn.test/depot/1')
        visit(t.miss, 'a.cdn.test/news')


@cases(302, 403, 404, 503)
def test_immutable_does_not_preserve_a_failure(t, status):
    add_rule(t, immutable='yes')
    t.serve(Reply('ETag: "1"', status=status), Reply())
    visit(t.miss, 'a.cdn.test/depot/1').expect(status)
    visit(t.miss, 'a.cdn.test/depot/1').expect(200)


@cases(private=([], ['Cache-Control: private']),
       authorised=(['Authorization: Bearer alice'], []),
       cookie=([], ['Set-Cookie: session=alice']))
def test_immutable_does_not_share_what_is_personal(t, asked, answered):
    add_rule(t, immutable='yes')
    t.serve(Reply(*answered), Reply())
    first = visit(t.miss, 'a.cdn.test/depot/1', *asked)
    second = visit(t.get, 'a.cdn.test/depot/1')
    assert not second['Set-Cookie']
    assert first['Set-Cookie'] or second.body != first.body


def test_purge_by_any_name_drops_a_shared_object(t):
    add_rule(t, key='path', immutable='yes')
    t.serve(Reply())
    for how in ([t.url('/depot/1?x', 'b.cdn.test')],
                ['--prefix', t.url('/depot/', 'a.cdn.test')], None):
        visit(t.miss, 'a.cdn.test/depot/1')
        if how:
            t.agent.tpotctl('purge', *how)


def test_slices_from_two_hosts_make_one_object(t):
    add_rule(t, key='path', immutable='yes', ignore_query='yes')
    file = Resource(noise(8 * MIB))
    t.serve(file)
    visit(t.get, 'a.cdn.test/depot/1?a', f'Range: bytes=0-{MIB - 1}')
    visit(t.get, 'b.cdn.test/depot/1?b').expect(200, file.body)
    same(file.sent, len(file.body), 'bytes from the origin')
    same(t.origin.requests[-1].target, '/depot/1?b')


@cases(debian=('packages.conf', 'deb.debian.org', 'ftp.fi.debian.org',
               '/debian/pool/main/g/gcc/g%2b%2b_1_all.deb',
               '/debian/dists/stable/InRelease'),
       ubuntu=('packages.conf', 'archive.ubuntu.com', 'de.archive.ubuntu.com',
               '/ubuntu/dists/noble/main/binary-amd64/by-hash/SHA256/00ff',
               '/ubuntu/dists/noble/main/binary-amd64/Packages.xz'),
       steam=('games.conf', 'cache1.steamcontent.com',
              'cache2.steamcontent.com', '/depot/7/chunk/00ff',
              '/server-status'))
def test_example_keeps_files_but_not_indexes(t, name, host, mirror, file,
                                             index):
    load_example(t, name)
    t.serve(Resource(b'content'))
    t.miss(host=host, path=file)
    t.hit(host=host, path=file).expect(200, b'content')
    # A wildcard does not say who runs the hosts, so each has its own copy.
    t.miss(host=mirror, path=file)
    for _ in range(2):
        t.miss(host=host, path=index)


DEB = '/debian/pool/main/b/b_1_all.deb'


@cases(query=('packages.conf', f'deb.debian.org{DEB}?acl',
              f'deb.debian.org{DEB}'),
       port=('packages.conf', f'deb.debian.org:8000{DEB}',
             f'deb.debian.org{DEB}'),
       users_pages=('packages.conf', f'people.debian.org{DEB}',
                    f'deb.debian.org{DEB}'),
       signed=('games.conf', 'a.steamcontent.com/depot/7/chunk/0f?token=1',
               'a.steamcontent.com/depot/7/chunk/0f'))
def test_example_gives_no_answer_to_another_url(t, name, first, second):
    load_example(t, name)
    t.serve(Reply(FRESH, body=b'first'), Reply(FRESH, body=b'second'))
    visit(t.get, first).expect(200, b'first')
    visit(t.get, second).expect(200, b'second')


@cases(listing='/debian/pool/main/b/', query=f'{DEB}?acl',
       hashes='/debian/dists/sid/main/by-hash/SHA256/')
def test_example_freezes_only_files(t, path):
    load_example(t, 'packages.conf')
    t.serve(Reply('ETag: "1"', body=b'old'), Reply('ETag: "2"', body=b'new'))
    t.get(host='deb.debian.org', path=path)
    t.get(host='deb.debian.org', path=path).expect(200, b'new')


@cases(folder='a.cdn.test/depot/1/', port='a.cdn.test:8000/depot/1')
def test_immutable_leaves_out(t, url):
    add_rule(t, immutable='yes')
    t.serve(Reply())
    visit(t.miss, url)
    visit(t.miss, url)


@cases('Cookie: id=alice', 'X-Api-Key: alice')
def test_immutable_keeps_only_what_anyone_was_given(t, field):
    add_rule(t, immutable='yes')
    t.serve(Reply(body=b'for alice'), Reply(body=b'for anyone'))
    visit(t.miss, 'a.cdn.test/depot/1', field)
    visit(t.miss, 'a.cdn.test/depot/1').expect(200, b'for anyone')
    visit(t.hit, 'a.cdn.test/depot/1', field).expect(200, b'for anyone')


def test_copy_of_a_query_is_dropped_when_queries_matter_again(t):
    add_rule(t, key='host-path', ignore_query='yes')
    t.serve(Reply(FRESH))
    visit(t.miss, 'a.cdn.test/depot/1?acl')
    add_rule(t, ignore_query='no')
    t.agent.reload()
    visit(t.miss, 'a.cdn.test/depot/1')


def steps_of_a_hit(t, host, path, most):
    t.miss(host=host, path=path)
    client = t.connect()
    request = t.request(host=host, path=path)
    counts = []
    for _ in range(20):
        client.send(request)
        client.response()
    # A timer may fire during one.
    for _ in range(2):
        counts.append(count_steps(t.agent, client, request, most))
        assert 'hit' in client.response().cache_status
    return min(counts)


@cases(sites=(4096, 0), patterns=(1, 4000))
def test_hit_costs_little_more_among_many(t, sites, rules):
    """As many sites as there may be; and 100,000 patterns."""
    t.forward = False
    t.configure('agent', workers=1)
    t.serve(Reply(FRESH))
    url = 'h0.test', '/folder-24/a'
    plain = steps_of_a_hit(t, *url, 500_000)
    t.agent.stop()

    site = t.main_agent.config.pop('site *')
    for n in reversed(range(sites)):
        t.configure(f'site h{n}.test', **site)
    for n in reversed(range(rules)):
        t.configure(f'rule r{n}', immutable='yes', match=', '.join(
            f'h{n}.test/folder-{m}/*' for m in range(25)))
    same(t.agent.reload(), [])
    within(steps_of_a_hit(t, *url, 2 * plain), 1000, plain * 3 // 2,
           'instructions')
    if rules:
        t.serve(Reply('ETag: "1"'))
        visit(t.miss, 'h0.test/folder-24/b')
        visit(t.hit, 'h0.test/folder-24/b')

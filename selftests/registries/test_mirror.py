# SPDX-License-Identifier: GPL-2.0-or-later
"""The proxy's port as a mirror, and profiles on the operator's own hosts."""
import gzip
import hashlib
import json
import subprocess

import pytest

from ..harness import (FRESH, MIB, Gate, Port, Reply, Resource,
                       Truncated, cases, contains, noise, raises, same)
from ..harness.entrances import Entrance
from ..harness.fleet import Certificate
from ..harness.network import PUBLIC, add_server, names
from ..harness.wire import chunk, encode

MIRROR = 'cache.test:3128'
SECRETS = ('Authorization: Basic c2VjcmV0', 'Private-Token: secret')
GZIP = 'Content-Encoding: gzip'


def add_hosts(t, profile='pypi'):
    """t.origin, and another that is returned."""
    other = t.add_origin()
    other.host = f'127.0.0.1:{other.port}'
    t.configure(f'profile {profile}',
                hosts=f'http://{t.host}, http://{other.host}')
    t.forward = True
    return other


def begin(t, target, *fields, method='GET', version='1.1', host=MIRROR):
    client = t.connect()
    client.send(encode(f'{method} {target} HTTP/{version}',
                       [f'Host: {host}', *fields]))
    return client


def get(t, target, *fields, method='GET', **options):
    return begin(t, target, *fields, method=method, **options).response(method)


def test_every_way_in_shares_one_copy(t):
    add_hosts(t)
    t.serve(Reply(body=noise(MIB)))
    first = get(t, f'/{t.host}/packages/a.whl').expect(200, noise(MIB))
    same((first['Content-Length'], first['Content-Security-Policy']),
         (str(MIB), 'sandbox'))
    same(t.hit(path='/packages/a.whl')['Content-Security-Policy'], None)
    get(t, f'/_/{t.host}/packages/a.whl',
        'Range: bytes=5-9').expect(206, noise(MIB)[5:10])
    same([(each.target, each['Host']) for each in t.origin.requests],
         [('/packages/a.whl', t.host)])


def test_the_operators_rule_comes_first(t):
    add_hosts(t)
    t.configure('rule mine', match=f'{t.host}/packages/mine*', immutable='no')
    t.serve(Reply())
    for name, trips in ('theirs', 1), ('mine', 3):
        for _ in range(2):
            t.get(path=f'/packages/{name}')
        same(len(t.origin.requests), trips)


def test_a_profile_holds_below_a_hosts_path(t):
    t.forward = True
    t.configure('profile npm', hosts=f'{t.host}/repository/npm/')
    t.serve(Reply())
    t.miss(path='/repository/npm/a/-/a-1.tgz')
    t.hit(path='/repository/npm/a/-/a-1.tgz')
    for _ in range(2):
        t.miss(path='/a/-/a-1.tgz')


def test_a_prefetched_package_is_a_hit_as_apt_spells_it(t):
    add_hosts(t, 'debian')
    del t.main_agent.config['site *']
    t.serve(Reply())
    t.agent.tpotctl('prefetch', t.url('/debian/pool/g++_1~rc1_all.deb'))
    t.hit(path='/debian/pool/g%2b%2b_1%7erc1_all.deb')
    t.miss(path='/debian/pool/%67++_1~rc1_all.deb')


@cases('/127.0.0.1:1/', '/127.0.0.1/', '/pypi.org/simple/', '/', '/_/', '//',
       '/_/_/{host}/', '/a@{host}/', '/{host}@a.test/', '/{host}.a.test/',
       '/../{host}/', '/v2/', '/v2/?ns={host}', '/http://{host}/')
def test_it_relays_to_no_other_host(t, target):
    add_hosts(t)
    answer = get(t, target.format(host=t.host)).expect(403)
    same((answer.cache_status['detail'], t.origin.requests),
         ('not-mirrored', []))


def test_it_is_off_without_a_profile_and_follows_a_reload(t):
    t.forward = True
    t.serve(Reply())
    get(t, f'/{t.host}/').expect(400)
    add_hosts(t)
    t.agent.reload()
    get(t, f'/{t.host}').expect(200)


@cases(clients=('clients', '192.0.2.1'), ports=('ports', '80'))
def test_it_has_the_proxys_limits(t, key, value):
    add_hosts(t)
    t.configure('proxy', **{key: value})
    get(t, f'/{t.host}/').expect(403)
    same(t.origin.requests, [])


def test_it_takes_a_search_but_no_upload(t):
    add_hosts(t)
    t.serve(Reply())
    client = begin(t, f'/{t.host}/audit', 'Content-Length: 2', method='POST')
    client.send(b'{}')
    client.response().expect(200)
    for method in 'PUT', 'DELETE', 'PATCH':
        get(t, f'/{t.host}/a', method=method).expect(403)
    same([each.body for each in t.origin.requests], [b'{}'])


def test_a_host_field_cannot_break_out_of_a_link(t):
    add_hosts(t)
    get(t, f'/{t.host}/simple/', host='a"><script>').expect(400)


def test_cookies_are_dropped_both_ways(t):
    add_hosts(t)
    t.serve(Reply('Set-Cookie: a=b', 'Strict-Transport-Security: max-age=9',
                  'Content-Security-Policy: default-src *'))
    answer = get(t, f'/{t.host}/', 'Cookie: c=d', 'Referer: http://a/')
    same([answer[name] for name in ('Set-Cookie', 'Strict-Transport-Security',
                                    'Content-Security-Policy')],
         [None, None, 'sandbox'])
    same((t.origin.requests[0]['Cookie'], t.origin.requests[0]['Referer']),
         (None, None))


def test_credentials_reach_only_the_host_that_the_client_named(t):
    other = add_hosts(t)
    t.serve(Reply(f'Location: http://{other.host}/a?s=1', status=307))
    other.serve(Reply('Location: b', status=307), Reply(body=b'file'))
    target = f'/{t.host}/a'
    while (answer := get(t, target, *SECRETS, 'Accept: a/b')).status == 307:
        target = answer['Location'].removeprefix(f'http://{MIRROR}')
    answer.expect(200, b'file')
    same([(each.target, each['Authorization'], each['Private-Token'],
           each['Accept']) for each in t.origin.requests + other.requests],
         [('/a', 'Basic c2VjcmV0', 'secret', 'a/b'),
          ('/a?s=1', None, None, 'a/b'), ('/b', None, None, 'a/b')])


@pytest.mark.usefixtures('namespaces')
def test_a_public_host_gets_no_credentials_meant_for_another(t):
    """pip sends one index's password to every index at the same address."""
    Entrance(t, 'proxy', Reply())
    public = add_server(t, PUBLIC, Reply(), port=80)
    names['ports.ubuntu.com'] = PUBLIC
    t.configure('cache', profiles='ubuntu')
    t.configure('profile ubuntu', hosts=f'http://{t.host}')
    for host in t.host, 'ports.ubuntu.com':
        get(t, f'/{host}/a', *SECRETS).expect(200)
    same([(each['Authorization'], each['Private-Token'])
          for each in t.origin.requests + public.requests],
         [('Basic c2VjcmV0', 'secret'), (None, None)])


def test_links_in_fields_lead_back(t):
    other = add_hosts(t)
    hosts = {'own': t.host, 'other': other.host, 'mirror': f'http://{MIRROR}'}
    for given, wanted in (
            ('http://{own}/a?b#c', '{mirror}/{own}/a?b#c'),
            ('HTTP://{other}?b', '{mirror}/_/{other}/?b'),
            ('//{other}/a', '{mirror}/_/{other}/a'),
            ('/a#b', '/{own}/a#b'), ('c', '/{own}/x/c'),
            ('../../../{other}/a', '/{own}/{other}/a'),
            ('/%2E./{other}/a', 'http://{own}/%2E./{other}/a'),
            ('http://{other}/../{own}/', None),
            ('http://{other}/..\\{own}/', None), ('https://{own}/a', None),
            ('http://a.test/', None), ('//a.test/', 'http://a.test/'),
            ('mailto:a@b', None)):
        given, wanted = (text.format(**hosts)
                         for text in (given, wanted or given))
        t.serve(Reply(f'Location: {given}', status=302, *[
            f'Link: <{given}>; t="a, </b>", <{given}>; rel=next']))
        answer = get(t, f'/{t.host}/x/y')
        same((answer['Location'], answer['Link']),
             (wanted, f'<{wanted}>; t="a, </b>", <{wanted}>; rel=next'))


def test_a_head_ends_at_its_own_host_where_a_profile_says_so(t):
    there = f'http://{add_hosts(t, "huggingface").host}/b'
    for method, path, location, status in (
            ('HEAD', '/a/resolve/b', there, 200), ('HEAD', '/a', there, 302),
            ('GET', '/a/resolve/b', there, 302),
            ('HEAD', '/a/resolve/b', '/c', 302),
            ('HEAD', '/a/resolve/b', 'http://a.test/', 302)):
        t.serve(Reply(f'Location: {location}', 'X-Linked-Size: 9', status=302))
        answer = get(t, f'/{t.host}{path}', method=method).expect(status)
        same([bool(answer[name]) for name in (
            'X-Linked-Size', 'Location', 'Content-Length')],
            [True, status == 302, status == 302])


def index(own, other, root, count=1):
    return ''.join(
        f'<a href="{other}/packages/{n}.whl#sha256=0" x="/y">"{own}"</a>'
        f'<a href="{root}/simple/{n}/">http://prose/ "https://a.test/"'
        f'<a href="../{n}">{{"url":"{root}/a", "url": "{root}/b", "c":"/d"}}\n'
        for n in range(count)).encode()


def both_indexes(t, count=1):
    """As the origin has it, and as the mirror is to give it."""
    other = add_hosts(t)
    return (index(f'http://{t.host}', f'http://{other.host}', '', count),
            index(f'http://{MIRROR}/{t.host}',
                  f'http://{MIRROR}/_/{other.host}', f'/{t.host}', count))


@cases(*((count, coding, store) for count in (1, 20000)
         for coding in ('plain', 'gzip') for store in ('memory', 'none')),
       disk=(20000, 'plain', 'disk'))
def test_metadata_is_rewritten(t, count, coding, store):
    given, wanted = both_indexes(t, count)
    fields = ['Cache-Control: no-store' if store == 'none' else FRESH,
              'Repr-Digest: md5=:AAAA:']
    if coding == 'gzip':
        given = gzip.compress(given[:50], 1) + gzip.compress(given[50:], 1)
        fields.append(GZIP)
    if store == 'disk':
        t.use_disk()
    t.serve(Resource(given, *fields))
    client = t.connect()
    for _ in range(2):
        client.send(encode(f'GET /{t.host}/simple/a/ HTTP/1.1', [
            f'Host: {MIRROR}', 'Accept-Encoding: br, gzip',
            'Range: bytes=9-']))
        answer = client.response().expect(200, wanted)
        same([answer[name] for name in (
            'ETag', 'Content-Encoding', 'Accept-Ranges', 'Repr-Digest')],
            ['W/"1"', None, None, None])
    same([(each['Accept-Encoding'], each['Range'])
          for each in t.origin.requests],
         [('gzip', None)] * (2 if store == 'none' else 1))
    t.get('Accept-Encoding: gzip', path='/simple/a/').expect(200, given)


def test_metadata_is_sent_as_it_comes_and_may_be_split_anywhere(t):
    given, wanted = both_indexes(t)
    filler = b' ' * 16
    for cut in range(0, len(given), 3):
        gate = Gate()
        t.serve(Reply('Cache-Control: no-store', body=filler + given,
                      gate=gate, gate_at=len(filler) + cut))
        client = begin(t, f'/{t.host}/simple/', version='1.0')
        same(client.head().expect(200)['Content-Length'], None)
        start = client.read(1)
        gate.open()
        same(start + client.rest(), filler + wanted)


def test_heads_and_conditions_agree_with_the_rewritten_body(t):
    given, _ = both_indexes(t)
    t.serve(Resource(given, FRESH))
    for method, fields, status in (
            ('HEAD', [], 200), ('GET', [], 200), ('HEAD', [], 200),
            ('GET', ['If-None-Match: W/"1"'], 304)):
        answer = get(t, f'/{t.host}/simple/', *fields, method=method)
        same((answer.status, answer['ETag'], answer['Content-Length']),
             (status, 'W/"1"', None))


def test_other_bodies_are_left_alone(t):
    add_hosts(t, 'npm')
    body = f'"http://{t.host}/"'.encode()
    for path, fields in ('/a/-/a.tgz', []), ('/a', ['Content-Encoding: br']):
        t.serve(Reply(*fields, body=body))
        get(t, f'/{t.host}{path}').expect(200, body)


@cases('a-1-py3-none-any.whl', 'a-1-py3-none-any.whl.metadata', 'a-1.tar.gz',
       'a-1.zip')
def test_files_beside_an_index_are_left_alone(t, name):
    add_hosts(t)
    body = b'<a href="/docs">'
    t.serve(Reply(body=body))
    get(t, f'/{t.host}/simple/a/{name}').expect(200, body)


@cases(short=lambda data: data[:-4], bad=lambda data: data[:-8] + bytes(8))
def test_broken_gzip_is_not_delivered_whole(t, spoil):
    add_hosts(t)
    t.serve(Reply(GZIP, body=spoil(gzip.compress(b'text'))))
    with raises((Truncated, ConnectionError)):
        get(t, f'/{t.host}/simple/', 'Accept-Encoding: gzip')


def test_a_body_that_inflates_greatly_waits_for_its_client(t):
    add_hosts(t)
    t.serve(Reply(FRESH, GZIP, body=gzip.compress(b'"' + bytes(MIB)) * 400))
    client = begin(t, f'/{t.host}/simple/', 'Accept-Encoding: gzip')
    client.head().expect(200)
    client.read(MIB)
    t.get('Accept-Encoding: gzip', path='/simple/').expect(200)
    assert t.agent.memory() < 300 * MIB


def test_trailers_bring_no_cookie(t):
    add_hosts(t)

    def answer(request, stream):
        stream.send(Reply(framing='chunked').head(0) + chunk(b'a') +
                    b'0\r\nSet-Cookie: a=b\r\n\r\n')
    t.serve(answer)
    same(get(t, f'/{t.host}/', 'TE: trailers').expect(200, b'a').trailers, [])


def test_a_container_client_names_its_registry(t):
    other = add_hosts(t, 'oci')
    other.serve(Reply(body=b'tags'))
    name = other.host.replace(':', '%3A')
    get(t, f'/v2/a/tags/list?n=1&ns={name}&last=b',
        *SECRETS).expect(200, b'tags')
    for query in '', '?ns=a.test', f'?ns={name}&ns={name}', f'?ns=/{name}':
        get(t, f'/v2/{query}').expect(403)
    same([(each.target, each['Private-Token']) for each in other.requests],
         [('/v2/a/tags/list?n=1&last=b', 'secret')])


def add_secure_host(t):
    web = Certificate.authority(t.directory, 'web')
    t.origin.tls = web.issue('origin', '127.0.0.1').server_context()
    t.main_agent.environment['SSL_CERT_FILE'] = str(web)
    t.configure('profile npm', hosts=t.host)
    t.forward = True
    return web


def test_https_origins_need_no_identity_and_are_verified(t):
    add_secure_host(t)
    t.serve(Reply('Cache-Control: public, immutable, max-age=31557600',
                  'Set-Cookie: _cfuvid=1', body=b'tarball'))
    for _ in range(2):
        get(t, f'/{t.host}/a/-/a-1.tgz').expect(200, b'tarball')
    same(len(t.origin.requests), 1)

    t.origin.tls = Certificate.authority(t.directory, 'forger').issue(
        'forged', '127.0.0.1').server_context()
    t.agent.stop()
    get(t, f'/{t.host}/a').expect(502)


def test_prefetch_warms_the_mirrors_https_hosts_and_no_others(t):
    add_secure_host(t)
    t.serve(Reply(FRESH, body=b'tarball'))
    t.agent.tpotctl('prefetch', f'https://{t.host}/a/-/a-1.tgz')
    get(t, f'/{t.host}/a/-/a-1.tgz').expect(200, b'tarball')
    same(len(t.origin.requests), 1)
    contains(t.agent.try_tpotctl('prefetch', 'https://127.0.0.1:1/').stderr,
             'not-opened')


@cases('--http1.1', '--http2')
def test_it_is_served_over_tls_too(t, version):
    web, port = add_secure_host(t), Port()
    own = web.issue('cache', '127.0.0.1')
    t.configure('proxy', listen_tls=port, certificate=own,
                certificate_key=own.key_path)
    files = [hashlib.md5(b'%d' % n).hexdigest() for n in range(20000)]
    t.serve(Reply(FRESH, GZIP, body=gzip.compress(json.dumps(
        [f'https://{t.host}/{name}' for name in files]).encode(), 1)))
    assert t.agent
    done = subprocess.run(
        ['curl', '-qfsS', '--noproxy', '*', '--cacert', web, '--compressed',
         '-w', '%{stderr}--http%{http_version}', version,
         f'https://{port}/{t.host}/a'], capture_output=True, text=True,
        timeout=60)
    same(done.stderr, version)
    same(json.loads(done.stdout),
         [f'https://{port}/{t.host}/{name}' for name in files])


def test_each_profile_says_how_to_point_its_clients(t):
    for row in json.loads(t.agent.tpotctl('-j', 'profiles')):
        for words in '# Intercepted:', '# By proxy:', '# By mirror:', '[rule ':
            contains(row['text'], words)


@cases('/other.test/t/TOKEN/a', '/_/other.test/t/TOKEN/a',
       'http://other.test:25/t/TOKEN/a')
def test_refused_request_is_logged_only_up_to_its_host(t, target):
    add_hosts(t, 'conda')
    log = t.directory / 'access.log'
    t.configure('agent', access_log=log)
    get(t, target).expect(403)
    t.agent.stop()
    contains(log.read_text(), f'"GET {target[:-len("t/TOKEN/a")]}" 403')

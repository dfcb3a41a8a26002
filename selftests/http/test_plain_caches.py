# SPDX-License-Identifier: GPL-2.0-or-later
"""A real Squid between two agents."""
import pytest

from ..harness import Resource, cases, same
from ..harness.programs import start_squid
from ..harness.tree import Tree, url


def behind_squid(t, **options):
    tree = Tree(t, '300ms')
    parent, = tree.chain('parent')
    return tree, tree.add('edge', start_squid(t, parent.port, **options))


@cases('max-age=3600', 'max-age=0', 'no-cache')
def test_squids_copy_is_never_taken_for_the_publishers(t, directives):
    tree, edge = behind_squid(t)
    for version in range(4):
        body = b'version %d' % version
        t.serve(Resource(body, f'Cache-Control: {directives}'))
        tree.publish('/')
        for _ in range(3):
            tree.get(edge).expect(200, body)
        if version == 1:
            if directives == 'max-age=3600':
                same(tree.fetches(), 2, 'fetches')
            edge.control('purge', prefix=url())
    assert edge.stats()['asked_again'], 'Squid never answered by itself'


@cases(head=('HEAD', 'X: y'), no_store=('GET', 'Cache-Control: no-store'))
def test_request_that_bypasses_the_cache_is_checked_too(t, method, field):
    tree, edge = behind_squid(t)
    tree.files.put('/', b'old', 'X-Version: old')
    tree.get(edge)
    edge.control('purge', prefix=url())
    tree.files.put('/', b'new', 'X-Version: new')
    tree.publish('/')
    same(tree.get(edge, '/', field, method=method)['X-Version'], 'new')


@pytest.mark.only_http1('HTTP/2 has no Upgrade', ids='upgrade')
@cases(head=('HEAD', ['X: y']), evicted=('GET', ['X: y']),
       upgrade=('GET', ['Connection: upgrade', 'Upgrade: other']))
def test_squids_304_is_not_passed_on(t, method, fields):
    tree, edge = behind_squid(t)
    tree.files.put('/', b'old', etag='"1"')
    tree.get(edge)
    edge.control('purge', prefix=url())
    tree.files.put('/', b'new', etag='"2"')
    tree.publish('/')
    response = tree.get(edge, '/', 'If-None-Match: "1"', *fields,
                        method=method)
    same((response.status, response['ETag']), (200, '"2"'))


def test_get_with_a_body_leaves_no_unstamped_copy(t):
    tree, edge = behind_squid(t)
    tree.files.put('/', b'old')
    client = tree.begin(edge, '/', 'Transfer-Encoding: chunked')
    client.send(b'1\r\nx\r\n0\r\n\r\n')
    assert client.response()['Spread']
    tree.get(edge)
    tree.files.put('/', b'new')
    tree.publish('/')
    tree.get(edge).expect(200, b'new')


def test_cache_that_ignores_no_cache_gets_an_error_not_its_way(t):
    tree, edge = behind_squid(t, obeys=False)
    tree.files.put('/', b'old')
    tree.get(edge).expect(200, b'old')
    tree.files.put('/', b'new')
    tree.publish('/')
    same(tree.get(edge).cache_status['detail'], 'unvouched')

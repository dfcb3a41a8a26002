# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9110 section 7 and RFC 9211: what a proxy adds, removes and reports."""
import re
import socket

import pytest

from ..harness import (FRESH, STALE, Gate, Port, Reply, Resource, cases,
                       contains, same, within)
from ..harness.transport import IS_HTTP2, SCHEME

BOTH_PROXIES = {'reverse': False, 'forward': True}


def says_why(response, status, cause):
    text = response.expect(status).body.decode()
    assert re.search(cause, text, re.I), f'{text!r} does not say {cause!r}'
    contains(response['Cache-Status'], 'edge')


def black_hole(t):
    """A port that ignores SYNs, because its accept queue is full."""
    listener = socket.create_server(('127.0.0.1', 0), backlog=0)
    filler = socket.create_connection(listener.getsockname())
    t.cleanups += [filler.close, listener.close]
    return listener.getsockname()[1]


@cases(**BOTH_PROXIES)
def test_request_reaches_the_origin_as_it_was_sent(t, forward):
    t.forward = forward
    t.serve(Reply())
    asked = t.miss('B: 1', 'A: x,  y', 'B: 2', path='/a/../b?c=%2f&d')
    asked = asked.upstream[0]
    same(asked.start, 'GET /a/../b?c=%2f&d HTTP/1.1')
    same((asked['Host'], asked['A'], asked['B']), (t.host, 'x,  y', '1, 2'))


@pytest.mark.only_http1('HTTP/2 has no Connection field')
@cases(**BOTH_PROXIES)
def test_hop_by_hop_request_fields_stop_here(t, forward):
    t.forward = forward
    t.serve(Reply())
    asked = t.miss('Connection: a, keep-alive', 'A: 1', 'Keep-Alive: max=1',
                   'Proxy-Connection: keep-alive', 'Upgrade: novel',
                   'Proxy-Authorization: Basic eDp5').upstream[0]
    for name in ('A', 'Keep-Alive', 'Proxy-Connection', 'Upgrade',
                 'Proxy-Authorization'):
        same(asked[name], None, name)


@pytest.mark.only_http1('HTTP/2 refuses a Host that differs')
@pytest.mark.tls_proxy
@cases(**BOTH_PROXIES)
def test_absolute_target_overrules_host(t, forward):
    t.forward = forward
    t.serve(Reply(FRESH))
    client = t.connect().open()
    scheme = 'http' if forward else SCHEME
    client.send(f'GET {scheme}://{t.host} HTTP/1.1\r\n'
                'Host: victim.test\r\n\r\n')
    body = client.response().expect(200).body
    asked = t.origin.requests[0]
    same((asked.target, asked['Host']), ('/', t.host))
    t.hit().expect(200, body)
    t.forward = False
    t.miss(host='victim.test')


@pytest.mark.only_http1('HTTP/2 has only whole URLs')
@pytest.mark.tls_proxy
def test_a_path_sent_to_the_forward_proxy_costs_only_that_request(t):
    t.forward = True
    t.serve(Reply())
    client = t.connect()
    client.send(f'GET /favicon.ico HTTP/1.1\r\nHost: {t.host}\r\n\r\n'
                f'GET http://{t.host}/ HTTP/1.1\r\nHost: {t.host}\r\n\r\n')
    says_why(client.response(), 400, 'needs a whole http URL')
    client.response().expect(200)


def test_sites_on_one_port_have_their_own_backends(t):
    t.forward = False
    other = t.add_origin()
    t.configure('site b.test', listen=t.site_port,
                backend=f'127.0.0.1:{other.port}')
    t.serve(Reply(FRESH, body=b'any'))
    other.serve(Reply(FRESH, body=b'b'))
    t.get(host='B.test').expect(200, b'b')
    t.get(host='ab.test').expect(200, b'any')


def test_one_listener_cannot_plant_content_for_another(t):
    t.forward = False
    other, listen = t.add_origin(), Port()
    t.configure('site b.test', listen=listen,
                backend=f'127.0.0.1:{other.port}')
    t.serve(Reply(FRESH, body=b'planted'))
    other.serve(Reply(FRESH, body=b'real'))
    t.get(host='b.test').expect(200, b'planted')
    t.site_port = listen
    t.get(host='b.test').expect(200, b'real')


def test_site_is_not_an_open_proxy(t):
    t.forward = False
    other = t.add_origin()
    sites = t.main_agent.config
    sites['site a.test'] = sites.pop('site *')
    for line in (f'GET http://127.0.0.1:{other.port}/',
                 f'CONNECT 127.0.0.1:{other.port}', 'GET /'):
        client = t.connect()
        client.send(f'{line} HTTP/1.1\r\nHost: 127.0.0.1:{other.port}\r\n\r\n')
        assert client.head().status >= 400
    same((other.streams, t.origin.streams), ([], []))


@pytest.mark.tls_proxy
@cases('ftp', 'https')
def test_forward_proxy_refuses_other_schemes(t, scheme):
    t.forward = True
    client = t.connect()
    client.send(t.request().replace(b'http:', f'{scheme}:'.encode()))
    assert client.response().status in (400, 501)
    same(t.origin.streams, [])


def test_options_may_ask_about_the_whole_server(t):
    t.forward = False
    t.serve(Reply())
    same(t.miss(method='OPTIONS', path='*').upstream[0].target, '*')


@cases('OPTIONS', 'TRACE')
def test_max_forwards_counts_down(t, method):
    t.serve(Reply())
    asked = t.miss('Max-Forwards: 3', method=method).upstream[0]
    same(asked['Max-Forwards'], '2')
    same(t.get('Max-Forwards: 0', method=method).upstream, [])


@cases(**BOTH_PROXIES)
def test_via_is_appended_both_ways(t, forward):
    t.forward = forward
    t.serve(Reply(FRESH, 'Via: 1.1 beyond'))
    first = t.miss('Via: 1.0 before', version='1.1' if IS_HTTP2 else '1.0')
    contains(first.upstream[0]['Via'],
             f'1.0 before, {"2.0" if IS_HTTP2 else "1.0"} edge')
    for response in first, t.hit():
        assert re.fullmatch(r'1\.1 beyond, 1\.1 edge[^,]*', response['Via'])


def test_cache_status_tells_each_outcome(t):
    def outcome(*fields, **options):
        status = t.get(*fields, **options).cache_status
        return 'hit' in status, status.get('fwd'), status.get('fwd-status')
    t.serve(Resource(b'body', FRESH, STALE, 'Vary: A'))
    assert outcome() in [(False, fwd, '200') for fwd in ('uri-miss', 'miss')]
    t.serve(Resource(b'body', FRESH, 'Age: 0', 'Vary: A'))
    same(outcome(), (False, 'stale', '304'))
    same(outcome(), (True, None, None))
    same(outcome('Cache-Control: no-cache'), (False, 'request', '304'))
    assert outcome('A: 1')[1] in ('vary-miss', 'miss')
    same(outcome(method='POST', body=b''), (False, 'method', '200'))


def test_cache_status_lists_the_nearest_cache_last(t):
    t.add_parents('core')
    t.serve(Reply(FRESH, 'Cache-Status: beyond; hit'))
    for response in t.miss(), t.hit():
        same(re.findall(r'(?:^|, *)(\w+)', response['Cache-Status']),
             ['beyond', 'core', 'edge'])


def test_cache_status_does_not_pile_up_over_validations(t):
    t.add_parents('core')
    t.serve(Resource(b'body'))
    for _ in range(4):
        response = t.miss()
        for name in 'Cache-Status', 'Via':
            same(re.findall('core|edge', response[name]), ['core', 'edge'])


@cases(**BOTH_PROXIES)
def test_refused_connection_is_a_502_that_says_so(t, forward):
    t.forward = forward
    t.cleanups.append((closed := Port()).holder.close)
    t.configure('site *', backend=closed)
    says_why(t.get(host=t.host_at(closed.number)), 502, 'refused')


@cases(**BOTH_PROXIES)
def test_unanswered_connection_is_a_504_that_says_so(t, forward):
    t.forward = forward
    address = t.host_at(black_hole(t))
    t.configure('agent', connect_timeout='1s')
    t.configure('site *', backend=address)
    says_why(t.get(host=address), 504, 'connect')


def test_silent_origin_is_a_504_that_says_so(t):
    t.configure('agent', origin_timeout='1s')
    t.serve(Reply(gate=Gate()))
    says_why(t.get(), 504, 'time|answer|respon')


def test_error_page_is_plain_text_and_is_not_stored(t):
    response = t.get(path='/<script>').expect(502)
    contains(response['Content-Type'], 'text/plain')
    t.serve(Reply())
    t.miss(path='/<script>').expect(200)


@pytest.mark.tls_proxy
@cases('GET', 'POST')
def test_request_for_the_proxys_own_port_fails_once(t, method):
    t.forward = True
    idle = t.agent.descriptors()
    response = t.get(host=t.host_at(t.proxy_port.number), method=method)
    assert response.status >= 400
    within(t.agent.descriptors(), 0, idle + 8, 'descriptors')


@cases(site_is_its_own_backend=False, two_sites_name_each_other=True)
def test_loop_is_an_error_that_says_so(t, through_another):
    t.forward = False
    backend = t.site_port
    if through_another:
        backend = Port()
        t.add_agent('other', backend, t.site_port).start()
    t.configure('site *', backend=backend)
    response = t.get()
    assert response.status in (502, 508)
    says_why(response, response.status, 'loop')


def test_agents_that_share_a_name_are_not_a_loop(t):
    t.forward = False
    listen = Port()
    twin = t.add_agent('twin', listen, t.host)
    twin.config['agent']['name'] = 'edge'
    twin.start()
    t.configure('site *', backend=listen)
    t.reused(Reply(FRESH)).expect(200)

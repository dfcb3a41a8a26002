# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9112 section 9 and RFC 9110 section 15.2: persistence, pipelining and
interim responses."""
import socket

import pytest

from ..harness import FRESH, KIB, MIB, Gate, Reply, cases, hang_up, noise, same

HINT = 'HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n'


def name_target(request, stream):
    Reply(FRESH, body=request.target.encode() + request.body)(request, stream)


def after_interim(text):
    def handler(request, stream):
        stream.send(text)
        Reply(FRESH, body=b'final')(request, stream)
    return handler


def before_the_body(handler):
    def wrapper(request, stream):
        handler(request, stream)
    wrapper.reads_body = True
    return wrapper


@pytest.mark.only_http1('HTTP/2 has no pipelining')
def test_pipelined_requests_are_answered_in_order(t):
    t.serve(name_target)
    t.miss(path='/hit')
    gate = Gate()
    t.serve(Reply(body=b'slow', gate=gate), name_target)
    client = t.connect()
    client.send(t.request(path='/slow') + t.request(path='/hit') +
                t.request(path='/post', method='POST', body=b'+body') +
                b'\r\n' + t.request(path='/hit', method='HEAD') +
                t.request('Connection: close', path='/last'))
    gate.wait()
    gate.open()
    same([client.response(method).expect(200).body
          for method in ('GET', 'GET', 'POST', 'HEAD', 'GET')],
         [b'slow', b'/hit', b'/post+body', b'', b'/last'])
    same(client.rest(), b'')


@pytest.mark.only_http1('HTTP/2 has no pipelining')
def test_long_pipeline_of_hits_waits_for_a_late_reader(t):
    body = noise(40 * KIB)
    t.reused(Reply(FRESH, body=body))
    client = t.connect()
    client.send(t.request() * 500)
    for _ in range(500):
        client.response().expect(200, body)


@pytest.mark.only_http1('HTTP/2 has no pipelining')
def test_pipelined_get_sees_the_put_before_it(t):
    t.reused(Reply(FRESH, body=b'old'))
    t.serve(Reply(FRESH, body=b'new'))
    client = t.connect()
    client.send(t.request(method='PUT', body=b'new') + t.request())
    client.response()
    client.response().expect(200, b'new')


def test_body_of_a_get_is_not_taken_for_a_request(t):
    t.reused(name_target)
    client = t.connect()
    client.send(t.request(body=t.request(path='/hidden')) +
                t.request(path='/next'))
    client.response()
    client.response().expect(200, b'/next')


@pytest.mark.only_http1('HTTP/2 has no half close')
def test_client_that_has_finished_sending_is_still_answered(t):
    gate = Gate()
    t.serve(Reply(body=b'answer', gate=gate))
    client = t.begin()
    client.shutdown(socket.SHUT_WR)
    gate.wait()
    gate.open()
    client.response().expect(200, b'answer')


@pytest.mark.only_http1('the client speaks HTTP/1.0')
def test_http_1_0_client_gets_no_chunks_and_a_close(t):
    t.serve(Reply(FRESH, framing='chunked', body=b'body'))
    for _ in 'miss', 'hit':
        client = t.begin(version='1.0')
        same(client.response().expect(200, b'body')['Transfer-Encoding'], None)
        same(client.rest(), b'')


@pytest.mark.only_http1('the client speaks HTTP/1.0')
def test_http_1_0_client_may_keep_a_site_connection_alive(t):
    t.forward = False
    t.serve(Reply(FRESH))
    client = t.connect()
    for _ in 'miss', 'hit':
        client.send(t.request('Connection: keep-alive', version='1.0'))
        same(client.response().expect(200)['Connection'].lower(), 'keep-alive')


@cases('length', 'chunked', 'close')
def test_client_connection_outlives_the_origins(t, framing):
    t.serve(Reply('Connection: close', framing=framing, body=b'body'))
    client = t.connect()
    for method in 'GET', 'HEAD', 'GET':
        client.send(t.request(method=method))
        client.response(method).expect(200, b'body' * (method == 'GET'))


def test_origin_connection_is_reused(t):
    t.configure('agent', workers=1)
    t.serve(Reply(), Reply(status=204), Reply(framing='chunked'), Reply())
    t.miss('Connection: close')
    for method in 'GET', 'GET', 'GET', 'HEAD':
        same(t.miss(method=method).upstream[0].connection, 1, 'connection')


def test_idle_origin_connection_that_closed_is_replaced(t):
    t.serve(Reply())
    client = t.connect()
    for _ in range(10):
        client.send(t.request())
        client.response().expect(200)
        t.origin.drop_connections()


@cases(close=hang_up, reset=lambda request, stream: stream.reset())
def test_get_is_retried_when_a_reused_connection_dies(t, die):
    t.configure('agent', workers=1)
    t.serve(Reply(), die, Reply(body=b'retried'))
    t.miss()
    response = t.get().expect(200, b'retried')
    same([request.connection for request in response.upstream], [1, 2])


@cases(('POST', b'order'), ('POST', b''), ('PATCH', b'order'), ('NOVEL', b''))
def test_request_that_is_not_idempotent_is_never_sent_twice(t, method, body):
    t.configure('agent', workers=1)
    t.serve(Reply(), hang_up, Reply())
    t.miss()
    t.miss(method=method, body=body).expect(502)


def test_origin_that_always_hangs_up_is_not_hammered(t):
    t.serve(hang_up)
    assert len(t.get().expect(502).upstream) <= 2


def test_interim_responses_are_passed_on_but_not_stored(t):
    t.serve(after_interim('HTTP/1.1 102 Processing\r\n\r\n' + HINT))
    first, second = t.miss(), t.hit()
    same([(r.status, r['Link']) for r in first.interim],
         [(102, None), (103, '</a.css>; rel=preload')])
    same(second.interim, [])
    for response in first, second:
        same(response.expect(200, b'final')['Link'], None)


@pytest.mark.only_http1('the client speaks HTTP/1.0')
def test_http_1_0_client_gets_no_interim_response(t):
    t.serve(after_interim(HINT))
    same(t.miss(version='1.0').expect(200, b'final').interim, [])


def test_continue_lets_the_upload_start(t):
    def accept(request, stream):
        if request['Expect']:
            stream.send('HTTP/1.1 100 Continue\r\n\r\n')
        Reply(body=stream.body(request))(request, stream)
    t.serve(before_the_body(accept))
    client = t.begin('Expect: 100-continue', 'Content-Length: 4', method='PUT')
    client.head().expect(100)
    client.send('data')
    client.response().expect(200, b'data')


def test_origin_may_refuse_an_upload_before_it_starts(t):
    t.serve(before_the_body(Reply('Connection: close', status=413)))
    client = t.begin('Expect: 100-continue', f'Content-Length: {99 * MIB}',
                     method='PUT')
    client.response().expect(413)


def test_rest_of_a_refused_upload_is_not_taken_for_a_request(t):
    t.serve(before_the_body(Reply(status=403)), Reply())
    hidden = t.request(path='/hidden')
    client = t.begin(f'Content-Length: {1 + len(hidden)}', method='PUT',
                     body=b'x')
    client.response().expect(403)
    client.send(hidden)
    client.shutdown(socket.SHUT_WR)
    same(client.rest(), b'')

# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9112: where messages begin and end, in good input and in bad."""
import contextlib
import socket

import pytest

from ..harness import (FRESH, MIB, Gate, Reply, Truncated, cases, noise,
                       raises, raw, same)
from ..harness.transport import IS_HTTP2
from ..harness.wire import chunk

CHUNKED = 'Transfer-Encoding: chunked'
OK = f'HTTP/1.1 200 OK\r\n{FRESH}\r\n'
GET = 'GET / HTTP/1.1\r\nHost: a.test\r\n'
POST = 'POST / HTTP/1.1\r\nHost: a.test\r\n'
HIDDEN = 'GET /hidden HTTP/1.1\r\nHost: a.test\r\n\r\n'


def echo(request, stream):
    Reply(body=request.body)(request, stream)


def refused(t, text):
    """Sends text and then a good request; only text may be answered."""
    t.forward = False
    t.serve(Reply())
    client = t.connect()
    if IS_HTTP2:
        # No request can hide behind another's head.
        client.send(text.partition('\r\n\r\n')[0] + '\r\n\r\n')
    else:
        client.send(text + HIDDEN)
    response = client.response()
    assert response.body.strip(), 'the refusal gives no reason'
    if not IS_HTTP2:
        same(client.rest(), b'', 'what followed the refusal')
    t.get(path='/afterwards').expect(200)
    return response.status


@pytest.mark.only_http1('the client speaks HTTP/1.0', ids='http_1_0')
@pytest.mark.only_http1('HTTP/2 has no lines',
                        ids='no_colon|bad_version|not_http')
@cases(
    length_and_chunked=f'{POST}Content-Length: 5\r\n{CHUNKED}\r\n\r\n0\r\n',
    chunked_and_length=f'{POST}{CHUNKED}\r\nContent-Length: 5\r\n\r\n0\r\n',
    two_lengths=f'{POST}Content-Length: 0\r\nContent-Length: 5\r\n',
    list_of_lengths=f'{POST}Content-Length: 0, 5\r\n',
    signed_length=f'{POST}Content-Length: +0\r\n',
    negative_length=f'{POST}Content-Length: -1\r\n',
    hex_length=f'{POST}Content-Length: 0x0\r\n',
    empty_length=f'{POST}Content-Length:\r\n',
    overflowing_length=f'{POST}Content-Length: {1 << 64}\r\n',
    space_before_colon=f'{POST}Content-Length : 0\r\n',
    chunked_not_last=f'{POST}{CHUNKED}, gzip\r\n\r\n0\r\n',
    chunked_twice=f'{POST}{CHUNKED}\r\n{CHUNKED}\r\n\r\n0\r\n',
    nearly_chunked=f'{POST}Transfer-Encoding: xchunked\r\n\r\n0\r\n',
    chunked_in_http_1_0=f'{POST.replace("1.1", "1.0")}{CHUNKED}\r\n\r\n0\r\n',
    folded_coding=f'{POST}Transfer-Encoding:\r\n chunked\r\n'
                  'Content-Length: 0\r\n',
    bare_cr_in_value=f'{GET}A: 1\rContent-Length: 5\r\n',
    bare_cr_as_line=f'{GET}\rA: 1\r\n',
    bare_cr_in_target='GET /a\rb HTTP/1.1\r\nHost: a.test\r\n',
    nul_in_value=f'{GET}A: 1\0\r\n',
    space_in_name=f'{GET}A B: 1\r\n',
    empty_name=f'{GET}: 1\r\n',
    no_colon=f'{GET}A\r\n',
    space_before_first_field='GET / HTTP/1.1\r\n Host: a.test\r\n',
    no_host='GET / HTTP/1.1\r\n',
    two_hosts=f'{GET}Host: b.test\r\n',
    path_in_host='GET / HTTP/1.1\r\nHost: a.test/b\r\n',
    user_in_host='GET / HTTP/1.1\r\nHost: b@a.test\r\n',
    port_out_of_range='GET / HTTP/1.1\r\nHost: a.test:65616\r\n',
    space_in_target='GET /a b HTTP/1.1\r\nHost: a.test\r\n',
    relative_target='GET a HTTP/1.1\r\nHost: a.test\r\n',
    bad_version='GET / HTTP/1.x\r\nHost: a.test\r\n',
    not_http='\x16\x03\x01\x02\x00\x01\x00\r\n')
def test_malformed_request_gets_a_400_and_goes_no_further(t, text):
    same(refused(t, text + '\r\n'), 400, 'status')
    same([request.target for request in t.origin.requests], ['/afterwards'])


@pytest.mark.only_http1('HTTP/2 has no chunks')
@cases('z\r\n', '-1\r\n', '0x1\r\nx\r\n', '1\r\nxy\r\n', '1\nx\r\n',
       '1;a\rb\r\nx\r\n', '1;a\nb\r\nx\r\n', '1' + '0' * 16 + '\r\n')
def test_malformed_chunk_gets_a_400_and_is_never_completed(t, chunks):
    same(refused(t, f'{POST}{CHUNKED}\r\n\r\n{chunks}0\r\n\r\n'), 400)
    same([r.target for r in t.origin.requests
          if r.method == 'GET' or r.body], ['/afterwards'])


@cases('A: 1\nContent-Length: 5', 'A: 1\r\n Content-Length: 5')
def test_bare_lf_or_fold_is_refused_or_rewritten(t, field):
    t.serve(echo)
    response = t.get(field, body=b'12345')
    assert response.status == 400 or response.expect(200, b'12345')


@cases('Content-Length', 'Transfer-Encoding', 'Host')
def test_connection_cannot_strip_the_framing(t, name):
    t.serve(echo)
    body = HIDDEN.encode()
    fields, sent = ((CHUNKED,), chunk(body) + chunk(b'')) if name[0] == 'T' \
        else ((), body)
    response = t.get(f'Connection: {name}', *fields, method='POST', body=sent)
    if response.status != 400:
        same(response.expect(200, body).upstream[0]['Host'], t.host)


@cases(
    length_and_chunked=f'{OK}Content-Length: 3\r\n{CHUNKED}\r\n\r\n0\r\n\r\n',
    two_lengths=f'{OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab',
    negative_length=f'{OK}Content-Length: -1\r\n\r\nab',
    bare_cr=f'{OK}A: 1\rB: 2\r\nContent-Length: 2\r\n\r\nab',
    nul=f'{OK}A: 1\0\r\nContent-Length: 2\r\n\r\nab',
    short_status='HTTP/1.1 20 OK\r\nContent-Length: 0\r\n\r\n',
    cut_head=f'{OK}Content-Le',
    unasked_upgrade='HTTP/1.1 101 Switching\r\nConnection: upgrade\r\n'
                    'Upgrade: novel\r\n\r\n',
    not_http='220 mail.test ESMTP\r\n\r\n')
def test_malformed_response_becomes_a_502(t, text):
    t.serve(raw(text, close=True))
    assert t.get().expect(502).body.strip(), 'the error gives no reason'
    t.reused(Reply(FRESH)).expect(200)


def test_bytes_after_a_response_are_not_the_next_response(t):
    t.configure('agent', workers=1)
    t.reused(raw(f'{OK}Content-Length: 2\r\n\r\nab'
                 f'{OK}Content-Length: 7\r\n\r\nplanted')).expect(200, b'ab')
    t.serve(Reply(body=b'real'))
    t.get(path='/next').expect(200, b'real')


def test_response_in_an_unknown_coding_ends_with_the_connection(t):
    t.serve(raw(f'{OK}Transfer-Encoding: novel\r\n\r\nab', close=True))
    t.get().expect(200, b'ab')


@pytest.mark.only_http1('the client speaks HTTP/1.0', ids='http_1_0')
@cases(length=('length', '1.1'), chunked=('chunked', '1.1'),
       chunked_to_http_1_0=('chunked', '1.0'))
def test_cut_body_shows_and_is_not_stored_as_whole(t, framing, version):
    gate = Gate()
    t.serve(Reply(FRESH, framing=framing, body=b'old' * 999, gate=gate,
                  gate_at=10, cut_at=500), Reply(FRESH, body=b'new'))
    client = t.begin(version=version)
    head = client.head()
    gate.open()
    with raises(Truncated):
        client.body(head)
    t.get().expect(200, b'new')


def test_reset_does_not_complete_a_body_that_ends_with_the_connection(t):
    gate = Gate()

    def reset(request, stream):
        stream.send(f'{OK}\r\npart')
        gate.hold()
        stream.reset()
    t.serve(reset, Reply(FRESH, body=b'new'))
    client = t.begin()
    head = client.head()
    gate.open()
    with raises(Truncated):
        client.body(head)
    t.get().expect(200, b'new')


def test_cut_upload_does_not_reach_the_origin_as_whole(t):
    t.serve(echo)
    client = t.begin(CHUNKED, method='POST', body=chunk(b'part'))
    t.origin.wait_for(1)
    client.shutdown(socket.SHUT_WR)
    with contextlib.suppress(Truncated):
        assert client.response().status >= 400
    same(t.origin.requests[0].body, b'')


@cases('length', 'chunked')
def test_large_upload_arrives_intact(t, framing):
    body = noise(8 * MIB)
    t.serve(echo)
    if framing == 'length':
        response = t.miss(method='PUT', body=body)
    else:
        pieces = (chunk(body[at:at + 70001])
                  for at in range(0, len(body), 70001))
        response = t.miss(CHUNKED, method='PUT',
                          body=b''.join(pieces) + chunk(b''))
    response.expect(200, body)


def test_chunk_extensions_and_trailers_stay_out_of_body_and_head(t):
    chunks = '02;a=b;c="d;e"\r\nab\r\nA\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n'
    t.serve(raw(f'{OK}{CHUNKED}\r\nTrailer: Sum\r\n\r\n{chunks}'))
    for response in t.miss(), t.hit():
        same(response.expect(200, b'ab0123456789')['Sum'], None)
    asked = t.miss(CHUNKED, method='POST', body=chunks.encode()).upstream[0]
    same((asked.body, asked['Sum']), (b'ab0123456789', None))


def test_trailers_are_passed_on_both_ways(t):
    chunks = '1\r\na\r\n0\r\nSum: 1\r\n\r\n'
    t.serve(raw(f'HTTP/1.1 200 OK\r\n{CHUNKED}\r\n\r\n{chunks}'))
    response = t.miss(CHUNKED, 'TE: trailers', 'Connection: TE',
                      method='POST', body=chunks.encode())
    trailers = [('sum' if IS_HTTP2 else 'Sum', '1')]
    same(response.trailers, trailers)
    same(response.upstream[0].trailers, trailers)


def test_trailer_cannot_give_a_lifetime(t):
    t.serve(raw(f'HTTP/1.1 200 OK\r\n{CHUNKED}\r\n\r\n0\r\n{FRESH}\r\n\r\n'))
    t.miss()
    t.miss()


def test_messages_may_arrive_a_byte_at_a_time(t):
    def dribble(request, stream):
        for byte in f'{OK}{CHUNKED}\r\n\r\n2\r\nab\r\n0\r\n\r\n':
            stream.send(byte)
    t.serve(dribble)
    client = t.connect()
    for byte in t.request(CHUNKED, method='PUT', body=b'1\r\nx\r\n0\r\n\r\n'):
        t.settle(client)
        client.send(bytes([byte]))
    client.response().expect(200, b'ab')
    same(t.origin.requests[0].body, b'x')

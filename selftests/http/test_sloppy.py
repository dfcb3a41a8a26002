# SPDX-License-Identifier: GPL-2.0-or-later
"""Messages that break the grammar, and that work without an agent.

TPOT_SEED picks other exchanges for the comparison with a direct connection.
"""
import http.client
import os
import random
import re
import socket
import ssl
import subprocess
import threading
import time

import pytest

from ..harness import (FRESH, MIB, SOAK, Gate, Reply, Resource, Truncated,
                       cases, eventually, network, noise, raw, same, within)
from ..harness.check import PATIENCE
from ..harness.entrances import Entrance
from ..harness.programs import curl_options
from ..harness.transport import IS_HTTP2
from ..harness.tree import Tree
from ..harness.wire import chunk

pytestmark = pytest.mark.usefixtures('namespaces')

SEED = os.environ.get('TPOT_SEED', '1')
OK = 'HTTP/1.1 200 OK'
HOST = 'Host: origin.test'
LENGTH = 'Content-Length: {n}'
CHUNKED = 'Transfer-Encoding: chunked'


def head(*lines, start=OK, end='\r\n'):
    return end.join([start, FRESH, *lines, '', ''])


# In these, {n} is the body's length and {body} the body.
TIDY = {
    'length': head(LENGTH) + '{body}',
    'chunks': head(CHUNKED) + '{n:x};a=b\r\n{body}\r\n0\r\nSum: 1\r\n\r\n',
    'until_close': head(start='HTTP/1.0 200 OK') + '{body}',
    'not_found': head(LENGTH, start='HTTP/1.1 404 Not Found') + '{body}',
    'interim': 'HTTP/1.1 100 Continue\r\n\r\n' + head(LENGTH) + '{body}',
    'no_reason': head(LENGTH, start='HTTP/1.1 200') + '{body}',
}
# Those that have only one reading.
SLOPPY = {
    'length_twice': head(LENGTH, LENGTH) + '{body}',
    'list_of_lengths': head(LENGTH + ', {n}') + '{body}',
    'spaces_in_name': head(LENGTH, 'X Powered By: x') + '{body}',
    'no_colon': head(LENGTH, 'Status 200') + '{body}',
    'no_name': head(LENGTH, ': x') + '{body}',
    'space_before_colon': head(LENGTH, 'A : b') + '{body}',
    'folded': head('A: b', ' c', LENGTH) + '{body}',
    'bare_line_feeds': head(LENGTH, end='\n') + '{body}',
    'control_byte': head('Cache-Control: public', 'Set-Cookie: a=\x01\x7f',
                         LENGTH) + '{body}',
    'http_1_2': head(LENGTH, start='HTTP/1.2 200 OK') + '{body}',
    'line_feeds_in_chunks': head(CHUNKED) + '{n:x}\n{body}\r\n0\n\n',
    'padded_chunk_size': head(CHUNKED) + ' {n:x}\r\n{body}\r\n0\r\n\r\n',
    'bad_trailer': head(CHUNKED) + '{n:x}\r\n{body}\r\n0\r\na b\r\n\r\n',
    'no_last_line_until_close': head(CHUNKED) + '{n:x}\r\n{body}\r\n0\r\n',
}
UNREADABLE = {
    'icy_until_close': 'ICY 200 OK\r\nicy-name: x\r\n\r\n{body}',
    'no_head_until_close': '{body}',
    'cut_head_until_close': f'{OK}\r\nA: b',
    'http_2': head(LENGTH, start='HTTP/2 200') + '{body}',
    'lower_case': head(LENGTH, start='http/1.1 200 OK') + '{body}',
    'two_spaces': head(LENGTH, start='HTTP/1.1  200  OK') + '{body}',
    'two_lengths': head(LENGTH, 'Content-Length: 1') + '{body}',
    'signed_length': head('Content-Length: +{n}') + '{body}',
    'bad_length_until_close': head('Content-Length: many') + '{body}',
    'length_and_chunks': head('Content-Length: 3', CHUNKED) +
    '{n:x}\r\n{body}\r\n0\r\n\r\n',
    'chunks_in_http_1_0': head(CHUNKED, start='HTTP/1.0 200 OK') +
    '{n:x}\r\n{body}\r\n0\r\n\r\n',
    'bare_cr': head(LENGTH, 'A: b\rc') + '{body}',
    'nul': head(LENGTH, 'A: b\0c') + '{body}',
    'many_fields': head(*['A: b'] * 300, LENGTH) + '{body}',
    'large_head': head(*['A: ' + 'b' * 9000] * 8, LENGTH) + '{body}',
}
RESPONSES = {**TIDY, **SLOPPY, **UNREADABLE}

# What a client is told to add to its request.
TIDY_REQUESTS = [[], [], ['Connection: close'], ['Range: bytes=1-']]
SLOPPY_REQUESTS = [['Cookie: a=\x01b'], ['X Y: z'], ['Host: a b'],
                   ['Content-Length: {n}', 'Content-Length: {n}'],
                   [f'X-{n}: y' for n in range(300)]]


def render(template, body):
    return template.format(n=len(body),
                           body=body.decode('latin-1')).encode('latin-1')


def render_range(template, body, wanted):
    """wanted is None or 'bytes=N-'."""
    first = int(wanted[6:-1]) if wanted else 0
    partial = re.sub(r'(HTTP/1\.\d) 200.*?(\r?\n)',
                     rf'\1 206 Partial\2Content-Range: bytes {first}-'
                     rf'{len(body) - 1}/{len(body)}\2', template)
    if not wanted or partial == template:
        return render(template, body)
    return render(partial, body[first:])


def answer(name, body=b'body'):
    return raw(render(RESPONSES[name], body), close='until_close' in name)


@pytest.mark.tls_proxy
@cases(*((kind, name) for kind in ('proxy', 'site') for name in SLOPPY))
def test_sloppy_response_is_passed_on_unstored(t, kind, name):
    t.forward = kind == 'proxy'
    t.configure('agent', workers=1)
    t.serve(answer(name))
    first, second = (t.miss().expect(200, b'body') for _ in range(2))
    assert first.upstream[0].connection != second.upstream[0].connection
    same(t.agent.stats()['unstored_sloppy'], 2, 'unstored_sloppy')
    if name == 'control_byte':
        same(first['Set-Cookie'], 'a=' if IS_HTTP2 else 'a=\x01\x7f')


def test_mended_head_is_not_stored_by_the_agents_below(t):
    t.add_parents('middle', 'core')
    t.serve(answer('length_twice'))
    for _ in range(2):
        same(t.miss().expect(200, b'body')['Tpot-Sloppy'], None)


def test_mark_of_an_agent_above_reaches_no_intercepted_client(t):
    Entrance(t, 'intercept', Reply(FRESH, 'Tpot-Sloppy: 1'))
    for _ in range(2):
        same(t.miss().expect(200)['Tpot-Sloppy'], None)


def test_sloppy_version_is_not_replicated(t):
    tree = Tree(t, '1s', 'replicate')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    same(tree.covered(edge).cache_status['detail'], 'R')
    tree.files.put('/', b'new', 'X Y: z')
    tree.publish('/')
    t.origin.wait_for(2)
    for _ in range(3):
        assert 'hit' not in tree.get(edge).expect(200, b'new').cache_status
    same(edge.stats()['replicas_received'], 0, 'replicas_received')


def test_sloppy_range_completes_a_download_unstored(t):
    body = noise(3 * MIB)
    t.serve(Resource(body, FRESH), Resource(body, FRESH, 'X Y: z'))
    t.miss('Range: bytes=0-9').expect(206)
    for _ in range(2):
        t.miss().expect(200, body)


def test_body_that_turns_sloppy_is_dropped(t):
    gate, body = Gate(), noise(3 << 20)

    def turn(request, stream):
        stream.send(head(CHUNKED).encode() + chunk(body))
        gate.hold()
        stream.send('1\nx\n0\n\n')
    t.serve(turn, Reply(body=b'new'))
    client = t.begin()
    response = client.head()
    gate.open()
    same(client.body(response), body + b'x')
    t.get().expect(200, b'new')


@pytest.mark.only_http1('HTTP/2 has no lines', ids='1.2')
@cases(*((kind, *request) for kind in ('intercept', 'proxy', 'site')
         for request in (('Cookie: a=\x01b', '1.1'), ('Cookie: a', '1.2'))))
def test_sloppy_request_goes_past_the_cache_and_the_pool(t, kind, field,
                                                         version):
    Entrance(t, kind, Reply(f'{FRESH}, public'))
    first = t.miss()
    asked = t.miss(field, version=version).expect(200).upstream[0]
    same(f'Cookie: {asked["Cookie"]}', field)
    t.hit().expect(200, first.body)
    t.miss(path='/next')
    same([r for r in t.origin.requests if r.connection == asked.connection],
         [asked], 'requests on its connection')


@cases('Content-Length: 0\x0b', 'Transfer-Encoding: \x0bchunked',
       'Host: a.test\x0b', 'Connection: \x0bclose')
def test_control_byte_that_could_frame_or_route_is_refused(t, field):
    t.get(field, method='POST').expect(400)
    same(t.origin.requests, [])


@pytest.mark.falls_back
@pytest.mark.only_http1('the client speaks HTTP/1.0', ids=' 1.0')
@cases(*((name, version) for name in UNREADABLE for version in ('1.0', '1.1')))
def test_unreadable_response_is_relayed(t, name, version):
    text = render(UNREADABLE[name], b'body')
    Entrance(t, 'intercept', raw(text, close=True))
    for _ in range(2):
        same(t.begin(version=version).rest(), text)


@pytest.mark.only_http1('the client speaks HTTP/1.0', ids='1.0')
@cases('1.0', '1.1')
def test_post_with_an_unreadable_response_is_sent_once(t, version):
    Entrance(t, 'intercept', Reply(FRESH), raw('done', close=True), Reply())
    t.miss()
    client = t.begin(method='POST', body=b'x', version=version)
    if IS_HTTP2:
        client.response().expect(502)
    else:
        same(client.rest(), b'done')
    same([request.method for request in t.miss().upstream], ['GET'])
    same(len(t.origin.requests), 3, 'requests at the origin')


@pytest.mark.only_http1('nothing is relayed over HTTP/2')
@cases(no_host='GET / HTTP/1.1\r\n\r\n',
       line_feeds=f'GET / HTTP/1.1\r\n{HOST}\n\n',
       space_in_target=f'GET /a b HTTP/1.1\r\n{HOST}\r\n\r\n',
       fragment=f'GET /#a HTTP/1.1\r\n{HOST}\r\n\r\n',
       length_and_chunks=f'POST / HTTP/1.1\r\n{HOST}\r\n{CHUNKED}\r\n'
                         'Content-Length: 5\r\n\r\n0\r\n\r\n')
def test_unreadable_request_is_relayed(t, text):
    Entrance(t, 'intercept')
    t.origin.converse = lambda stream: stream.send(stream.read(len(text)))
    client = t.connect()
    client.send(text)
    same(client.rest(), text.encode())


@pytest.mark.only_http1('HTTP/2 has no chunks')
def test_intercepted_upload_keeps_its_own_chunks(t):
    chunks = b'1\nx\n0\n\n'

    def echo(request, stream):
        Reply(body=stream.read(len(chunks)))(request, stream)
    echo.reads_body = True
    Entrance(t, 'intercept', echo)
    t.get(CHUNKED, method='POST', body=chunks).expect(200, chunks)


def test_late_tail_of_a_response_reaches_no_other_client(t):
    def with_tail(request, stream):
        stream.send('tail')
        Reply(body=b'own')(request, stream)
    Entrance(t, 'intercept', Reply(), with_tail, Reply(body=b'own'))
    t.miss()
    t.get().expect(200, b'own')


@cases(head=('HEAD', 200), not_modified=('GET', 304), no_content=('GET', 204))
def test_body_where_there_can_be_none_is_not_the_next_response(t, method,
                                                               status):
    forged = f'HTTP/1.1 200 OK\r\n{FRESH}\r\nContent-Length: 5\r\n\r\nalice'

    def bodiless(request, stream):
        stream.send(f'HTTP/1.1 {status} X\r\n'
                    f'Content-Length: {len(forged)}\r\n\r\n')

    def late(request, stream):
        if request.connection == 1:
            stream.send(forged)
        Reply(FRESH, body=b'own')(request, stream)
    Entrance(t, 'proxy', bodiless, late)
    same(t.get(method=method, path='/alice').status, status)
    t.get().expect(200, b'own')


@cases('intercept', 'proxy', 'site')
def test_upload_goes_on_after_an_early_yes(t, kind):
    body, received = bytes(range(256)) * 8192, []

    def acknowledge(request, stream):
        Reply()(request, stream)
        received.append(stream.read(len(body)))
    acknowledge.reads_body = True
    Entrance(t, kind, acknowledge)
    client = t.connect()
    client.send(t.request(method='PUT', body=body)[:-len(body) + 10])
    client.response().expect(200)
    client.send(body[10:])
    client.shutdown(socket.SHUT_WR)
    eventually(lambda: received, 'the origin to have all of it')
    same(received, [body])


def test_early_yes_loses_no_bytes_to_a_slow_origin(t):
    """The client's end arrives while the agent holds the body's last bytes.
    How many it holds depends on the size."""
    received = []

    def acknowledge(request, stream):
        Reply()(request, stream)
        while len(stream.buffer) < size and (data := stream.sock.recv(16384)):
            stream.buffer += data
            time.sleep(0.002)
        received.append(stream.take(len(stream.buffer)))
    acknowledge.reads_body = True
    Entrance(t, 'proxy', acknowledge)
    for size in range(MIB // 2, MIB, MIB // 41):
        body, client = noise(size), t.connect()
        client.send(t.request(method='PUT', body=body)[:-size])
        client.response().expect(200)
        client.send(body)
        client.shutdown(socket.SHUT_WR)
        eventually(lambda: received, 'the end of the upload')
        same(received.pop(), body)


class LenientServer:
    """Answers /NAME/SIZE/… with that response. Its body depends on all that
    the request is meant to say."""

    def __init__(self):
        self.asked = []     # (connection, path)

    def __call__(self, stream):
        while True:
            method, path, _ = stream.line().split(' ')
            fields = {}
            while line := stream.line():
                name, _, value = line.partition(': ')
                fields[name.lower()] = value
            upload = stream.read(int(fields.get('content-length', 0)))
            self.asked.append((stream, path))
            name, size = path.split('/')[1:3]
            said = [path, upload, fields.get('cookie'), fields.get('x y')]
            stream.send(render_range(RESPONSES[name],
                                     noise(int(size), repr(said)),
                                     fields.get('range')))
            if 'until_close' in name or fields.get('connection') == 'close':
                return
            # Python makes no sense of that length, and reads to the end.
            if name == 'list_of_lengths' and 'user-agent' not in fields:
                return


def by_curl(t, authority, path, fields, upload):
    options = [word for field in fields for word in ('-H', field)]
    if upload:
        options += ['--data-binary', upload]
    done = subprocess.run(
        ['curl', '-qs', '--noproxy', '*', '--http0.9', '-m', str(PATIENCE),
         '-w', '%{http_code}', '--connect-to', f'::{t.origin.at}',
         *curl_options(t, authority), *options, t.url(path)],
        capture_output=True)
    return None if done.returncode else (int(done.stdout[-3:]),
                                         done.stdout[:-3])


def by_python(t, authority, path, fields, upload):
    client = http.client.HTTPConnection(t.host)
    client.sock = socket.create_connection((t.origin.at.host, t.origin.port),
                                           PATIENCE)
    names = [field.partition(':')[0] for field in fields]
    try:
        if t.is_https:
            client.sock = ssl.create_default_context(
                cafile=t.credentials / authority).wrap_socket(
                    client.sock, server_hostname=client.host)
        client.putrequest('POST' if upload else 'GET', path,
                          skip_host='Host' in names)
        for field in fields:
            client.putheader(*field.split(': '))
        if upload and 'Content-Length' not in names:
            client.putheader('Content-Length', len(upload))
        client.endheaders(upload.encode())
        response = client.getresponse()
        return response.status, response.read()
    except (http.client.HTTPException, ConnectionError):
        return None
    finally:
        client.close()


def draw_exchanges(dice):
    """Each response to a plain GET, and then to other requests."""
    for number, name in enumerate([*RESPONSES] * (40 if SOAK else 4)):
        fields, upload = [], ''
        if number >= len(RESPONSES):
            fields = dice.choice(TIDY_REQUESTS + SLOPPY_REQUESTS)
            upload = dice.choice(['', 'x' * dice.randint(1, 9000)])
        size = dice.choice([5, 900, 20000, 300000])
        is_tidy = name in TIDY and fields in TIDY_REQUESTS
        yield (f'/{name}/{size}/{number}/{"tidy" if is_tidy else "sloppy"}',
               [field.format(n=len(upload)) for field in fields], upload)


def is_refused(t, fields):
    """Over TLS, Host must be the name that the client asked for. HTTP/2 also
    forbids a space in a name, and a second length."""
    names = [field.partition(':')[0] for field in fields]
    return (t.is_https and names == ['Host'] or
            IS_HTTP2 and names in (['X Y'], ['Content-Length'] * 2))


def bystand(t, stop, problems):
    """Another client, whose requests share the agent's idle connections."""
    try:
        client, number = t.connect(), 0
        while not stop.wait(0.01):
            number += 1
            path = f'/length/50/{number}/bystander'
            client.send(t.request(path=path))
            client.response().expect(
                200, noise(50, repr([path, b'', None, None])))
    except (AssertionError, OSError, Truncated) as error:
        problems.append(error)


@pytest.mark.only_http1('its client has no HTTP/2', ids='python')
@cases(curl=by_curl, python=by_python)
def test_what_works_directly_works_when_intercepted(t, fetch):
    Entrance(t, 'intercept')
    t.origin.converse = server = LenientServer()
    dice = random.Random(f'{SEED} {fetch.__name__}')
    exchanges = list(draw_exchanges(dice))
    dice.shuffle(exchanges)
    with network.outside('lan'):
        direct = [fetch(t, 'origin-ca.pem', *each) for each in exchanges]
    within(sum(map(bool, direct)) / len(direct), 0.6, 1, 'share that works')
    server.asked.clear()

    stop, problems = threading.Event(), []
    bystander = threading.Thread(target=bystand, args=(t, stop, problems))
    assert t.agent
    bystander.start()
    try:
        for exchange, wanted in zip(exchanges, direct):
            for _ in range(2):
                before = len(server.asked)
                with network.outside('lan'):
                    got = fetch(t, 'fleet/ca.pem', *exchange)
                path = exchange[0]
                asked = [p for _, p in server.asked[before:]]
                if is_refused(t, exchange[1]):
                    assert not got or got[0] in (400, 421), f'{path}: {got[0]}'
                    assert path not in asked, f'{path} reached the origin'
                    continue
                # It can't be relayed, and a POST can't be sent again.
                if IS_HTTP2 and exchange[2] and got and got[0] == 502:
                    assert path.split('/')[1] in UNREADABLE, f'{path} failed'
                    same(asked.count(path), 1, f'POSTs of {path}')
                    continue
                if wanted:
                    same(got, wanted, f'{path} {exchange[1][:2]}')
                if path.endswith('sloppy'):
                    assert path in asked, f'{path} came from the cache'
    finally:
        stop.set()
        bystander.join()
    same(problems, [], 'what befell the bystander')

    spoiled = set()
    for connection, path in server.asked:
        assert connection not in spoiled, f'{path} followed a sloppy exchange'
        if path.endswith('sloppy'):
            spoiled.add(connection)
    stats = t.agent.stats()
    assert stats['hits'] and stats['upstream_reuses'], 'nothing was shared'

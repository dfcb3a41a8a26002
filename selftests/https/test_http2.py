# SPDX-License-Identifier: GPL-2.0-or-later
"""HTTP/2 toward clients: messages, the ends of streams, and real programs."""
import base64
import contextlib
import hashlib
import re
import signal
import ssl
import subprocess

from cryptography.hazmat.primitives import serialization
from h2.errors import ErrorCodes

from ..harness import (FRESH, KIB, MIB, Gate, Port, Reply, Resource, cases,
                       contains, eventually, noise, raises, raw, same, within)
from ..harness.check import PATIENCE
from ..harness.fleet import signer_of
from ..operator.browser import render
from .http2_scene import Opened, Proxy, Site
from .multiplexer import DATA, END_STREAM, Multiplexer, frame
from .world import HOST, World, trusting

WAYS = dict(site=Site, proxy=Proxy, opened=Opened)


def echo(request, stream):
    Reply(body=request.body)(request, stream)


@cases(**WAYS)
def test_misses_and_hits_of_every_size(t, way):
    client = way(t).connect()
    for size in 0, 1, 16 * KIB, 64 * KIB - 9, 2 * MIB + 1:
        t.serve(Reply(FRESH, body=noise(size)))
        client.ask(f'/{size}').expect(200, noise(size))
        for hit in [client.ask(f'/{size}') for _ in range(3)]:
            hit.expect(200, noise(size))
            same(hit.fields['content-length'], str(size))
    same(len(t.origin.requests), 5)
    contains(t.origin.requests[0]['Via'], '2.0 edge')


def test_hit_from_disk(t):
    t.use_disk()
    site, body = Site(t), noise(3 * MIB)
    t.serve(Resource(body, FRESH))
    client = site.connect()
    client.ask().expect(200, body)
    client.sock.close()
    t.agent.stop()
    site.connect().ask().expect(200, body)
    same(len(t.origin.requests), 1)


def test_head_conditions_and_ranges(t):
    client, body = Site(t).connect(), noise(200 * KIB)
    t.serve(Resource(body, FRESH))
    client.ask().expect(200, body)
    head = client.ask(method='HEAD').expect(200, b'')
    same(head.fields['content-length'], str(len(body)))
    client.ask('/', ('if-none-match', '"1"')).expect(304, b'')
    client.ask('/', ('range', 'bytes=999999-')).expect(416, b'')
    parts = client.ask('/', ('range', 'bytes=0-9,100000-199999')).expect(206)
    boundary = parts.fields['content-type'].partition('boundary=')[2]
    same([part.partition(b'\r\n\r\n')[2] for part in
          parts.body.split(b'\r\n--' + boundary.encode())[1:-1]],
         [body[:10], body[100000:200000]])


@cases(with_length=True, without=False)
def test_upload_of_many_windows(t, has_length):
    body = noise(5 * MIB)
    t.serve(echo)
    fields = [('content-length', str(len(body)))] * has_length
    Site(t).connect().post('/', *fields).send(body).expect(200, body)
    same(t.origin.requests[0]['Transfer-Encoding'],
         None if has_length else 'chunked')


def test_interim_responses(t):
    def origin(request, stream):
        stream.send('HTTP/1.1 100 Continue\r\n\r\n')
        stream.body(request)
        stream.send('HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n')
        echo(request, stream)
    origin.reads_body = True
    t.serve(origin)
    client = Site(t).connect()
    upload = client.post('/', ('expect', '100-continue'))
    client.wait(lambda: upload.interim)
    same(upload.send(b'body').expect(200, b'body').interim,
         [{':status': '100'}, {':status': '103', 'link': '</a>'}])


def test_trailers_go_both_ways(t):
    t.serve(raw('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n'
                '2\r\nok\r\n0\r\nX-Sum:  2 \r\nConnection: close\r\n\r\n'))
    upload = Site(t).connect().post('/', ('te', 'trailers'))
    upload.send(b'body', trailers=[('x-sum', '1')]).expect(200, b'ok')
    same(upload.trailers, {'x-sum': '2'})
    same(t.origin.requests[0].trailers, [('x-sum', '1')])


def test_upload_goes_on_after_an_early_yes(t):
    def origin(request, stream):
        Reply(body=b'yes')(request, stream)
        stream.body(request)
    origin.reads_body = True
    t.serve(origin)
    upload = Site(t).connect().post().expect(200, b'yes')
    upload.send(noise(MIB))
    eventually(lambda: t.origin.requests[0].body == noise(MIB), 'the body')


def test_whole_upload_outlasts_its_client(t):
    gate = Gate()

    def origin(request, stream):
        Reply(body=b'yes')(request, stream)
        gate.hold()
        stream.body(request)
    origin.reads_body = True
    t.serve(origin)
    site = Site(t, workers=1)
    client = site.connect()
    upload, body = client.post().expect(200), noise(16 * MIB)
    rest = body
    while upload.room():
        rest = upload.offer(rest)
        client.ping()
    upload.send(b'')
    client.ping()
    client.sock.setblocking(False)
    with contextlib.suppress(ssl.SSLError):
        client.sock.unwrap()
    # By the end of this, the one worker has seen the first client leave.
    site.connect()
    gate.open()
    eventually(lambda: t.origin.requests[0].body == body[:-len(rest)],
               'the body')


def test_upload_is_stopped_after_an_early_no(t):
    refusal = Reply(status=413, body=b'no')
    refusal.reads_body = True
    t.serve(refusal)
    client = Site(t).connect()
    upload = client.post().expect(413, b'no')
    client.wait(lambda: upload.error is not None)
    same(upload.error, ErrorCodes.NO_ERROR)


def test_cookie_crumbs_are_joined(t):
    t.serve(Reply())
    Site(t).connect().ask('/', ('cookie', 'a=1'), ('accept', '*/*'),
                          ('cookie', 'b=\x01')).expect(200)
    same(t.origin.requests[0].lines('Cookie'), ['a=1; b=\x01'])


def test_no_field_of_one_hop_is_sent(t):
    t.serve(Reply('Connection: X-Hop', 'X-Hop: 1', 'Keep-Alive: timeout=5',
                  'Upgrade: other', 'X-Kept: Case', status=426,
                  framing='chunked'))
    same(set(Site(t).connect().ask().expect(426).fields),
         {':status', 'x-kept', 'date', 'via', 'cache-status'})


def test_heads_are_compressed_for_any_size_of_table(t):
    def origin(request, stream):
        Reply(f'X-Path: {request.target}', f'X-Same: {"s" * 100}',
              'Set-Cookie: a=1', body=b'')(request, stream)
    t.serve(origin)
    site = Site(t)
    client = site.connect()
    for size in 4096, 65536, 300, 0, 4096:
        client.h2.update_settings({1: size})
        client.ping()
        before = site.count('client_bytes')
        for path in (f'/{size}/{n}' for n in range(100)):
            fields = client.ask(path).expect(200).fields
            same((fields['x-path'], fields['x-same'], fields['set-cookie']),
                 (path, 's' * 100, 'a=1'))
        if size == 65536:
            within(site.count('client_bytes') - before, 0, 100 * 100, 'bytes')


def test_large_heads(t):
    t.serve(Reply(*(f'X-{n}: {"~" * 250}' for n in range(220))))
    client = Site(t).connect()
    same(client.ask('/', ('x', 'a' * 60000)).expect(200).fields['x-219'],
         '~' * 250)
    client.ask('/', ('x', 'a' * 40000), ('y', 'a' * 40000)).expect(431)
    client.ask('/', *[('x', '1')] * 300).expect(431)
    client.ask('/' + 'a' * 17000).expect(414)
    same(len(t.origin.requests), 1)


# A name that ends in = replaces that pseudo-field.
FAULTS = (
    ('x', 'a\r\nx-smuggled: 1'), ('x', 'a\nb'), ('x', 'a\0b'), ('x: y', 'a'),
    ('x\r\ny', 'a'), ('X', 'a'), ('cookie', 'a\r\n\r\nGET / HTTP/1.1'),
    ('transfer-encoding', 'chunked'), ('transfer-encoding', 'chunked\x01'),
    ('content-length', '5'), ('content-length', '0\x01'),
    ('content-length', '+0'), ('connection', 'upgrade'), ('upgrade', 'h2c'),
    ('host', 'other.test'), (':path', '/again'), (':other', 'a'),
    (':path=', '/ HTTP/1.1\r\nx: '), (':path=', '/a b'), (':path=', ''),
    (':path=', 'http://other.test/'), (':path=', '@other.test/'),
    (':method=', 'GET /a HTTP/1.1\r\nx:'), (':method=', 'CONNECT'),
    (':scheme=', 'http://other.test/?'), (':scheme=', 'ftp'),
    (':authority=', 'a\r\nx: 1'), (':authority=', 'user@localhost'),
    (':authority=', 'localhost/a'))


@cases(**WAYS)
def test_malformed_request_reaches_no_origin(t, way):
    client = way(t).connect()
    t.serve(Reply())
    for name, value in FAULTS:
        fields = [(each, value if f'{each}=' == name else usual)
                  for each, usual in client.fields()]
        if not name.endswith('='):
            fields.append((name, value))
        bad = client.begin(fields).end()
        assert (bad.error == ErrorCodes.PROTOCOL_ERROR or
                bad.fields.get(':status') in ('400', '421')), (name, value)
    client.ask('/sound', ('host', client.authority)).expect(200)
    same([request.target for request in t.origin.requests], ['/sound'])


@cases(longer=b'12345GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n', shorter=b'12')
def test_body_must_have_its_stated_length(t, body):
    t.serve(Reply())
    client = Site(t).connect()
    upload = client.post('/', ('content-length', '5'))
    t.origin.wait_for(1)
    client.sock.sendall(frame(DATA, END_STREAM, upload.number, body))
    same(upload.end().error, ErrorCodes.PROTOCOL_ERROR)
    client.ask('/next').expect(200)
    same([(request.target, request.body) for request in t.origin.requests],
         [('/', b''), ('/next', b'')])


@cases(site=Site, opened=Opened)
def test_connection_serves_only_its_own_host(t, way):
    client = way(t).connect()
    t.serve(Reply(FRESH))
    client.ask().expect(200)
    client.scheme = 'http'
    client.ask().expect(421)
    client.scheme = 'https'
    client.authority = client.authority.replace('localhost', 'other.test')
    client.ask().expect(421)
    same(len(t.origin.requests), 1)


@cases('length', 'chunked')
def test_cut_response_is_a_reset(t, framing):
    t.serve(Reply(body=noise(MIB), framing=framing, cut_at=1000), Reply())
    client = Site(t).connect()
    cut = client.ask().end()
    same((cut.has_ended, cut.error), (False, ErrorCodes.INTERNAL_ERROR))
    client.ask().expect(200)


@cases('NTLM', 'Negotiate')
def test_login_of_a_connection_needs_http1(t, scheme):
    site = Site(t)
    login = site.connect().ask('/', ('authorization', f'{scheme} abc='))
    same(login.end().error, ErrorCodes.HTTP_1_1_REQUIRED)
    same((t.origin.requests, site.count('http2_fallbacks')), ([], 1))


def test_answer_that_only_a_relay_can_carry_needs_http1(t):
    client = Opened(t).connect()
    t.serve(raw('ICY 200 OK\r\n\r\nmusic', close=True))
    same(client.ask().end().error, ErrorCodes.HTTP_1_1_REQUIRED)
    # That one must not be sent twice.
    client.post().send(b'order').expect(502)


def test_grpc_client_is_spliced_on_its_next_try(t):
    opened = Opened(t)
    t.serve(Reply())
    client = opened.connect()
    client.post('/', ('content-type', 'application/grpc-web')).send(
        b'call').expect(200)
    call = client.post('/', ('content-type', 'application/grpc+proto'))
    same(call.end().error, ErrorCodes.REFUSED_STREAM)
    client.wait(lambda: client.goaway)
    same(len(t.origin.requests), 1)
    with raises(ssl.SSLCertVerificationError):
        opened.connect()
    opened.ca = opened.web
    opened.handshake('http/1.1', 'h2')


def test_intercepted_client_is_told_to_leave_a_dead_origin(namespaces, t):
    world = World(t)
    context = trusting(world.fleet.ca, protocols=['h2'])
    client = Multiplexer(world.connect(context).sock, HOST)
    client.ask().expect(200, b'response 0001')
    world.origin.stop()
    client.ask().expect(200, b'response 0001')
    same(client.goaway, None)
    client.ask('/other').expect(502)
    client.wait(lambda: client.is_closed)
    same(client.goaway, (5, ErrorCodes.NO_ERROR))


def test_tunnels_share_a_connection(t):
    def mirror(stream):
        while stream.fill():
            stream.send(stream.take(len(stream.buffer)))
        stream.send(b'bye')
    t.origin.converse = mirror
    client = Proxy(t).connect()
    tunnels = [client.tunnel(t.host) for _ in range(3)]
    client.tunnel(str(Port())).expect(502)
    for seed, tunnel in enumerate(tunnels):
        tunnel.send(noise(MIB, seed), end=False)
    for seed, tunnel in enumerate(tunnels):
        tunnel.send(b'').expect(200, noise(MIB, seed) + b'bye')


def test_resets_cross_a_tunnel(t):
    def reset_when_told(stream):
        stream.fill()
        stream.reset()
    t.origin.converse = reset_when_told
    client = Proxy(t).connect()
    same(client.tunnel(t.host).send(b'now', end=False).end().error,
         ErrorCodes.CONNECT_ERROR)
    client.tunnel(t.host).cancel()
    eventually(lambda: t.origin.streams[1:] and t.origin.streams[1].was_reset,
               'a reset')


def test_proxy_serves_its_own_page(t):
    proxy, member, secret = Proxy(t), Port(), t.directory / 'secret'
    secret.touch(0o600)
    secret.write_bytes(noise(32))
    t.configure('cluster', listen=member, members=member, secret_file=secret)
    client = proxy.connect()
    client.scheme, client.authority = 'https', f'localhost:{proxy.port.number}'
    contains(client.ask('/proxy.pac').expect(200).body, b'FindProxyForURL')
    client.ask('/other').expect(400)


def test_stalled_streams_time_out_and_others_go_on(t):
    gate = Gate()
    t.serve(Reply(gate=gate), Reply(body=noise(MIB)))
    site = Site(t, idle_timeout='500ms')
    client = site.connect(window=KIB)
    slow = client.ask('/slow')
    gate.wait()
    upload, download = client.post('/up'), client.ask('/down')
    upload.expect(408)
    same(download.end().error, ErrorCodes.CANCEL)
    gate.open()
    slow.expect(200)
    same((site.count('client_timeouts'), site.count('cut_by_client')), (2, 1))


def test_pings_keep_no_idle_connection_open(t):
    t.serve(Reply())
    client = Site(t, idle_timeout='500ms').connect()
    client.ask().expect(200)

    def has_gone():
        try:
            client.ping()
        except (AssertionError, OSError):
            return True
    eventually(has_gone, 'the connection to be closed')


def test_idle_connection_ends_with_goaway(t):
    t.serve(Reply())
    client = Site(t, idle_timeout='500ms').connect()
    client.ask().expect(200)
    client.wait(lambda: client.is_closed)
    same(client.goaway, (1, ErrorCodes.NO_ERROR))


@cases('drain', 'reload')
def test_goaway_lets_streams_finish(t, cause):
    gate, site = Gate(), Site(t)
    t.serve(Reply(body=noise(MIB), gate=gate, gate_at=KIB))
    client = site.connect()
    download = client.ask().head()
    process = t.agent.process
    if cause == 'drain':
        process.send_signal(signal.SIGTERM)
    else:
        t.configure('site *', listen_tls=Port())
        t.agent.reload()
    client.wait(lambda: client.goaway)
    same(client.goaway, (download.number, ErrorCodes.NO_ERROR))
    client.ask('/late')
    gate.open()
    download.expect(200, noise(MIB))
    client.wait(lambda: client.is_closed)
    same(len(t.origin.requests), 1)
    client.sock.close()
    if cause == 'drain':
        process.wait(PATIENCE)


@cases(combined=('combined', r'HTTP/2.0" 200 (\d+) ', 100000, 100000),
       squid=('squid', r'TCP_MISS/200 (\d+) ', 100100, 101000))
def test_access_log(t, style, pattern, least, most):
    """Squid's count of bytes has the head in it."""
    log = t.directory / 'access.log'
    t.serve(Reply(body=noise(100000)))
    client = Site(t, access_log=log, access_log_format=style).connect()
    client.ask().expect(200)
    line = eventually(log.read_text, 'a line')
    within(int(re.search(pattern, line)[1]), least, most, 'bytes')


def run(*command, **options):
    return subprocess.run(command, capture_output=True, check=True,
                          timeout=PATIENCE, **options).stdout


def test_curl(t):
    site, body = Site(t), noise(3 * MIB)
    t.serve(echo)
    assert t.agent
    for upload in ('--data-binary', '@-'), ('--upload-file', '-'):
        same(run('curl', '-sS', '--cacert', site.ca, '-w', '%{http_version}',
                 *upload, site.url('/up'), input=body), body + b'2')


def test_curl_falls_back_for_a_login(t):
    site = Site(t)
    t.serve(Reply(body=b'in by '))
    assert t.agent
    same(run('curl', '-sS', '--cacert', site.ca, '-w', '%{http_version}', '-H',
             'Authorization: Negotiate abc=', site.url()), b'in by 1.1')
    same(site.count('http2_fallbacks'), 1)


def test_nghttp_and_h2load(t):
    site, body = Site(t), noise(100 * KIB)
    t.serve(Reply(FRESH, body=body))
    assert t.agent
    same(run('nghttp', '--window-bits=10', '--padding=100', '--continuation',
             site.url('/a')), body)
    # Neither many requests nor their window updates are taken for a flood.
    contains(run('h2load', '-n1500', '-c2', '-m128', '-w14', '-W16',
                 site.url('/b')), b'1500 succeeded')


def trust(*certificates):
    """Chromium's flag for it."""
    return '--ignore-certificate-errors-spki-list=' + ','.join(
        base64.b64encode(hashlib.sha256(each.key.public_key().public_bytes(
            serialization.Encoding.DER,
            serialization.PublicFormat.SubjectPublicKeyInfo)).digest()
        ).decode() for each in certificates)


def through(proxy):
    """Chromium's flags for it. Its own requests stay out: later rules win."""
    return (f'--proxy-server=https://{proxy}',
            '--proxy-bypass-list=*;<-loopback>')


def page(request, stream):
    """It loads 30 scripts, and shows how many ran and how it came itself."""
    body = b'count++'
    if request.target == '/':
        body = (b'<script>count = 0</script>' +
                b''.join(b'<script src="/%d"></script>' % n
                         for n in range(30)) +
                b'<script>document.write(count + " by " + performance.'
                b'getEntriesByType("navigation")[0].nextHopProtocol)</script>')
    Reply(f'Content-Type: text/{"html" if request.target == "/" else "plain"}',
          body=body)(request, stream)


def test_chromium_at_a_site(t):
    site = Site(t)
    t.serve(page)
    assert t.agent
    contains(render(f'https://{site.port}/', t.directory, trust(site.leaf)),
             '30 by h2')


def test_chromium_through_the_tls_proxy(t):
    """The second page is HTTP/2 inside a tunnel that is itself a stream."""
    proxy, site_port = Proxy(t), Port()
    t.configure('site *', listen_tls=site_port, certificate=proxy.leaf,
                certificate_key=proxy.leaf.key_path)
    t.serve(page)
    assert t.agent
    flags = trust(proxy.leaf), *through(proxy.port)
    contains(render(t.url(), t.directory, *flags), '30 by')
    contains(t.origin.requests[0]['Via'], '2.0 edge')
    contains(render(f'https://{site_port}/', t.directory, *flags), '30 by h2')
    assert proxy.count('relays')


def test_chromium_at_an_opened_host_through_the_tls_proxy(t):
    opened = Opened(t)
    t.configure('proxy', listen_tls=opened.port, certificate=opened.leaf,
                certificate_key=opened.leaf.key_path)
    t.serve(page)
    signer = signer_of(t.agent.config['agent']['identity'])
    contains(render(opened.url(), t.directory, trust(opened.leaf, signer),
                    *through(opened.port)), '30 by h2')
    contains(t.origin.requests[0]['Via'], '2.0 edge')

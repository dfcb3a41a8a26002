# SPDX-License-Identifier: GPL-2.0-or-later
"""HTTPS backends: nginx, and a scripted server for what nginx won't do."""
import socket
import ssl

from ..harness import (FRESH, MIB, Port, Reply, Truncated, cases, contains,
                       eventually, noise, raises, same, within)
from ..harness.fleet import Certificate
from ..harness.programs import start_nginx


def issue(t, names='localhost'):
    """Makes server.pem, and returns its authority."""
    t.authority = Certificate.authority(t.directory)
    t.authority.issue('server', *names.split(','))
    return t.authority


def secure_origin(t, names='localhost', host='localhost'):
    t.configure('site *', backend=f'https://{host}:{t.origin.port}',
                backend_ca=issue(t, names))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(t.directory / 'server.pem',
                            t.directory / 'server.key')
    t.server_names, t.resumed, t.context = [], [], context
    context.sni_callback = lambda _, name, __: t.server_names.append(name)

    def converse(stream):
        stream.sock = context.wrap_socket(stream.sock, server_side=True)
        t.resumed.append(stream.sock.session_reused)
        t.origin.speak_http(stream)
    t.origin.converse = converse


def test_a_mirror_is_fronted_with_the_systems_roots(t):
    port, body = Port(), noise(5 * MIB)
    t.main_agent.environment['SSL_CERT_FILE'] = str(issue(t))
    root = start_nginx(t, f'''listen {port} ssl; ssl_certificate server.pem;
        ssl_certificate_key server.key; expires 1h;
        if ($http_host != localhost:{port.number}) {{ return 421; }}''')
    t.configure('site *', backend=f'https://localhost:{port.number}/')
    t.configure('agent', workers=1)
    for name in 'abc':
        (root / name).write_bytes(body)
    for name in 'abc':
        t.get(path=f'/{name}', host='mirror.test').expect(200, body)
    t.hit(path='/a', host='mirror.test').expect(200, body)
    same(t.agent.stats()['upstream_connections'], 1)


def test_uploads_and_upgrades_pass(t):
    secure_origin(t)
    body = noise(8 * MIB)
    t.serve(Reply())
    same(t.miss(method='POST', body=body).upstream[0].body, body)

    def echo(request, stream):
        stream.send('HTTP/1.1 101 OK\r\nConnection: upgrade\r\n'
                    'Upgrade: echo\r\n\r\n')
        stream.send(stream.read(5))
    t.serve(echo)
    client = t.begin('Connection: upgrade', 'Upgrade: echo')
    same(client.head().status, 101)
    client.send('hello')
    same(client.read(5), b'hello')


@cases(by_name=('localhost', None, 'localhost', 'localhost:PORT'),
       by_address=('127.0.0.1', None, None, 'client.test'),
       as_told=('127.0.0.1', 'Told.test', 'told.test', 'told.test'))
def test_the_backend_is_called_by_its_name(t, host, name, server_name, sent):
    secure_origin(t, 'localhost,told.test,127.0.0.1', host)
    t.configure('site *', backend_name=name)
    t.serve(Reply(FRESH))
    same(t.miss(host='client.test').upstream[0]['Host'],
         sent.replace('PORT', str(t.origin.port)))
    same(t.server_names, [server_name])


@cases(another_name=('other.test', 'localhost', True, 'hostname mismatch'),
       another_ip=('localhost', '127.0.0.1', True, 'address mismatch'),
       unknown_authority=('localhost', 'localhost', False, 'local issuer'))
def test_a_wrong_certificate_is_sent_nothing(t, names, host, is_trusted,
                                             cause):
    secure_origin(t, names, host)
    if not is_trusted:
        t.configure('site *', backend_ca=None)
    response = t.get().expect(502)
    contains(response.body.decode(), cause)
    same((response.cache_status['detail'], t.origin.requests),
         ('bad-certificate', []))


def test_a_connection_serves_only_the_name_and_roots_it_was_verified_for(t):
    secure_origin(t)
    t.configure('agent', workers=1)
    site = t.main_agent.config['site *']
    t.configure('site other.test', **site, backend_name='other.test')
    t.serve(Reply())
    t.miss().expect(200)
    t.get(host='other.test').expect(502)
    t.miss().expect(200)
    Certificate.authority(t.directory)
    t.agent.reload()
    t.get().expect(502)


def test_reloads_leave_no_connections_behind(t):
    secure_origin(t)
    t.serve(Reply())
    client = t.connect()
    counts = []
    for _ in range(10):
        client.send(t.request('Cache-Control: no-store'))
        client.response().expect(200)
        t.agent.reload()
        counts.append(t.agent.descriptors())
    same(len(t.origin.requests), 10)
    within(counts[-1], 0, counts[0] + 4, 'descriptors')


def test_an_end_that_tls_did_not_sign_is_not_a_whole_body(t):
    def cut(request, stream):
        stream.send(f'HTTP/1.1 200 OK\r\n{FRESH}\r\n\r\nhalf')
        socket.socket.shutdown(stream.sock, socket.SHUT_RDWR)

    def close(request, stream):
        stream.send(f'HTTP/1.1 200 OK\r\n{FRESH}\r\n\r\nwhole')
        stream.sock.unwrap()
    secure_origin(t)
    t.serve(cut, close)
    with raises(Truncated):
        if t.get().status == 502:
            raise Truncated
    t.miss().expect(200, b'whole')
    t.hit().expect(200, b'whole')


def test_a_connection_ends_with_close_notify(t):
    def answer(request, stream):
        Reply('Connection: close')(request, stream)
        stream.sock.suppress_ragged_eofs = False
        try:
            ends.append(stream.sock.recv(1))
        except OSError as error:
            ends.append(error)
    ends = []
    secure_origin(t)
    t.context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
    t.serve(answer)
    t.miss().expect(200)
    same(eventually(lambda: ends, 'the end'), [b''])


@cases('TLSv1_2', 'TLSv1_3')
def test_a_session_is_resumed_only_for_its_name_and_roots(t, version):
    secure_origin(t)
    t.context.maximum_version = ssl.TLSVersion[version]
    site = t.main_agent.config['site *']
    t.configure('site name.test', **site, backend_name='other.test')
    t.configure('site roots.test',
                **{**site, 'backend-ca':
                   Certificate.authority(t.directory, 'stranger')})
    t.serve(Reply('Connection: close'))
    for _ in range(3):
        t.miss().expect(200)
    same(t.resumed, [False, True, True])
    for host in 'name.test', 'roots.test':
        t.get(host=host).expect(502)
    t.miss().expect(200)
    Certificate.authority(t.directory)
    t.agent.reload()
    t.get().expect(502)


@cases(its_own=('middle', 200), another=('sibling', 502))
def test_an_intermediate_can_be_the_authority(t, trusted, status):
    secure_origin(t)
    Certificate.authority(t.directory, 'sibling', t.authority)
    middle = Certificate.authority(t.directory, 'middle', t.authority)
    leaf = middle.issue('server', 'localhost')
    t.context.load_cert_chain(leaf.path, leaf.key_path)
    t.configure('site *', backend_ca=t.directory / f'{trusted}.pem')
    t.serve(Reply())
    t.get().expect(status)


@cases(plain=(b'HTTP/1.1 400 No\r\n\r\n', 502, 'tls-failed'),
       silent=(b'', 504, 'connect-timeout'))
def test_a_backend_without_tls_gets_an_error(t, greeting, status, detail):
    t.origin.converse = lambda stream: (stream.send(greeting), stream.rest())
    t.configure('site *', backend=f'https://{t.host}')
    t.configure('agent', connect_timeout='30s' if greeting else '200ms')
    same(t.get().expect(status).cache_status['detail'], detail)

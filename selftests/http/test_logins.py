# SPDX-License-Identifier: GPL-2.0-or-later
"""NTLM and Negotiate (RFC 4559), which log in a connection."""
import pytest

from ..harness import (FRESH, MIB, Gate, Reply, cases, contains, eventually,
                       same)
from ..harness.entrances import Entrance

pytestmark = [pytest.mark.usefixtures('namespaces'), pytest.mark.falls_back]

KINDS = ('intercept', 'proxy', 'site')


class Windows:
    """A page for whoever has logged the connection in. It may refuse a
    request before it has read the body."""
    reads_body = True

    def __init__(self, scheme='NTLM'):
        self.scheme = scheme
        self.challenged, self.users = set(), {}

    def __call__(self, request, stream):
        token = (request['Authorization'] or ' ').split(' ')[1]
        if token == 'hello':
            self.challenged.add(stream)
        elif token and stream in self.challenged:
            self.users[stream] = token.encode()
        if stream in self.users:
            Reply(FRESH, body=self.users[stream])(request, stream)
        else:
            Reply(f'WWW-Authenticate: {self.scheme}',
                  status=401)(request, stream)
        stream.body(request)


def ask(t, client, *fields, **options):
    client.send(t.request(*fields, **options))
    return client.response()


def log_in(t, user, scheme='NTLM', **options):
    client = t.connect()
    ask(t, client).expect(401)
    ask(t, client, f'Authorization: {scheme} hello', **options).expect(401)
    page = ask(t, client, f'Authorization: {scheme} {user}')
    page.expect(200, user.encode())
    return client


@cases(*((kind, scheme) for kind in KINDS for scheme in ('NTLM', 'Negotiate')))
def test_login_is_its_clients_alone(t, kind, scheme):
    Entrance(t, kind, Windows(scheme))
    clients = {user: log_in(t, user, scheme) for user in ('ann', 'bob')}
    for user, client in clients.items():
        ask(t, client).expect(200, user.encode())
        ask(t, client, method='POST', body=b'x').expect(200, user.encode())
        t.get().expect(401)
    for client in clients.values():
        client.reset()
    users = t.origin.script[0].users
    eventually(lambda: all(stream.sock.fileno() < 0 for stream in users),
               'their connections to close')
    t.get().expect(401)
    same(t.agent.stats()['stored'], 0, 'responses stored')


def test_login_crosses_several_agents(t):
    t.add_parents('core')
    t.serve(Windows())
    client = log_in(t, 'ann')
    t.get().expect(401)
    ask(t, client).expect(200, b'ann')


def test_login_survives_an_early_refusal_of_its_upload(t):
    t.serve(Windows())
    log_in(t, 'ann', method='POST', body=bytes(8 * MIB))


def test_refused_upload_that_is_never_read_times_out(t):
    def refuse(request, stream):
        Reply('WWW-Authenticate: NTLM', status=401)(request, stream)
        gate.hold()
    refuse.reads_body, gate = True, Gate()
    t.serve(refuse)
    t.configure('agent', origin_timeout='1s')
    ask(t, t.connect(), 'Authorization: NTLM hello', method='POST',
        body=bytes(32 * MIB)).expect(504)
    gate.open()


@pytest.mark.tls_proxy
def test_login_stays_with_its_origin(t):
    t.forward = True
    t.serve(Windows())
    other = t.add_origin()
    other.serve(Reply(FRESH, body=b'other'))
    client = log_in(t, 'ann')
    for _ in range(2):
        ask(t, client, host=f'127.0.0.1:{other.port}').expect(200, b'other')
    same(len(other.requests), 1, 'requests at the other origin')
    ask(t, client).expect(200, b'ann')


def test_client_is_challenged_again_once_the_origin_has_closed(t):
    t.serve(Windows())
    client = log_in(t, 'ann')
    t.origin.drop_connections()
    ask(t, client).expect(401)
    ask(t, client, 'Authorization: NTLM hello').expect(401)
    ask(t, client, 'Authorization: NTLM ann').expect(200, b'ann')


@pytest.mark.tls_proxy
def test_proxy_tells_browsers_that_they_may_log_in(t):
    t.forward = True
    t.serve(Windows())
    same(t.get().expect(401)['Proxy-Support'], 'Session-Based-Authentication')


@pytest.mark.only_http1('HTTP/2 has no Upgrade')
@cases(*KINDS)
def test_demand_for_an_upgrade_is_kept(t, kind):
    Entrance(t, kind, Reply(FRESH, 'Upgrade: TLS/1.2, HTTP/1.1',
                            'Connection: Upgrade', status=426))
    for _ in range(2):
        response = t.get().expect(426)
        same(response['Upgrade'], 'TLS/1.2, HTTP/1.1')
        contains(response['Connection'].lower(), 'upgrade')

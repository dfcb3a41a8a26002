# SPDX-License-Identifier: GPL-2.0-or-later
"""The hierarchy for HTTPS, without the module, and who is believed in it.

    edge (a proxy on the LAN) -- core (the router, t.agent) -- origin
"""
import socket
import ssl
import threading

import pytest

from ..harness import (MIB, Gate, Reply, Truncated, cases, eventually, noise,
                       same)
from ..harness.fleet import Fleet
from ..harness.network import (PUBLIC, ROUTED, Endpoint, Visitor,
                               answer_queries, ip, outside)
from ..harness.wire import encode
from .world import (FAILURES, HOST, PUBLIC_REPLY, World, ask, secure, trusting,
                    tunnel)

pytestmark = pytest.mark.usefixtures('namespaces')


class Chain(World):
    def __init__(self, t, **grants):
        super().__init__(t, **(grants or {'parent': HOST}))
        t.configure('agent', name='core', identity=self.fleet.issue(
            'core', **(grants or {'parent': HOST})))
        with outside('lan'):
            ip('link set lo up')
            self.dns = socket.socket(type=socket.SOCK_DGRAM)
        self.dns.bind(('127.0.0.1', 53))
        threading.Thread(target=answer_queries, args=(self.dns,),
                         daemon=True).start()

    def add_edge(self, name='branch', fleet=None):
        assert self.t.agent
        at, fleet = Endpoint(ROUTED), fleet or self.fleet
        edge = self.t.add_agent(name, None, None)
        del edge.config['site *']
        edge.config['agent'].update(workers=1,
                                    identity=fleet.issue(name, decrypt=HOST))
        edge.config['https'] = {'origin-ca': self.web}
        edge.config['proxy'] = {'listen': at, 'clients': ROUTED}
        edge.environment['SSL_CERT_FILE'] = '/dev/null'
        edge.at, edge.context = at, trusting(fleet.ca)
        with outside('lan'):
            return edge.start()

    def open_at(self, edge, context=None):
        return secure(tunnel(Visitor(self.t, ROUTED, edge.at)),
                      context or edge.context)

    def get_at(self, edge, context=None, **options):
        client = self.open_at(edge, context)
        response = ask(client, **options)
        client.close()
        return response

    def as_agent(self, identity=None, protocols=('tpot/1',)):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.set_alpn_protocols(protocols)
        if identity:
            context.load_cert_chain(identity)
        return context


def hops(response):
    return [member.split()[1] for member in response['Via'].split(',')]


def test_second_site_hits_at_the_core(t):
    chain = Chain(t)
    body = noise(3 * MIB)
    chain.origin.serve(Reply(PUBLIC_REPLY, body=body))
    for name in 'paris', 'tokyo':
        answer = chain.get_at(chain.add_edge(name)).expect(200, body)
        same(hops(answer), ['core', name])
    same(len(chain.origin.requests), 1)


def test_upload_goes_through_the_core_and_invalidates_there(t):
    chain = Chain(t)
    paris, tokyo = chain.add_edge('paris'), chain.add_edge('tokyo')
    old = chain.get_at(paris).expect(200)
    same(hops(chain.get_at(paris, method='PUT', body=b'new')),
         ['core', 'paris'])
    assert chain.get_at(tokyo).body != old.body


def goes_around(chain, edge):
    """The core holds a copy that is not the origin's any more."""
    for options in {}, {'method': 'PUT', 'path': '/a', 'body': b'new'}:
        answer = chain.get_at(edge, **options).expect(200, b'origin')
        same(hops(answer), [edge.config['agent']['name']])


def hold_a_copy_at_the_core(chain):
    chain.origin.serve(Reply(PUBLIC_REPLY, body=b'core'),
                       Reply(PUBLIC_REPLY, body=b'origin'))
    assert chain.t.agent
    ask(Visitor(chain.t, ROUTED, chain.proxy),
        path=f'https://{HOST}/').expect(200, b'core')


@cases('of another fleet', 'revoked', 'ended', 'revokes the edge',
       'no parent', 'parent for another host')
def test_core_that_is_not_believed_is_gone_around(t, kind):
    grants = {'no parent': {'decrypt': HOST},
              'parent for another host': {'decrypt': HOST, 'parent': 'b.test'}}
    chain = Chain(t, **grants.get(kind, {}))
    hold_a_copy_at_the_core(chain)
    if kind == 'ended':
        chain.fleet.redate(t.main_agent.config['agent']['identity'])
    t.configure('agent', revoked='branch' if 'edge' in kind else None)
    t.agent.reload()
    edge = chain.add_edge(fleet=Fleet(t.directory, 'other')
                          if 'fleet' in kind else None)
    edge.config['agent']['revoked'] = 'core' if kind == 'revoked' else None
    edge.reload()
    goes_around(chain, edge)
    assert edge.stats()['https_redials'] <= 1, 'it did not remember'


def test_first_upload_survives_a_core_that_refuses_the_edge(t):
    chain = Chain(t)
    t.configure('agent', revoked='branch')
    chain.get_at(chain.add_edge(), method='POST', body=b'once').expect(200)
    same([each.body for each in chain.origin.requests], [b'once'])


def test_core_that_does_not_trust_the_origin_is_gone_around(t):
    chain = Chain(t)
    t.configure('https', origin_ca=None)
    edge = chain.add_edge()
    for options in {}, {'method': 'POST', 'body': b'once'}:
        same(hops(chain.get_at(edge, **options).expect(200)), ['branch'])


def test_core_with_no_identity_splices(t):
    chain = Chain(t)
    t.configure('agent', identity=None)
    same(hops(chain.get_at(chain.add_edge()).expect(200)), ['branch'])


@cases('its own', 'no parent', 'another host', 'admin', 'publisher',
       'another fleet', 'TLS 1.2')
def test_origin_that_picks_the_agents_protocol_gets_nothing(t, certificate):
    chain = Chain(t)
    t.configure('intercept', clients=None)
    fleet = (Fleet(t.directory, 'other') if certificate == 'another fleet'
             else chain.fleet)
    grants = {'no parent': {'decrypt': HOST}, 'admin': {'admin': True},
              'another host': {'parent': 'b.test'},
              'publisher': {'publish': HOST}}
    if certificate != 'its own':
        chain.origin.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        chain.origin.tls.load_cert_chain(fleet.issue(
            'impostor', **grants.get(certificate, {'parent': HOST})))
    if certificate == 'TLS 1.2':
        chain.origin.tls.maximum_version = ssl.TLSVersion.TLSv1_2
    chain.origin.tls.set_alpn_protocols(['tpot/1', 'http/1.1'])
    picked = []

    def answer(request, stream):
        picked.append(stream.sock.selected_alpn_protocol())
        Reply(PUBLIC_REPLY)(request, stream)

    chain.origin.serve(answer)
    is_honest = certificate == 'its own'
    chain.get_at(chain.add_edge()).expect(200 if is_honest else 502)
    same(picked, ['http/1.1'] if is_honest else [])


@cases('none', 'admin', 'publisher', 'another fleet', 'revoked', 'ended')
def test_client_that_offers_the_agents_protocol_gets_nothing(t, identity):
    chain = Chain(t)
    t.configure('agent', revoked='stolen')
    hold_a_copy_at_the_core(chain)
    fleet = chain.fleet
    good = chain.connect(chain.as_agent(fleet.issue('good')))
    ask(good).expect(200, b'core')
    file = {
        'none': lambda: None,
        'admin': lambda: fleet.issue('ann', admin=True),
        'publisher': lambda: fleet.issue('job', publish=HOST),
        'another fleet': lambda: Fleet(t.directory, 'other').issue('good'),
        'revoked': lambda: fleet.issue('stolen'),
        'ended': lambda: fleet.redate(fleet.issue('old')),
    }[identity]()
    with pytest.raises(FAILURES):
        ask(chain.connect(chain.as_agent(file)))


def test_clients_session_does_not_resume_as_an_agents(t):
    chain = Chain(t, decrypt=HOST, parent=HOST)
    context = chain.as_agent(protocols=['http/1.1'])
    first = chain.connect(context)
    ask(first).expect(200)
    again = chain.connect(context, session=first.sock.session)
    assert again.sock.session_reused
    context.set_alpn_protocols(['tpot/1'])
    with pytest.raises(FAILURES):
        ask(chain.connect(context, session=first.sock.session))


def test_revoked_child_is_cut_off_and_cannot_resume(t):
    chain = Chain(t)
    context = chain.as_agent(chain.fleet.issue('stolen'))
    idle = chain.connect(context)
    ask(idle).expect(200)
    session = idle.sock.session
    again = chain.connect(context, session=session)
    assert again.sock.session_reused
    ask(again).expect(200)
    t.configure('agent', revoked='stolen')
    t.agent.reload()
    with pytest.raises(FAILURES):
        ask(idle)
    with pytest.raises(FAILURES):
        ask(chain.connect(context, session=session))


def test_revoked_parents_transfer_ends(t):
    chain = Chain(t)
    gate = Gate()

    def halting(request, stream):
        stream.send(encode('HTTP/1.1 200 OK', ['Content-Length: 8']) + b'half')
        gate.hold()
        stream.send('rest')

    chain.origin.serve(halting)
    edge = chain.add_edge()
    client = chain.open_at(edge)
    client.send(encode('GET / HTTP/1.1', [f'Host: {HOST}']))
    client.head()
    same(client.read(4), b'half')
    edge.config['agent']['revoked'] = 'core'
    edge.reload()
    gate.open()
    with pytest.raises((Truncated, *FAILURES)):
        client.read(4)


def test_identity_is_replaced_by_a_reload(t):
    chain = Chain(t)
    edge = chain.add_edge('stolen')
    client = chain.open_at(edge)
    same(hops(ask(client, path='/1')), ['core', 'stolen'])
    t.configure('agent', revoked='stolen')
    t.agent.reload()
    same(hops(ask(client, path='/2')), ['stolen'])
    chain.fleet.issue('new', edge.config['agent']['identity'], decrypt=HOST)
    edge.reload()
    same(hops(ask(client, path='/3')), ['core', 'stolen'])
    chain.get_at(edge).expect(200)


def test_client_certificate_works_next_time_through_a_core(t):
    chain = Chain(t)
    chain.origin.tls.verify_mode = ssl.CERT_REQUIRED
    chain.origin.tls.load_verify_locations(chain.web)
    own = chain.web.issue('ann')
    context = trusting(chain.fleet.ca, chain.web)
    context.load_cert_chain(own.path, own.key_path)
    edge = chain.add_edge()
    same(chain.get_at(edge, context).expect(502)['Tpot-Splice'], None)
    same(chain.get_at(edge, context).expect(200)['Via'], None)


def test_dead_core_is_gone_around(t):
    chain = Chain(t)
    edge = chain.add_edge()
    same(hops(chain.get_at(edge, path='/1')), ['core', 'branch'])
    t.agent.kill()
    eventually(lambda: not Visitor(t, ROUTED, Endpoint(PUBLIC, 443)).close(),
               'the origin to be reached')
    same(hops(chain.get_at(edge, path='/2').expect(200)), ['branch'])

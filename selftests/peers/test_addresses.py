# SPDX-License-Identifier: GPL-2.0-or-later
"""Whom members, siblings, mirrors and sharing make an agent dial."""
import base64
import contextlib
import hashlib
import socket

import pytest

from ..harness import FRESH, MIB, Reply, cases, network, noise, same
from ..harness.network import (BEYOND_PPP, ON_LINK, ON_LINK_6, OWN,
                               OWN_PRIVATE, PRIVATE, PRIVATE_2, PUBLIC,
                               PUBLIC_2, ROUTED, Endpoint, Visitor, add_server,
                               outside)
from ..harness.wire import encode
from .common import Cluster, Shaped, caches, get

ETH_P_ALL = 3
BODY = noise(3 * MIB)
PATHS = [f'/{number}' for number in range(24)]


@pytest.fixture(autouse=True)
def names(namespaces):
    network.names.update({'router.test': OWN, 'lan.test': ON_LINK,
                          'www.test': PUBLIC})


def open_proxy(agent):
    agent.entrance = Endpoint(OWN_PRIVATE)
    agent.config['proxy'].update(
        listen=f'{agent.config["proxy"]["listen"]}, {agent.entrance}',
        clients='10.0.0.0/8, 127.0.0.1')


def visit(t, agent, authority, path='/'):
    client = Visitor(t, PRIVATE_2, agent.entrance)
    client.send(encode(f'GET http://{authority}{path} HTTP/1.1',
                       [f'Host: {authority}']))
    return client.response()


def two_hosts(t, **sections):
    """Returns a cluster's member here; its other is outside."""
    cluster = Cluster(t, 2)
    near, far = cluster.members
    open_proxy(near)
    near.config.update(sections)
    near.door, far.door = Endpoint(OWN_PRIVATE), Endpoint(PRIVATE)
    for member in near, far:
        member.config['cluster'].update(listen=member.door,
                                        members=f'{near.door}, {far.door}')
    near.start()
    with outside():
        far.start()
    cluster.settle()
    return near, far


@cases(field=(b'Host: ', b'X-Forwarded-For: 10.0.0.1\r\nHost: '),
       value=(b'Via: 1.1', b'Via: 1.0'), method=(b'GET ', b'HEAD '),
       last=(b'\r\n\r\n', b'\r\nX-Admin: yes\r\n\r\n'))
def test_a_ticket_admits_only_the_request_that_it_was_made_for(t, old, new):
    at = Endpoint(ROUTED)
    with outside('lan'):
        t.add_origin(ROUTED, at.number).serve(Reply('Cache-Control: no-store'))
    near, far = two_hosts(t)
    with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as link:
        link.bind(('out', ETH_P_ALL))
        link.setblocking(False)
        packet = b''
        for path in PATHS:
            visit(t, near, at, path).expect(200)
            with contextlib.suppress(BlockingIOError):
                while b'Tpot-Member' not in packet or \
                        f'GET http://{at}/'.encode() not in packet:
                    packet = link.recv(65536)
                break
    head = packet[packet.index(b'GET http://'):]
    for text, status in (head, 200), (head.replace(old, new), 403):
        client = Visitor(t, PRIVATE_2, far.door)
        client.send(text)
        client.response(text.split()[0].decode()).expect(status)


@cases(OWN, 'router.test')
def test_a_member_is_not_asked_for_what_this_agent_refuses(t, name):
    server = add_server(t, OWN, Reply(FRESH))
    near, far = two_hosts(t)
    same({visit(t, near, Endpoint(name, server.at.number), path).status
          for path in PATHS}, {403})
    same((server.streams, far.stats()['cluster_served']), ([], 0))


def test_a_members_refusal_is_final(t):
    server = add_server(t, PUBLIC, Reply(FRESH))
    near, far = two_hosts(t)
    answers = [visit(t, near, server.at, path) for path in PATHS]
    same({(each.status, caches(each)[0]) for each in answers},
         {(200, near.name), (403, far.name)})
    same(len(server.requests), sum(each.status == 200 for each in answers))


def test_a_member_is_asked_only_for_a_confirmed_address(t):
    server = add_server(t, PUBLIC, Reply(FRESH))
    near, far = two_hosts(
        t, intercept={'ports': server.at.number, 'clients': ROUTED})

    def browse(host):
        for path in PATHS:
            client = Visitor(t, ROUTED, server.at)
            client.send(encode(f'GET {path} HTTP/1.1',
                               [f'Host: {host}:{server.at.number}']))
            same(caches(client.response().expect(200))[-1], near.name)
        return far.stats()['cluster_served']

    same(browse('lan.test'), 0)
    # That member refuses its own address, where the router lets clients go.
    assert browse('www.test')


def test_a_local_clients_loopback_is_this_hosts(t):
    t.serve(Reply(FRESH))
    near, far = two_hosts(t)
    same({get(t, near.port, path).status for path in PATHS}, {200})
    same(far.stats()['cluster_served'], 0)


def test_a_sibling_is_not_asked_for_what_this_agent_refuses(t):
    own, public = (add_server(t, host, Reply()) for host in (OWN, PUBLIC))
    icp = Endpoint(PRIVATE)
    with outside():
        sibling = socket.socket(type=socket.SOCK_DGRAM)
    t.cleanups.append(sibling.close)
    sibling.bind((icp.host, icp.number))
    sibling.settimeout(30)
    t.configure('icp', listen=Endpoint(OWN_PRIVATE), timeout='10ms',
                siblings=f'{PRIVATE}:3128:{icp.number}')
    open_proxy(t.main_agent)
    visit(t, t.agent, own.at).expect(403)
    visit(t, t.agent, public.at).expect(200)
    same(sibling.recv(2000)[24:-1].decode(), f'http://{public.at}/')


@cases(on_link=(PUBLIC, ON_LINK, False), by_name=(PUBLIC, 'lan.test', False),
       on_link_ipv6=(PUBLIC, ON_LINK_6, False), own=(PUBLIC, OWN, False),
       private=(PUBLIC, PRIVATE, False),
       private_from_private=(PRIVATE, PRIVATE_2, False),
       public=(PUBLIC, PUBLIC_2, True),
       beyond_a_link_with_no_gateway=(PUBLIC, BEYOND_PPP, True))
def test_a_linked_mirror_must_be_public(t, origin, name, is_asked):
    mirror = add_server(t, network.names.get(name, name), Shaped(BODY, FRESH))
    digest = base64.b64encode(hashlib.sha256(BODY).digest()).decode()
    server = add_server(t, origin, Shaped(
        BODY, FRESH, f'Repr-Digest: sha-256=:{digest}:',
        f'Link: <http://{Endpoint(name, mirror.at.number)}/>; rel=duplicate',
        rate=20e6))
    open_proxy(t.main_agent)
    visit(t, t.agent, server.at).expect(200, BODY)
    same(bool(mirror.streams), is_asked)


def made_up_list(holder):
    """An origin that sends any agent to that holder."""
    def field(name, data):
        return f'Tpot-Share: {name}={base64.b64encode(data).decode()}'

    address = (b'\4' + socket.inet_aton(holder.host) +
               holder.number.to_bytes(2, 'big'))
    digest = hashlib.blake2b(b'x', digest_size=16).digest()
    head = b'HTTP/1.1 200 OK\r\n\r\n'
    listing = ((1).to_bytes(8, 'big') + digest + b'\1' + address +
               len(head).to_bytes(2, 'big') + head + digest)
    return lambda request, stream: Reply(
        f'Spread: epoch=1, {request["Spread"]}', field('list', b'1'),
        field('hints', bytes(8) + address), status=300, body=listing)(
            request, stream)


@cases(by_default=(None, PUBLIC, False), private=(None, PRIVATE_2, False),
       unlisted=('10.0.0.0/8', PUBLIC, False),
       listed=(f'10.0.0.0/8, {PUBLIC}', PUBLIC, True))
def test_only_a_listed_site_is_told_or_believed(t, peers, origin, is_listed):
    holder = add_server(t, PRIVATE, Shaped(b'x'))
    server = add_server(t, origin, made_up_list(holder.at))
    t.configure('share', listen=Endpoint(OWN_PRIVATE), peers=peers)
    open_proxy(t.main_agent)
    response = visit(t, t.agent, server.at)
    same((bool(server.requests[0]['Tpot-Share']), bool(holder.streams),
          t.agent.stats()['share_hints']), (is_listed,) * 3)
    response.expect(200 if is_listed else 300)
    same(bool(t.agent.logged("add 'peers'")), not peers)

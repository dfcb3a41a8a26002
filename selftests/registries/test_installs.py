# SPDX-License-Identifier: GPL-2.0-or-later
"""Real clients install through two edges and a core, in every way in."""
import time

import pytest

from ..harness import Client, cases, same
from ..harness.network import ON_LINK, PUBLIC, ip, outside
from ..harness.wire import encode
from .hosts import Hosts
from .kinds import Apt, Images, Npm, Pip
from .offices import WAYS, Offices, check_installs

pytestmark = [pytest.mark.usefixtures('namespaces'), pytest.mark.heavy]


@cases(apt=Apt, pip=Pip, npm=Npm, skopeo=Images)
def test_the_second_office_costs_the_origin_no_body(t, kind):
    check_installs(t, kind)


def ask_mirror(path):
    with outside('pc1'):
        client = Client(3128, '10.11.0.1')
    client.send(encode(f'GET {path} HTTP/1.1', ['Host: cache']))
    response = client.response()
    client.close()
    return response


def test_the_mirror_takes_a_container_clients_namespace(t):
    hosts = Hosts(t, *Images.names, 'ghcr.io')
    for host in 'ghcr.io', *Images.names:
        hosts.add(f'{host}/v2/', host.encode())
    Offices(t, hosts, 'oci')
    for query, host in (('', Images.names[0]), ('?ns=ghcr.io', 'ghcr.io'),
                        ('?ns=docker.io', Images.names[0])):
        ask_mirror(f'/v2/{query}').expect(200, host.encode())
    ask_mirror(f'/v2/?ns={Images.names[1]}').expect(403)


@cases('unreachable', 'silent')
def test_apt_works_with_the_wan_down(t, fault):
    archive = Apt(t)
    archive.publish(['one', 'two'], lifetime=1)
    offices = Offices(t, archive.hosts, 'debian', {'rule offline': {
        'match': '*.debian.org/*/InRelease', 'stale-if-error': '7d'}})
    archive.install(offices.computer(1, 'proxy'), 'one')
    expires = time.monotonic() + 2
    for agent in t.agents[1:]:
        agent.config['agent']['connect-timeout'] = '1s'
        agent.reload()
    for server in archive.hosts.servers:
        server.stop()
    with outside():
        ip(f'address del {PUBLIC}/32 dev in\nroute add blackhole {PUBLIC}')
    if fault == 'unreachable':
        ip(f'route del 203.0.113.0/24 via {ON_LINK}\n'
           'route add unreachable 203.0.113.0/24')
    time.sleep(max(expires - time.monotonic(), 0))

    for way in WAYS:
        archive.install(offices.computer(1, way), 'one')
    other = ask_mirror(f'/{Apt.top}/pool/main/two_1+b1~rc1_all.deb')
    same(other.status // 100, 5, 'the class of a status')

# SPDX-License-Identifier: GPL-2.0-or-later
"""Agents and Squids that speak ICP."""
from ..harness import Port
from ..harness.programs import run_squid
from .common import add_proxy

SQUID_CONF = '''
http_port {http}
icp_port {icp}
udp_incoming_address 127.0.0.2
cache_peer 127.0.0.1 sibling {ours} {our_icp} no-digest no-netdb-exchange
icp_access allow all
icp_query_timeout 2000
minimum_direct_hops 0
minimum_direct_rtt 0
'''


def add_agent(t, name, siblings=None, **keys):
    icp = Port()
    agent = add_proxy(t, name, icp={'listen': icp, 'siblings': siblings,
                                    'timeout': '5s', **keys})
    agent.icp = icp
    agent.listed = f'{agent.port}:{icp.number}'
    return agent


def start_squid(t, agent):
    """It ignores datagrams from its own address, so it has another."""
    port, icp = Port(), Port()
    agent.config['icp']['siblings'] = f'127.0.0.2:{port.number}:{icp.number}'
    agent.start()
    run_squid(t, SQUID_CONF.format(
        http=f'{port}\nhttp_port 127.0.0.2:{port.number}', icp=icp.number,
        ours=agent.port.number, our_icp=agent.icp.number), port)
    return port

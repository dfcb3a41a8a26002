# SPDX-License-Identifier: GPL-2.0-or-later
"""Two offices behind harness.network's router, which is the core.

    pc1 10.11.0.2 -- edge1 10.21.0.2 --+
                                       +-- core (here) -- hosts (outside)
    pc2 10.12.0.2 -- edge2 10.22.0.2 --+
"""
import os
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

from ..harness import network, same
from ..harness.fleet import Fleet
from ..harness.network import ip, outside
from .hosts import SYSTEM_PATH

WAYS = ['intercepted', 'proxy', 'mirror']


def add_dns(place):
    """Gives another namespace the test's DNS."""
    with outside(place):
        ip('link set lo up')
        sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind(('127.0.0.1', 53))
    threading.Thread(target=network.answer_queries, args=(sock,),
                     daemon=True).start()


def add_namespace(name):
    network.unshare(network.CLONE_NEWNET)
    network.namespaces[name] = os.open('/proc/thread-self/ns/net', os.O_RDONLY)
    Path('/proc/sys/net/ipv4/ip_forward').write_text('1')
    add_dns(name)


def add_below(router, name, net):
    """A new namespace at NET.2, whose router is NET.1."""
    add_namespace(name)
    place = f'/proc/{os.getpid()}/fd/{network.namespaces[name]}'
    with outside(router):
        ip(f'link add {name} index {100 + len(network.namespaces)} type veth '
           f'peer name wan netns {place}\n'
           f'address add {net}.1/24 dev {name}\nlink set {name} up')
    with outside(name):
        ip(f'address add {net}.2/24 dev wan\nlink set wan up\n'
           f'route add default via {net}.1')


class Computer:
    """One that has never installed anything. It finds the cache at .cache in
    its way, and trusts the authorities in .bundle."""

    def __init__(self, t, place, cache, way, *authorities):
        self.place, self.cache, self.way = place, cache, way
        self.authorities = authorities
        self.home = Path(tempfile.mkdtemp(dir=t.directory))
        self.bundle = self.write(
            'bundle.pem', ''.join(each.text for each in authorities))
        self.environment = {
            'HOME': self.home, 'TMPDIR': self.home, 'LC_ALL': 'C.UTF-8',
            'PATH': f'{SYSTEM_PATH}:{os.environ["PATH"]}'}
        if way == 'proxy':
            self.environment.update(http_proxy=f'http://{cache}',
                                    https_proxy=f'http://{cache}')

    def write(self, name, text):
        (self.home / name).parent.mkdir(parents=True, exist_ok=True)
        (self.home / name).write_text(text)
        return self.home / name

    def url(self, url):
        """What to give a client for that."""
        if self.way != 'mirror':
            return url
        return f'http://{self.cache}/{url.partition("://")[2]}'

    def run(self, *command, **environment):
        with outside(self.place):
            done = subprocess.run(
                command, env={**self.environment, **environment},
                cwd=self.home, stdin=subprocess.DEVNULL, text=True,
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=300)
        same(done.returncode, 0, f'exit status of {command[0]}, {self.way} '
             f'({done.stdout[-3000:]})')


class Offices:
    def __init__(self, t, hosts, profile, more=None):
        """more has further sections for each agent."""
        self.t, self.hosts, self.profile = t, hosts, profile
        self.fleet, self.more = Fleet(t.directory), more or {}
        for n in 1, 2:
            add_below('here', f'edge{n}', f'10.2{n}.0')
            add_below(f'edge{n}', f'pc{n}', f'10.1{n}.0')
            ip(f'route add 10.1{n}.0.0/24 via 10.2{n}.0.2')
        self.add_agent('core', '10.21.0.2, 10.22.0.2', parent=profile).start()
        for n in 1, 2:
            edge = self.add_agent(f'edge{n}', f'10.1{n}.0.2', decrypt=profile)
            edge.config['proxy'] = {'listen': f'10.1{n}.0.1:3128',
                                    'clients': f'10.1{n}.0.2'}
            with outside(f'edge{n}'):
                edge.start()

    def add_agent(self, name, clients, **grants):
        agent = self.t.add_agent(name, None, None)
        del agent.config['site *']
        agent.config['agent'].update(
            workers=1, identity=self.fleet.issue(name, **grants))
        agent.config['cache']['profiles'] = self.profile
        agent.config.update(self.more, intercept={'clients': clients},
                            https={'origin-ca': self.hosts.authority})
        agent.environment['SSL_CERT_FILE'] = '/dev/null'
        return agent

    def computer(self, office, way):
        """A client of the mirror does not trust the fleet."""
        trusted = [self.hosts.authority] + [self.fleet.ca] * (way != 'mirror')
        return Computer(self.t, f'pc{office}', f'10.1{office}.0.1:3128', way,
                        *trusted)


def check_installs(t, kind):
    """In each way, the first office installs a new package. The second then
    installs it in the next way, which must cost the origin no body."""
    registry = kind(t)
    hosts, packages = registry.hosts, ['one', 'two', 'three']
    registry.publish(packages)
    offices = Offices(t, hosts, kind.profile)
    for n, package in enumerate(packages):
        for office in 1, 2:
            way, asked = WAYS[(n + office - 1) % 3], set(hosts.requests)
            hosts.bodies.clear()
            registry.install(offices.computer(office, way), package)
            same(bool(hosts.bodies), office == 1,
                 f'whether office {office}, {way}, cost {hosts.bodies}')
            for request in set(hosts.requests) - asked:
                hops = [member.split()[1]
                        for member in (request['Via'] or '- -').split(',')]
                assert hops == [f'edge{office}', 'core'] or \
                    request['Host'] in registry.closed, f'{way}: {request}'

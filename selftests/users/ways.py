# SPDX-License-Identifier: GPL-2.0-or-later
"""The ways from a user on harness.network's LAN to the origin outside."""
from ..harness import eventually, network, released
from ..harness.network import PUBLIC, ROUTED, Endpoint

HOST = 'site.test'
ROUTER = '10.1.0.1'
ADDRESSES = [ROUTED, '10.1.0.3', '10.1.0.4']


def set_up_network():
    network.names[HOST] = PUBLIC
    with network.outside('lan'):
        network.ip('\n'.join(f'address add {address}/24 dev in'
                             for address in ADDRESSES[1:]))


class Way:
    """Users come in at any of the doors, and the operator at the first agent.
    """
    is_proxy = False
    is_published = False
    tells_address = True
    has_released_cache = False

    def __init__(self, t, origin):
        self.t, self.origin = t, origin
        self.host = HOST
        self.agents, self.doors = [], []
        self.build()
        for agent in reversed(self.agents):
            agent.start()
        self.settle()

    def add(self, backend=None):
        """A site if it has a backend, and else a forward proxy."""
        door = Endpoint(ROUTER)
        agent = self.t.add_agent(f'a{len(self.t.agents)}', door, backend)
        agent.door = door
        agent.config['cache'].update(directory=agent.directory / 'disk',
                                     disk='256M')
        if not backend:
            del agent.config['site *']
            agent.config['proxy'] = {'listen': f'{door}, 127.0.0.1:'
                                     f'{door.number}', 'clients': '0.0.0.0/0'}
            self.host = f'{HOST}:{self.origin.number}'
            self.is_proxy, self.tells_address = True, False
        agent.config['rule packages'] = {**released.RULE,
                                         'match': f'{self.host}/pkg/*'}
        self.agents.insert(0, agent)
        return agent

    def url(self, path):
        return self.t.url(path, self.host)

    def settle(self):
        pass

    def is_told(self, door):
        """Does a removal reach the agent at that door?"""
        return True

    def remove(self, page):
        self.agents[0].control('purge', urls=[self.url(page.path)])

    def restart(self, dice):
        agent = dice.choice(self.agents)
        dice.choice([agent.stop, agent.kill])()
        self.damage(agent)
        agent.start()
        self.settle()

    def damage(self, agent):
        pass


class ForwardProxy(Way):
    def build(self):
        self.doors = [self.add().door]

    def damage(self, agent):
        (agent.directory / 'disk/removals').unlink()


class ReverseProxy(Way):
    has_released_cache = True

    def build(self):
        self.doors = [self.add(self.origin).door]
        released.install(self.agents[0])


class Interception(Way):
    def build(self):
        agent = self.add()
        agent.config['intercept'] = {'ports': self.origin.number,
                                     'clients': '10.1.0.0/24'}
        self.is_proxy = False
        self.doors = [self.origin]


class Chain(Way):
    def build(self):
        core = self.add(self.origin)
        self.doors = [self.add(core.door).door, core.door]

    def is_told(self, door):
        return door is self.doors[0]


class Cluster(Way):
    def backend(self):
        return None

    def build(self):
        secret = self.t.directory / 'secret'
        secret.touch(0o600)
        secret.write_text('sixteen bytes or more')
        self.doors = [self.add(self.backend()).door for _ in range(3)]
        self.members = [Endpoint('127.0.0.1') for _ in self.agents]
        for agent, member in zip(self.agents, self.members):
            agent.config['cluster'] = {
                'listen': member, 'secret-file': secret, 'local-copies': 3,
                'members': ', '.join(map(str, self.members))}

    def settle(self):
        for agent in self.agents:
            eventually(lambda: all(
                agent.stats()[f'cluster_member_up[{member}]']
                for member in self.members), 'the members to meet')


class SiteCluster(Cluster):
    def backend(self):
        return self.origin


class Published(Way):
    is_published = True

    def build(self):
        self.root = self.add(self.origin)
        self.root.config['site *'].update(publish='yes', static='/static/')
        core = self.add(self.root.door)
        self.doors = [self.add(core.door).door, core.door, self.root.door]
        for agent, mechanism in zip(self.agents,
                                    ['invalidate', 'replicate', 'auto']):
            agent.config['spread'] = {'mechanism': mechanism, 'lease': '500ms'}
            del agent.config['rule packages']

    def remove(self, page):
        self.root.control('publish', wait=True, urls=[self.url(page.path)])


WAYS = {'forward_proxy': ForwardProxy, 'reverse_proxy': ReverseProxy,
        'interception': Interception, 'chain': Chain, 'cluster': Cluster,
        'site_cluster': SiteCluster, 'published': Published}

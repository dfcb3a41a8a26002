# SPDX-License-Identifier: GPL-2.0-or-later
"""A publisher with agents below it, in a Scene."""
import signal
import time

from .agent import Port
from .check import eventually, same
from .replies import FRESH, Resource
from .transport import PROTOCOL, SCHEME
from .wire import Client, encode

HOST = 'site.test'


def url(path='/'):
    return f'{SCHEME}://{HOST}{path}'


class Files:
    """A backend whose ETag never changes, and which says max-age=3600."""

    def __init__(self):
        self.files = {}

    def put(self, path, body, *fields, etag='"same"'):
        self.files[path] = Resource(body, FRESH, *fields, etag=etag)

    def __call__(self, request, stream):
        self.files[request.target](request, stream)


class Tree:
    """By default everything is subscribed to at its first request."""

    def __init__(self, t, lease='10s', mechanism='invalidate', **site):
        self.t = t
        self.mechanism = mechanism
        self.has_aliases = False
        self.files = Files()
        t.serve(self.files)
        self.root = self.make('root', t.backend)
        self.root.config['site *'].update(publish='yes', **site)
        self.root.config['spread']['lease'] = lease

    def make(self, name, backend):
        port = Port()
        agent = self.t.add_agent(name, port, backend)
        agent.port = port
        agent.config['spread'] = {'mechanism': self.mechanism}
        return agent

    def add(self, name, parent, **sections):
        """parent is an agent, which is started if need be, or a port."""
        if hasattr(parent, 'port'):
            if not parent.process:
                parent.start()
            parent = parent.port
        agent = self.make(name, parent)
        # Given a name, a parent proves that it is of the fleet. Else it shows
        # the site's certificate, and is sent the client's Host.
        if self.t.is_https and not self.has_aliases:
            agent.config['site *']['backend-name'] = HOST
        for section, keys in sections.items():
            agent.config.setdefault(section, {}).update(keys)
        return agent.start()

    def chain(self, *names):
        agents = [self.root]
        for name in names:
            agents.append(self.add(name, agents[-1]))
        return agents[1:]

    def connect(self, agent, host=HOST, protocol=PROTOCOL):
        client = Client(agent.port.number, transcript=self.t.transcript,
                        protocol=protocol)
        self.t.clients.append(client)
        return client.open(host)

    def begin(self, agent, path='/', *fields, method='GET', host=HOST):
        is_channel = path == '/.well-known/spread'
        client = self.connect(agent, host,
                              'tpot/1' if is_channel else PROTOCOL)
        client.send(encode(f'{method} {path} HTTP/1.1',
                           [f'Host: {host}', *fields]))
        return client

    def get(self, agent, path='/', *fields, method='GET', host=HOST):
        client = self.begin(agent, path, *fields, method=method, host=host)
        try:
            return client.response(method)
        finally:
            client.close()

    def get_each(self, agent, paths):
        """On one connection, which is much quicker over TLS."""
        client = self.connect(agent)
        for path in paths:
            client.send(encode(f'GET {path} HTTP/1.1', [f'Host: {HOST}']))
            client.response()
        client.close()

    def covered(self, agent, path='/', *fields, **options):
        """Asks until the agent answers by itself; returns that answer."""
        def hit():
            response = self.get(agent, path, *fields, **options)
            return 'hit' in response.cache_status and response
        return eventually(hit, f'{path} to be covered')

    def fetches(self):
        """How many bodies the backend was asked for. Validations don't count:
        a publisher makes one if it finds its node being written to."""
        return sum(not r['If-None-Match'] for r in self.t.origin.requests)

    def publish(self, *paths, **selection):
        """Returns how many seconds the wait took."""
        if paths:
            selection['urls'] = [url(path) for path in paths]
        began = time.monotonic()
        result = self.root.control('publish', wait=True, **selection)
        same(result['waited'], True)
        return time.monotonic() - began

    def outwait_start(self):
        """A publisher's first wait lasts a lease."""
        self.publish('/nothing')


def site_of(agent):
    sites = agent.control('subscriptions')
    return sites[0] if sites else {'parents': [], 'children': []}


def subscribed(agent):
    """How many subscriptions each of its children has."""
    return [child['subscriptions'] for child in site_of(agent)['children']]


def pause(agent):
    agent.process.send_signal(signal.SIGSTOP)
    eventually(lambda: all(
        ') T ' in (task / 'stat').read_text()
        for task in agent.proc('task').iterdir()), 'the agent to pause')


def resume(agent):
    agent.process.send_signal(signal.SIGCONT)

# SPDX-License-Identifier: GPL-2.0-or-later
"""What these tests share, beside the HTTP tests' harness."""
import threading
import time

from ..harness import Client, Port, eventually
from ..harness.replies import Resource
from ..harness.wire import encode


def add_proxy(t, name, **sections):
    """An agent that is both kinds of proxy for the origin, not yet started."""
    site = Port()
    agent = t.add_agent(name, site, t.host)
    agent.site, agent.port = site, Port()
    agent.config['proxy'] = {'listen': agent.port}
    for section, keys in sections.items():
        agent.config.setdefault(section, {}).update(keys)
    return agent


def begin(t, port, path, *fields, method='GET', as_proxy=True):
    client = Client(port.number, transcript=t.transcript)
    target = t.url(path) if as_proxy else path
    client.send(encode(f'{method} {target} HTTP/1.1',
                       [f'Host: {t.host}', *fields]))
    return client


def get(t, port, path, *fields, method='GET', as_proxy=True):
    client = begin(t, port, path, *fields, method=method, as_proxy=as_proxy)
    try:
        return client.response(method)
    finally:
        client.close()


def caches(response):
    """The names in Cache-Status, from the origin's end."""
    return [member.split(';')[0].strip()
            for member in response['Cache-Status'].split(',')]


def total(agents, counter):
    return sum(agent.stats()[counter] for agent in agents if agent.process)


class Cluster:
    def __init__(self, t, size, **keys):
        self.t = t
        self.secret = t.directory / 'secret'
        self.secret.write_text('sixteen bytes or more\n')
        self.secret.chmod(0o600)
        self.keys = {key.replace('_', '-'): keys[key] for key in keys}
        self.members = []
        for _ in range(size):
            self.add()

    def add(self):
        member = add_proxy(self.t, f'm{len(self.members)}')
        member.name, member.door = f'm{len(self.members)}', Port()
        member.config['agent']['workers'] = 1
        member.config['cluster'] = {'listen': member.door,
                                    'secret-file': self.secret, **self.keys}
        self.members.append(member)
        return member

    def start(self, weights=()):
        """Starts or reloads each member with the whole list."""
        listed = [str(member.door) for member in self.members]
        for i, weight in enumerate(weights):
            listed[i] += f'*{weight}'
        for member in self.members:
            member.config['cluster']['members'] = ', '.join(listed)
            member.reload() if member.process else member.start()
        self.settle()
        return self

    def settle(self):
        """Waits until each running member knows which others run."""
        running = [member for member in self.members if member.process]
        wanted = {f'cluster_member_up[{member.door}]': member in running
                  for member in self.members}
        for member in running:
            eventually(lambda: wanted.items() <= member.stats().items(),
                       f'{member.name} to see the others')

    def named(self, name):
        return self.members[int(name[1:])]

    def owner(self, path):
        """Fetches it, if nobody has."""
        asked = next(member for member in self.members if member.process)
        return self.named(caches(get(self.t, asked.port, path))[0])

    def others(self, *members):
        return [member for member in self.members if member not in members]


class Shaped(Resource):
    """A file that is sent at a rate in bytes a second, or at a shared one."""

    class Pace:
        def __init__(self, rate):
            self.rate, self.free_at, self.lock = rate, 0, threading.Lock()

        def wait(self, size):
            with self.lock:
                start = max(self.free_at, time.monotonic() - 0.02)
                self.free_at = due = start + size / self.rate
            time.sleep(max(due - time.monotonic(), 0))

    def __init__(self, body, *fields, rate=None, **options):
        super().__init__(body, *fields, **options)
        self.paces = [Shaped.Pace(rate)] if rate else []
        self.after = None  # so many bytes, and then this is called
        self.fault = None

    def __call__(self, request, stream):
        reply = self.reply(request)
        body = memoryview(reply.body or b'')
        stream.send(reply.head(len(body)))
        if request.method == 'HEAD':
            return
        for at in range(0, len(body), 16384):
            if self.after is not None and self.sent >= self.after:
                self.fault(stream)
            for pace in self.paces:
                pace.wait(len(body[at:at + 16384]))
            stream.send(body[at:at + 16384])
            self.sent += len(body[at:at + 16384])

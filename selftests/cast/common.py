# SPDX-License-Identifier: GPL-2.0-or-later
"""What these tests share, beside the HTTP tests' harness."""
import socket
import struct
import subprocess
import threading

from ..harness import MIB, Client, Port, eventually, same
from ..harness.agent import BUILD
from ..harness.tree import Tree
from ..harness.wire import encode

ports = []


def group():
    """One that no other test uses."""
    ports.append(Port())
    number = ports[-1].number
    return f'232.1.{number >> 8}.{number & 255}:{number}'


def under_weather(agent):
    agent.environment.update(LD_PRELOAD=str(BUILD / 'selftests/weather.so'),
                             WEATHER=str(agent.directory / 'weather'),
                             ASAN_OPTIONS='verify_asan_link_order=0')
    return agent


def set_weather(agent, lost, repeated=0, late=0):
    """In percent of what it hears from groups."""
    (agent.directory / 'next').write_text(f'{lost} {repeated} {late}\n')
    (agent.directory / 'next').rename(agent.directory / 'weather')


class Fleet(Tree):
    def __init__(self, t, lease='2s', mechanism='replicate', **keys):
        super().__init__(t, lease, mechanism)
        self.keys = {'source': '127.0.0.1', **keys}
        self.files.put('/', b'old')
        self.root.config['multicast'] = {'group': group(), **self.keys}
        self.root.start()

    def make(self, name, backend):
        agent = under_weather(super().make(name, backend))
        agent.config['agent']['workers'] = 1
        return agent

    def muster(self, count, **sections):
        """Returns children that are subscribed to / and hear the group."""
        children = [self.add(f'c{i}', self.root, **sections)
                    for i in range(count)]
        for child in children:
            self.covered(child)
        self.await_listeners(0 if sections else count)
        return children

    def await_listeners(self, count):
        eventually(lambda: self.root.stats()['multicast_listeners'] == count,
                   f'{count} listeners')

    def replace(self, body, children):
        """Returns the bytes that it took to bring that to the children."""
        def sent():
            stats = self.root.stats()
            return sum(stats[name] for name in (
                'cast_bytes_sent', 'channel_bytes_sent', 'client_bytes'))

        counts = [child.stats()['replicas_received'] for child in children]
        before = sent()
        self.files.put('/', body)
        self.publish('/')
        for child, count in zip(children, counts):
            eventually(lambda: child.stats()['replicas_received'] > count,
                       'the replica')
            assert 'hit' in self.get(child).expect(200, body).cache_status
        return sent() - before


def keygen(path):
    return subprocess.run([BUILD / 'tpotctl', 'keygen', path],
                          capture_output=True, text=True)


class Feed:
    """The master fronts the origin, so that it may fetch from loopback."""

    def __init__(self, t, **keys):
        self.t, self.group, self.reports = t, group(), Port()
        self.key = t.directory / 'feed.key'
        same(keygen(self.key).returncode, 0)
        self.master = t.add_agent('master', Port(), t.host)
        self.master.config['broadcast'] = {
            'group': self.group, 'role': 'master', 'master': self.reports,
            'key-file': self.key, **keys}

    def receiver(self, is_one_way=False, cache=None, is_sheltered=False,
                 **keys):
        agent = self.t.add_agent('receiver', Port(), None)
        if not is_sheltered:
            under_weather(agent)
        agent.port = Port()
        del agent.config['site *']
        agent.config['cache'].update(cache or {})
        agent.config['proxy'] = {'listen': agent.port}
        agent.config['broadcast'] = {
            'group': self.group, 'key-file': f'{self.key}.pub', **keys,
            **({'source': '127.0.0.1'} if is_one_way else
               {'master': self.reports})}
        return agent.start()

    def send(self, *paths):
        if not self.master.process:
            self.master.start()
        return self.master.tpotctl('broadcast', *map(self.t.url, paths))

    def get(self, agent, path='/', *fields, host=None):
        host, client = host or self.t.host, Client(agent.port.number)
        client.send(encode(f'GET http://{host}{path} HTTP/1.1',
                           [f'Host: {host}', *fields]))
        try:
            return client.response()
        finally:
            client.close()

    def socket(self):
        """On the group, from the master's address."""
        address, port = self.group.split(':')
        sock = socket.socket(type=socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF,
                        socket.inet_aton('127.0.0.1'))
        self.t.cleanups.append(sock.close)
        return sock, (address, int(port))

    def record(self, *paths):
        sock, address = self.socket()
        sock.bind(address)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * MIB)
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                        socket.inet_aton(address[0]) +
                        socket.inet_aton('127.0.0.1'))
        packets = []

        def listen():
            while data := sock.recv(65536):
                packets.append(data)
        threading.Thread(target=listen, daemon=True).start()
        sent = self.master.process and self.master.stats()['cast_bytes_sent']
        self.send(*paths)
        sent = self.master.stats()['cast_bytes_sent'] - (sent or 0)
        eventually(lambda: sum(len(data) + 28 for data in packets) == sent,
                   'the recording')
        return list(packets)

    def play(self, packets, agent):
        """Returns once the agent has heard them all."""
        sock, address = self.socket()
        for at in range(0, len(packets), 50):
            wanted = agent.stats()['cast_bytes_received']
            for packet in packets[at:at + 50]:
                wanted += sock.sendto(packet, address)
            await_count(agent, 'cast_bytes_received', wanted)

    def report(self, *urls, source='127.0.0.1'):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind((source, 0))
            sock.sendto(b'tpr1' + b''.join(
                struct.pack('!H', len(url)) + url.encode() + b'\0\0'
                for url in urls), ('127.0.0.1', self.reports.number))


def await_count(agent, counter, count=1):
    eventually(lambda: agent.stats()[counter] >= count, f'{count} {counter}')

# SPDX-License-Identifier: GPL-2.0-or-later
"""A changed file costs each link about what has changed."""
import base64
import contextlib
import http.client
import os
import re
import socket
import struct
import threading
import time

import pytest

from ..harness import (FRESH, KIB, MIB, Gate, Port, Reply, Resource, cases,
                       eventually, noise, same, within)
from ..harness.programs import start_nginx, start_squid
from ..harness.tree import HOST, Tree, url

LINK = ('upstream_bytes', 'upstream_bytes_sent', 'channel_bytes_received',
        'channel_bytes_sent')


def edit(body, places=1, removes=True, adds=True, seed=1):
    """Changes 1% of it."""
    length = max(len(body) // 100 // places, 1)
    new = noise(length * places, seed)
    parts, done = [], 0
    for place in range(places):
        at = (2 * place + 1) * len(body) // (2 * places)
        parts += [body[done:at], new[place * length:][:length * adds]]
        done = at + length * removes
    return b''.join([*parts, body[done:]])


def edits(places):
    return {
        'overwritten': lambda body: edit(body, seed=1),
        'inserted': lambda body: edit(body, removes=False, seed=2),
        'deleted': lambda body: edit(body, adds=False),
        'appended': lambda body: body + noise(len(body) // 100, 3),
        'scattered': lambda body: edit(body, places, seed=4),
        'scattered insertions':
            lambda body: edit(body, places + 1, removes=False, seed=5),
        'scattered deletions': lambda body: edit(body, places - 1, adds=False),
    }


def spent(agent):
    stats = agent.stats()
    return sum(stats[name] for name in LINK)


@contextlib.contextmanager
def costing(agents, limit, what='bytes'):
    """Counts both ways, on each agent's upstream link and its channels."""
    before = [spent(agent) for agent in agents]
    yield
    for agent, start in zip(agents, before):
        within(spent(agent) - start, 0, limit, what)


class Site(Tree):
    """One file, at a publisher with a parent and an edge below it."""

    def __init__(self, t, body, mechanism='invalidate', disk=None,
                 memory='128M'):
        super().__init__(t, '1s', mechanism)
        self.disk, self.memory, self.version = disk, memory, 0
        self.set_cache(self.root)
        self.put(body)

    def set_cache(self, agent):
        agent.config['cache']['memory'] = self.memory
        if self.disk:
            agent.config['cache'].update(directory=agent.directory / 'cache',
                                         disk=self.disk)

    def make(self, name, backend):
        agent = super().make(name, backend)
        if name != 'root':
            self.set_cache(agent)
        return agent

    def grow(self, *names):
        self.agents = self.chain(*names or ('parent', 'edge'))
        self.edge = self.agents[-1]
        if self.mechanism != 'validate':
            self.covered(self.edge)
        self.check()
        return self

    def put(self, body):
        self.body = body
        self.version += 1
        self.files.put('/', body, etag=f'"{self.version}"')

    def change(self, body):
        replicas = self.edge.stats()['replicas_received']
        self.put(body)
        self.publish('/')
        if self.mechanism == 'replicate':
            eventually(lambda: self.edge.stats()['replicas_received'] >
                       replicas, 'a replica')

    def check(self):
        response = self.get(self.edge).expect(200, self.body)
        same(response['ETag'], f'"{self.version}"')
        same(response['Cache-Control'], 'max-age=3600')
        same(response['Tpot-Delta'], None)

    def check_edits(self, places, prepare=lambda: None):
        for name, change in edits(places).items():
            prepare()
            with costing(self.agents, len(self.body) // 20, name):
                self.change(change(self.body))
                self.check()
        for agent in self.agents:
            same(agent.stats()['deltas_failed'], 0, 'failed deltas')
        assert not any(r['Tpot-Delta'] for r in self.t.origin.requests)

    def empty_publisher(self):
        self.root.control('purge', urls=[url()])


@cases(small=(64 * KIB, 100, 'invalidate', None),
       validated=(300 * KIB, 1000, 'validate', None),
       on_disk=(5 * MIB, 5000, 'invalidate', '256M'),
       replicated=(300 * KIB, 100, 'replicate', None))
def test_one_percent_costs_under_five(t, size, places, mechanism, disk):
    site = Site(t, noise(size), mechanism, disk, '1M' if disk else '128M')
    site.grow().check_edits(places)
    if mechanism != 'replicate':
        stats = site.edge.stats()
        same(stats['deltas_received'], len(edits(1)))
        within(stats['delta_bytes_saved'] / len(edits(1)), 0.9 * size, size)


def test_text_that_repeats_itself(t):
    lines = (b'{"status": "accepted", "region": "europe-west", "id": %d}\n' %
             (i * 7919 % 10007) for i in range(30000))
    Site(t, b''.join(lines)).grow('edge').check_edits(300)


@cases('invalidate', 'replicate')
def test_publisher_that_lacks_the_old_version(t, mechanism):
    site = Site(t, noise(2 * MIB), mechanism).grow()
    site.check_edits(20, site.empty_publisher)
    same(site.agents[0].stats()['delta_signatures'], len(edits(1)))
    same(site.edge.stats()['delta_signatures'], 0)


def test_file_that_is_larger_than_the_publishers_cache(t):
    """The publisher's outline does, where a signature would cost 6%."""
    site = Site(t, noise(24 * MIB))
    site.root.config['cache']['memory'] = '8M'
    site.grow('edge')
    for seed, removes in (1, True), (2, False), (3, True):
        with costing(site.agents, len(site.body) // 20):
            site.change(edit(site.body, 300, removes, seed=seed))
            if seed == 3:
                site.get(site.edge, '/', 'Range: bytes=9000000-9999999'
                         ).expect(206, site.body[9000000:10000000])
            else:
                site.check()
    stats = site.edge.stats()
    same([stats['delta_signatures'], stats['deltas_failed']], [0, 0])


def test_old_version_is_found_on_disk_after_restarts(t):
    site = Site(t, noise(3 * MIB), disk='64M').grow()
    site.put(edit(site.body, 1000))
    for agent in site.root, *site.agents:
        agent.stop()
        agent.start()
    with costing(site.agents, 3 * MIB // 20):
        site.check()


def test_replica_for_a_copy_on_disk(t):
    site = Site(t, noise(3 * MIB), 'replicate', '64M', '1M').grow()
    with costing(site.agents, 3 * MIB // 20):
        site.change(edit(site.body, 1000))
        site.check()
    same(site.edge.stats()['deltas_received'], 0, 'fetches')


def test_child_that_is_several_versions_behind(t):
    site = Site(t, noise(MIB)).grow()
    with costing([site.edge], MIB // 20):
        for seed in 1, 2, 3:
            site.change(edit(site.body, 100 + seed, seed=seed))
            site.get(site.agents[0]).expect(200, site.body)
        site.check()


@cases(with_the_old_version=False, without=True)
def test_different_file_costs_hardly_more_than_its_size(t, is_emptied):
    site = Site(t, noise(2 * MIB)).grow()
    if is_emptied:
        site.empty_publisher()
    with costing(site.agents, 2 * MIB * 1.02):
        site.change(noise(2 * MIB, 1))
        site.check()


def test_body_of_unknown_length(t):
    site = Site(t, noise(MIB)).grow()
    for seed in 1, 2:
        body = edit(site.body, 10, seed=seed)
        t.serve(Reply(FRESH, body=body, framing='chunked'))
        site.publish('/')
        with costing(site.agents, MIB // 20):
            site.get(site.edge).expect(200, body)


def test_clients_that_arrive_meanwhile_share_the_transfer(t):
    site = Site(t, noise(12 * MIB)).grow()
    body, gate = edit(site.body, 100), Gate()
    t.serve(Reply(FRESH, 'ETag: "2"', body=body, gate=gate))
    site.publish('/')
    with costing(site.agents, len(body) // 50):
        clients = [site.begin(site.edge)]
        gate.wait()
        clients += [site.begin(site.edge),
                    site.begin(site.edge, '/', 'Range: bytes=5-2000000')]
        t.settle(*clients)
        t.serve(Resource(body, FRESH, etag='"2"'))
        gate.open()
        clients.pop().response().expect(206, body[5:2000001])
        other = threading.Thread(target=clients.pop().response)
        other.start()
        clients.pop().response().expect(200, body)
        other.join()


def test_file_that_is_asked_for_in_ranges(t):
    site = Site(t, noise(6 * MIB)).grow()
    with costing(site.agents, 6 * MIB // 20):
        site.change(edit(site.body, 3, removes=False))
        for start in 4 * MIB + 1, 0, 2 * MIB:
            site.get(site.edge, '/', f'Range: bytes={start}-{start + MIB}'
                     ).expect(206, site.body[start:start + MIB + 1])
        site.check()


def test_base_that_is_being_evicted(t):
    site = Site(t, noise(12 * MIB), 'validate', memory='8M').grow()
    for seed in 1, 2:
        site.change(edit(site.body, 10, seed=seed))
        site.check()


def test_dynamic_page_outlasts_the_loss_of_its_base(t):
    """A second request might not bring the same page."""
    site, gate = Site(t, noise(MIB), 'validate', memory='8M'), Gate()
    site.root.config['cache']['memory'] = '128M'
    site.grow('edge')
    page = edit(site.body, 10, removes=False)
    site.files.files['/'] = Reply(FRESH, body=page, gate=gate,
                                  gate_at=MIB // 2)
    site.publish('/')
    client = site.begin(site.edge)
    head = client.head().expect(200)
    site.put(edit(site.body, 10, seed=2))
    for number in range(100):
        site.files.put(f'/{number}', noise(256 * KIB))
        site.get_each(site.edge, [f'/{number}'] * 3)
    gate.open()
    same(client.body(head), page)
    same(site.edge.stats()['deltas_received'], 1)


class Damager:
    """Stands before a parent, and spoils the first delta that has marker."""

    def __init__(self, t, parent, marker, is_cut):
        self.parent, self.marker, self.is_cut = parent, marker, is_cut
        self.port = Port()
        self.listener = socket.create_server(('127.0.0.1', self.port.number))
        t.cleanups.append(self.listener.close)
        t.cleanups.insert(0, lambda: self.listener.shutdown(socket.SHUT_RD))
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection(('127.0.0.1',
                                                self.parent.port.number))
                for ends in (near, far), (far, near):
                    threading.Thread(target=self.carry, args=ends,
                                     daemon=True).start()

    def carry(self, source, sink):
        with source, contextlib.suppress(OSError):
            while data := source.recv(MIB):
                if self.marker and (found := re.search(self.marker, data)):
                    self.marker = None
                    if self.is_cut:
                        break
                    data = data.replace(found[0], found[0].lower())
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)


@cases(at_the_start=(0, False, True), at_the_end=(2 * MIB, False, True),
       cut=(MIB + 5, True, True), with_no_etag=(MIB, False, False))
def test_damaged_delta_costs_the_client_nothing(t, at, is_cut, has_etag):
    tree, old = Tree(t, '1s'), noise(2 * MIB)
    tree.files.put('/', old, etag='"1"' if has_etag else None)
    damager = Damager(t, tree.root.start(), b'MARKED', is_cut)
    edge = tree.add('edge', str(damager.port))
    tree.covered(edge).expect(200, old)
    new = old[:at] + b'MARKED' * 10 + old[at:]
    tree.files.put('/', new, etag='"2"' if has_etag else None)
    tree.publish('/')
    with costing([edge], len(new) - at * has_etag + 300 * KIB):
        tree.get(edge).expect(200, new)
    same(edge.stats()['deltas_failed'], 1)
    tree.covered(edge).expect(200, new)


def test_busy_parent_sends_the_plain_body(t):
    site, gate = Site(t, noise(2 * MIB)).grow('edge'), Gate()
    site.files.files['/slow'] = Reply(FRESH, body=site.body, gate=gate,
                                      gate_at=KIB)
    counters, begun = ('deltas_sent', 'deltas_busy'), 0
    # The first kind takes the most memory, and the second what is left.
    for block, count in (512 * KIB, 25), (KIB, 4):
        signature = base64.b64encode(struct.pack('>QQI7x', 5, 0, block))
        for _ in range(count):
            site.begin(site.root, '/slow', 'Spread: nonce=1',
                       f'Tpot-Delta: signature={signature.decode()}')
            gate.wait()
        begun += count
        eventually(lambda: sum(map(site.root.stats().get, counters)) == begun,
                   'the deltas to start')
    site.change(edit(site.body))
    site.check()
    same(site.edge.stats()['deltas_received'], 0)
    gate.open()


def test_squid_between_agents_gets_whole_bodies(t):
    site = Site(t, noise(100 * KIB))
    site.edge = site.add('edge', start_squid(t, site.root.start().port))
    site.check()
    site.change(edit(site.body))
    site.check()
    same(site.root.stats()['deltas_sent'], 0)


def test_origin_is_never_asked_for_a_delta(t):
    for version in 1, 2:
        body = noise(100 * KIB, version)
        t.serve(Resource(body, 'Cache-Control: no-cache', etag=f'"{version}"'))
        same(t.miss().expect(200, body).upstream[0]['Tpot-Delta'], None)


def test_anothers_page_is_no_base(t):
    """A child with the same bytes learns nothing of what others have had."""
    tree, pages = Tree(t, '1s'), [noise(30 * KIB)]
    t.serve(lambda request, stream: Reply(
        'Cache-Control: no-cache', body=pages[0])(request, stream))
    own, other = tree.add('own', tree.root), tree.add('other', tree.root)
    tree.get(other, '/', 'X-Real-IP: 192.0.2.2').expect(200, pages[0])
    tree.root.control('purge', urls=[url()])
    tree.get(own, '/', 'X-Real-IP: 192.0.2.1').expect(200, pages[0])
    pages[0] = edit(pages[0])
    for edge, last, signatures in (own, 1, 0), (other, 2, 1):
        tree.get(edge, '/', f'X-Real-IP: 192.0.2.{last}').expect(200, pages[0])
        same(edge.stats()['delta_signatures'], signatures)


@cases('signature=AAAA', 'signature=!', 'base=x', 'start=9, end=1')
def test_malformed_offer_gets_the_whole_body(t, offer):
    site = Site(t, noise(100 * KIB))
    site.get(site.root.start(), '/', 'Spread: nonce=1',
             f'Tpot-Delta: {offer}').expect(200, site.body)


def download(agent, body):
    """Returns the longest wait for any part of it, in seconds."""
    client = http.client.HTTPConnection('127.0.0.1', agent.port.number, 120)
    with contextlib.closing(client):
        last, longest, at = time.monotonic(), 0, 0
        client.request('GET', '/file', headers={'Host': HOST})
        response = client.getresponse()
        while data := response.read(MIB):
            longest = max(longest, time.monotonic() - last)
            assert data == body[at:at + len(data)], f'wrong bytes at {at}'
            last, at = time.monotonic(), at + len(data)
    same(at, len(body), 'length')
    return longest


@pytest.mark.soak
@pytest.mark.parametrize('t', ['plain'], indirect=True)
@cases(with_a_disk=True, without=False)
def test_gibibyte(t, has_disk):
    """With pytest's -s, it prints the figures in performance.md."""
    path = start_nginx(t, 'expires 1h;') / 'file'
    site = Site(t, b'', disk='4G', memory='256M')
    if not has_disk:
        site.root.config['cache'].update(directory=None, disk=None)
    agents = site.chain('parent', 'edge')
    body = b''.join(noise(MIB, 10 + seed) for seed in range(1024))
    changes = {'first': lambda body: body, **edits(10000)}
    for age, (name, change) in enumerate(changes.items()):
        body = change(body)
        path.write_bytes(body)
        os.utime(path, (age, age))
        site.publish('/file')
        before, began = [spent(agent) for agent in agents], time.monotonic()
        silence = download(agents[-1], body)
        costs = [(spent(agent) - start) / len(body)
                 for agent, start in zip(agents, before)]
        print(name, *(f'{cost:.3%}' for cost in costs),
              f'{time.monotonic() - began:.1f} s, silent for {silence:.1f} s',
              [agent.memory() // MIB for agent in (site.root, *agents)])
        assert name == 'first' or max(costs) < 0.05, f'{name} cost {costs}'

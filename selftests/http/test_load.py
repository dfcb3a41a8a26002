# SPDX-License-Identifier: GPL-2.0-or-later
"""Many slow transfers cut nobody, stall nobody and leave the hot set alone."""
import hashlib
import re
import select
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..harness import (FRESH, KIB, MIB, Gate, Reply, Resource, Truncated,
                       cases, eventually, noise, raises, same, within)
from ..harness.transport import IS_TLS
from ..harness.wire import chunk

BLOCK = noise(MIB)
SMALL = noise(100 * KIB, 1)
HOT = [f'/hot/{n}' for n in range(120)]


def serve(t, other, memory='16M'):
    """Fills three quarters of the memory with objects that are in use."""
    t.configure('cache', memory=memory)
    t.serve(lambda request, stream: (
        Reply(FRESH, body=SMALL) if request.target.startswith('/hot/')
        else other)(request, stream))
    client = t.connect()
    for path in HOT * 2:
        client.send(t.request(path=path))
        client.response()


def expect_hot(t):
    client, before = t.connect(), len(t.origin.requests)
    for path in HOT:
        client.send(t.request(path=path))
        assert 'hit' in client.response().expect(200, SMALL).cache_status
    same(len(t.origin.requests), before, 'requests at the origin')
    client.close()


def blocks(count, *fields, framing='length', first=lambda request: BLOCK):
    """A body of that many MiB, which the origin does not hold."""
    def answer(request, stream):
        reply = Reply(FRESH, *fields, framing=framing)
        stream.send(reply.head(count * MIB))
        for number in range(count):
            stream.send(reply.frame(BLOCK if number else first(request)))
        if framing == 'chunked':
            stream.send(chunk(b''))
    return answer


def expect_blocks(client, head, count):
    got, wanted = hashlib.sha1(), hashlib.sha1()
    for data in client.content(head):
        got.update(data)
    for _ in range(count):
        wanted.update(BLOCK)
    same(got.hexdigest(), wanted.hexdigest(), 'hash of the body')


def stall(t, paths):
    """Clients that take a head and no more. Returns each with its head."""
    clients = []
    for path in paths:
        clients.append(client := t.connect())
        client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KIB)
        client.send(t.request(path=path))
    return [(client, client.head().expect(200)) for client in clients]


def await_quiet(t):
    """Returns once the agent has stopped reading from the origin."""
    def is_quiet():
        before = t.agent.stats()['upstream_bytes']
        select.select([], [], [], 0.2)
        return t.agent.stats()['upstream_bytes'] == before
    eventually(is_quiet, 'the fills to pause')


def expect_no_cuts(t):
    same(t.agent.stats()['responses_cut'], 0, 'responses cut')


def expect_memory_for(t, transfers):
    stats = t.agent.stats()
    within(stats['memory_used_bytes'] + stats['memory_buffered_bytes'], 0,
           stats['memory_limit_bytes'] + 16 * MIB + transfers * 192 * KIB)


@cases(in_memory=False, with_a_disk=True)
def test_slow_chunked_streams_all_complete(t, has_disk):
    if has_disk:
        t.use_disk()
    gate, body = Gate(), noise(200 * KIB)
    serve(t, Reply(FRESH, body=body, framing='chunked', gate=gate,
                   gate_at=20 * KIB))
    # Over TLS, each costs two handshakes while the first ones wait.
    count = 200 if IS_TLS else 400
    streams = stall(t, [f'/{n}' for n in range(count)])
    await_quiet(t)
    expect_hot(t)
    within(t.agent.stats()['memory_buffered_bytes'], 0, count * 24 * KIB)
    gate.open()
    for client, head in streams:
        same(client.body(head), body)
    expect_hot(t)


def test_what_is_on_disk_stays_a_hit_beside_slow_downloads(t):
    t.use_disk('2G')
    file = Resource(noise(3 * MIB), FRESH)
    serve(t, lambda request, stream: (
        file if request.target == '/file' else blocks(24, 'ETag: "1"'))(
            request, stream))
    t.miss(path='/file')
    slow = stall(t, [f'/{n}' for n in range(40)])
    await_quiet(t)
    t.hit(path='/file').expect(200, file.body)
    assert 'stored' in t.miss(path='/new', method='GET').cache_status
    expect_hot(t)
    expect_memory_for(t, len(slow))
    for client, head in slow[:4]:
        expect_blocks(client, head, 24)
    expect_no_cuts(t)


@cases(ranges=('ETag: "1"', 'length'), chunked=('X: y', 'chunked'))
def test_fast_client_does_not_notice_slow_ones(t, field, framing):
    serve(t, blocks(24, field, framing=framing))
    fast, *slow = stall(t, [f'/{n}' for n in range(61)])
    await_quiet(t)
    expect_blocks(*fast, 24)
    expect_memory_for(t, len(slow))
    for client, head in slow[:4]:
        expect_blocks(client, head, 24)
    expect_hot(t)
    expect_no_cuts(t)


def outrun(t, handler):
    """Two clients start together, and one of them reads all of the body."""
    gate = Gate()
    t.configure('cache', memory='16M', lock_timeout='1min')
    t.serve(lambda request, stream: (gate.hold(), handler(request, stream)))
    fast = t.begin()
    gate.wait()
    slow = t.begin()
    t.settle(slow)
    gate.open()
    head = slow.head()
    expect_blocks(fast, fast.head(), 60)
    return slow, head


@cases(chunked=('X: y', 'chunked'), counted=('X: y', 'length'),
       chunked_with_an_etag=('ETag: "1"', 'chunked'))
def test_reader_that_falls_behind_gets_its_own_trip(t, field, framing):
    if framing == 'length':
        t.use_disk('128M')
    slow, head = outrun(t, blocks(60, field, framing=framing))
    expect_blocks(slow, head, 60)
    # With a disk, it follows the fill there.
    same(len(t.origin.requests), 1 if framing == 'length' else 2, 'bodies')
    expect_no_cuts(t)


def test_reader_that_falls_behind_is_cut_if_its_own_body_differs(t):
    slow, head = outrun(t, blocks(
        60, framing='chunked',
        first=lambda request: BLOCK if request.number == 1 else bytes(MIB)))
    with raises(Truncated):
        slow.body(head)
    stats = t.agent.stats()
    same((stats['responses_cut'], stats['cut_by_change']), (1, 1))


@cases(in_memory=None, with_a_full_disk='16M')
def test_one_off_downloads_leave_the_hot_set(t, disk):
    if disk:
        t.use_disk(disk)
    serve(t, blocks(7, framing='chunked'))
    with ThreadPoolExecutor(6) as pool:
        for round in range(4):
            list(pool.map(lambda pair: expect_blocks(*pair, 7),
                          stall(t, [f'/{round}/{n}' for n in range(6)])))
    expect_hot(t)
    expect_no_cuts(t)


def test_holes_cost_one_body_where_the_origin_ignores_ranges(t):
    file = Resource(noise(16 * MIB), FRESH)
    t.serve(file)
    for n in range(0, 16, 2):
        t.miss(f'Range: bytes={n * MIB}-{n * MIB}')
    t.serve(Reply(*file.fields, body=file.body))
    t.miss().expect(200, file.body)
    t.hit().expect(200, file.body)


@cases(broken=('cut_by_origin', Reply(status=503)),
       changed=('cut_by_change', Resource(noise(4 * MIB, 2), etag='"2"')))
def test_cut_names_its_cause(t, counter, later):
    file = Resource(noise(4 * MIB), FRESH)
    t.serve(file, file, later)
    t.miss(f'Range: bytes={2 * MIB}-{2 * MIB}')
    with raises(Truncated):
        t.get()
    stats = t.agent.stats()
    same((stats['responses_cut'], stats[counter]), (1, 1))


def test_cut_of_a_client_that_reads_nothing_is_counted(t):
    t.configure('agent', idle_timeout='200ms')
    t.serve(blocks(24))
    (client, head), = stall(t, ['/'])
    eventually(lambda: t.agent.stats()['responses_cut'], 'the cut')
    same(t.agent.stats()['cut_by_client'], 1)
    with raises(Truncated):
        client.body(head)


@pytest.mark.alone
def test_only_a_stuck_download_makes_way_for_a_new_client(t):
    t.configure('agent', max_connections=16, workers=1, idle_timeout='4s')
    t.serve(blocks(24))
    slow = stall(t, [f'/{n}' for n in range(16)])
    if IS_TLS:
        # It is not worth a handshake.
        with raises(ConnectionError):
            t.connect().open()
    else:
        t.connect().response().expect(503)
    expect_no_cuts(t)

    def has_made_way():
        slow.append(t.connect())
        return t.agent.stats()['cut_by_overload']
    eventually(has_made_way, 'room')


def test_slow_client_holds_little_in_its_socket(t):
    t.serve(blocks(24))
    stall(t, ['/'])
    await_quiet(t)
    # What its own buffer took is among these.
    within(t.agent.stats()['client_bytes'], 0, 512 * KIB)


def buffer_of(t, port):
    """The size of the receive buffer at the agent's end of a connection."""
    listing = subprocess.check_output(
        ['ss', '-tmnH', f'sport = :{port} and dport = :{t.origin.port}'])
    return int(re.findall(rb',rb(\d+)', listing)[0])


@cases(stored=(True, 'ETag: "1"'), passed=(False, 'Cache-Control: no-store'))
def test_in_a_crowd_a_receive_buffer_follows_its_reader(t, has_disk, field):
    if has_disk:
        t.use_disk()
    t.origin.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
    t.origin.listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 32 * KIB)
    ports = {}

    def answer(request, stream):
        ports[request.target] = stream.sock.getpeername()[1]
        blocks(24, field if request.target == '/' else
               'Cache-Control: no-store')(request, stream)
    t.serve(answer)
    stall(t, [f'/{n}' for n in range(140)])
    await_quiet(t)
    (client, head), = stall(t, ['/'])
    await_quiet(t)
    body, got = client.content(head), bytearray()

    def take(size):
        end = len(got) + size
        assert end < 24 * MIB, 'the buffer stayed as it was'
        while len(got) < end:
            got.extend(next(body))

    def has_shrunk():
        """The reader is slow by pausing for over a second."""
        select.select([], [], [], 1.1)
        take(MIB if has_disk else 128 * KIB)
        return buffer_of(t, ports['/']) <= 64 * KIB

    def has_grown():
        take(MIB // 2)
        return buffer_of(t, ports['/']) > 64 * KIB
    eventually(has_shrunk, 'the buffer to shrink')
    # A fill that stays ahead of its reader has no use for a larger one.
    if not has_disk:
        eventually(has_grown, 'the buffer to grow')
    same(bytes(got) + b''.join(body), BLOCK * 24)


def ask_for_a_transfer(t, path):
    """Returns the status. A client that is refused is also hung up on."""
    client = t.begin(path=path)
    if (status := client.head().status) != 200:
        client.rest()
        client.close()
    return status


def test_hits_go_on_when_transfers_have_taken_the_descriptors(t):
    t.configure('agent', workers=1)
    t.main_agent.command = ['prlimit', '--nofile=256', *t.main_agent.command]
    t.serve(Reply(FRESH), blocks(24, 'Cache-Control: no-store'))
    t.miss()
    statuses = [ask_for_a_transfer(t, f'/{n}') for n in range(160)]
    t.hit()
    same(t.agent.stats()['connections_shed'], 0, 'connections shed')
    same(set(statuses), {200, 503})
    within(statuses.count(200), 100, 120, 'transfers')
    expect_no_cuts(t)
    eventually(lambda: t.agent.stats()['descriptors_saturated'], 'saturation')


def test_transfer_that_is_under_way_may_have_the_last_descriptors(t):
    t.configure('agent', workers=1)
    t.main_agent.command = ['prlimit', '--nofile=256', *t.main_agent.command]
    slow, head = outrun(t, blocks(60, framing='chunked'))
    paths = (f'/{n}' for n in range(160))
    while ask_for_a_transfer(t, next(paths)) == 200:
        pass
    # These take what the refusal has freed.
    for client in t.connect(), t.connect():
        client.send(b'GET')
        t.settle(client)
    expect_blocks(slow, head, 60)

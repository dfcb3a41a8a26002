# SPDX-License-Identifier: GPL-2.0-or-later
"""Greedy, slow and numerous peers meet a limit, and the others don't notice.
The limits are those of the pages in docs/reference/."""
import contextlib
import resource
import select
import time

import hpack
import pytest

from ..harness import (FRESH, KIB, MIB, SOAK, Gate, Port, Reply, Resource,
                       Truncated, cases, eventually, noise, raises, raw, same,
                       within)
from ..harness.http2_socket import HEADERS, frame
from ..harness.transport import IS_HTTP2

MANY_FIELDS = [f'F{n}: 1' for n in range(3000)]
HUGE_FIELD = 'A: ' + 'x' * 100 * KIB


def cpu_seconds(agent):
    fields = agent.proc('stat').read_text().rpartition(')')[2].split()
    return (int(fields[11]) + int(fields[12])) / 100


def check_peak_memory(t, limit):
    # A sanitizer's own memory would be most of what is measured.
    if not t.agent.is_sanitized():
        within(t.agent.memory('VmHWM'), 0, limit, 'peak memory')


def check_memory_is_steady(t, step, warm_up, steps, slack):
    for number in range(warm_up + steps):
        if number == warm_up:
            before = t.agent.memory()
        step(number)
    if not t.agent.is_sanitized():
        within(t.agent.memory(), 0, before + slack, 'memory')


# In HTTP/2, one field of over 64 KiB ends the connection.
@cases(long_field=([HUGE_FIELD[:50 * KIB]] * 2 if IS_HTTP2 else [HUGE_FIELD],
                   '/', 431),
       many_fields=(MANY_FIELDS, '/', 431),
       long_target=((), '/' + 'x' * (50 if IS_HTTP2 else 100) * KIB, 414))
def test_oversized_request_is_refused(t, fields, path, status):
    t.serve(Reply())
    same(t.get(*fields, path=path).expect(status).upstream, [])
    t.miss().expect(200)


def test_large_but_ordinary_request_is_served(t):
    fields = ['Cookie: ' + 'x' * 8000, *MANY_FIELDS[:90]]
    t.serve(Reply(FRESH, *MANY_FIELDS[:90]))
    for fetch in t.miss, t.hit:
        fetch(*fields, path='/' + 'x' * 8000).expect(200)


@cases(long_field=([HUGE_FIELD],), many_fields=(MANY_FIELDS,))
def test_oversized_response_is_a_502(t, fields):
    t.serve(Reply(*fields))
    t.get().expect(502)


def test_validations_cannot_grow_a_stored_head_for_ever(t):
    t.serve(lambda request, stream: Resource(
        b'body', f'F{request.number}: {"x" * 4000}')(request, stream))
    for _ in range(80):
        response = t.get().expect(200, b'body')
    within(sum(len(value) for _, value in response.fields), 0, 128 * KIB)


@pytest.mark.memory
def test_endless_interim_responses_are_cut_off_or_held_back(t):
    def flood(request, stream):
        stream.sock.settimeout(2)
        for _ in range(4000):
            stream.send(f'HTTP/1.1 103 Hint\r\nA: {"x" * 8000}\r\n\r\n' * 4)
    t.serve(flood)
    t.begin()
    t.origin.wait_for(1)
    eventually(lambda: t.origin.streams[0].sock.fileno() < 0, 'the flood')
    check_peak_memory(t, 64 * MIB)


def begin_head(t):
    """Returns a client, and the socket that takes more of a field's value."""
    client = t.connect().open()
    if not IS_HTTP2:
        client.send(t.request()[:-2] + b'A: ')
        return client, client.sock
    block = hpack.Encoder().encode([('a', 'x' * 9000)], huffman=False)
    client.sock.below.sendall(frame(HEADERS, 0, 1, block)[:20])
    return client, client.sock.below


def test_dribbled_head_is_cut_off_while_others_are_served(t):
    t.configure('agent', header_timeout='2s')
    t.reused(Reply(FRESH))
    slow = dict(begin_head(t) for _ in range(50))

    def all_are_cut_off():
        t.hit()
        for client, sock in list(slow.items()):
            if client.has_input():
                assert client.rest()[9:12] in (b'', b'408')
                del slow[client]
            else:
                with contextlib.suppress(OSError):
                    sock.sendall(b'x')
        return not slow
    eventually(all_are_cut_off, 'the slow senders to be cut off')


@cases(before_any_request=False, after_a_request=True)
def test_idle_client_is_closed(t, asks):
    t.configure('agent', header_timeout='2s', idle_timeout='1s')
    t.serve(Reply())
    client = t.begin() if asks else t.connect().open()
    if asks:
        client.response()
    assert client.rest()[9:12] in (b'', b'408')


def test_stalled_upload_is_cut_off(t):
    t.configure('agent', idle_timeout='1s', origin_timeout='2s')
    t.serve(Reply())
    client = t.begin('Content-Length: 99', method='PUT', body=b'part')
    assert client.rest()[9:12] in (b'', b'408', b'504')


def test_client_that_never_reads_is_cut_off(t):
    t.configure('agent', idle_timeout='1s', origin_timeout='2s')
    t.serve(Reply('Cache-Control: no-store', body=bytes(64 * MIB)))
    t.begin()
    t.origin.wait_for(1)
    eventually(lambda: t.origin.streams[0].sock.fileno() < 0, 'the close')


def test_origin_that_stalls_in_a_body_is_cut_off(t):
    t.configure('agent', origin_timeout='2s')
    t.serve(Reply(FRESH, gate=Gate(), gate_at=3))
    client = t.begin()
    head = client.head().expect(200)
    with raises(Truncated):
        client.body(head)


def test_slow_but_steady_origin_is_not_cut_off(t):
    def steady(request, stream):
        stream.send('HTTP/1.1 200 OK\r\nContent-Length: 50\r\n\r\n')
        for _ in range(50):
            time.sleep(0.1)     # the pace is this case's input
            stream.send('x')
    t.configure('agent', origin_timeout='3s', idle_timeout='3s',
                header_timeout='3s')
    t.serve(steady)
    t.get().expect(200, b'x' * 50)


def outlast_a_crowd(t):
    """A download carries on, and the agent doesn't spin. An idle connection
    may be closed at any time, so none is relied on."""
    t.serve(raw('HTTP/1.1 200 OK\r\nContent-Length: 20\r\n\r\n'), Reply())
    download = t.begin()
    download.head()
    crowd = [t.connect() for _ in range(200)]
    for client in crowd:
        with contextlib.suppress(OSError):
            client.send('GET')
    before = cpu_seconds(t.agent)
    for _ in range(20):
        t.origin.streams[0].send('x')
        same(download.read(1), b'x')
        time.sleep(0.05)        # gives a busy loop the time to show
    within(cpu_seconds(t.agent) - before, 0, 0.3, 'seconds of CPU')
    most = t.agent.descriptors()
    for client in crowd:
        client.close()

    def serves_again():
        with contextlib.suppress(Truncated, OSError):
            return t.get(path='/new').status == 200
    eventually(serves_again, 'the agent to recover')
    return most


def test_running_out_of_descriptors_harms_no_download(t):
    limit = t.agent.descriptors() + 40
    resource.prlimit(t.agent.process.pid, resource.RLIMIT_NOFILE,
                     (limit, limit))
    outlast_a_crowd(t)


def test_max_connections_is_kept(t):
    t.configure('agent', max_connections=50)
    idle = t.agent.descriptors()
    within(outlast_a_crowd(t), idle, idle + 60, 'descriptors')


def test_abandoned_exchanges_leave_no_descriptors(t):
    t.configure('agent', idle_timeout='2s', origin_timeout='2s')
    idle = t.agent.descriptors()
    gate = Gate()
    t.serve(Reply(FRESH, body=bytes(MIB), gate=gate, gate_at=9))
    clients = [t.begin(path=f'/{n % 10}') for n in range(40)]
    gate.wait()
    for client in clients:
        client.reset()
    # A disk tier has begun its first file by now.
    most = idle + ('directory' in t.agent.config['cache'])
    eventually(lambda: t.agent.descriptors() <= most, 'descriptors to close')


@pytest.mark.memory
@cases(small=(2 * KIB, 10000), medium=(100 * KIB, 1000), large=(3 * MIB, 40))
def test_memory_stays_within_its_size(t, size, count):
    t.configure('cache', memory='16M')
    body = noise(size)
    t.serve(Reply(FRESH, body=body))
    client = t.connect()
    for n in range(count * (10 if SOAK else 1)):
        client.send(t.request(path=f'/{n}'))
        client.response().expect(200, body)
    cache = t.agent.control('show')['cache']
    within(cache['memory_used'], 4 * MIB, 16 * MIB, 'memory_used')
    check_peak_memory(t, 40 * MIB)


@pytest.mark.memory
def test_access_log_keeps_no_buffers_that_it_has_written(t):
    log = t.directory / 'access.log'
    t.configure('agent', access_log=log, access_log_format='json', workers=1)
    t.serve(Reply(FRESH))
    client = t.connect()

    def log_a_batch(number):
        for _ in range(7):
            client.send(t.request(path='/' + 'x' * 8000))
            client.response().expect(200)
        eventually(lambda: log.read_bytes().count(b'\n') == 7 * (number + 1),
                   'the lines')
    check_memory_is_steady(t, log_a_batch, 3, 30, 300 * KIB)


@pytest.mark.only_plain('it has no client')
@pytest.mark.memory
def test_addresses_that_reloads_have_dropped_take_no_memory(t):
    port = Port()

    def move_listeners(number):
        t.configure('proxy', listen=', '.join(
            f'127.1.{number}.{host}:{port.number}' for host in range(1, 61)))
        t.agent.reload()
    check_memory_is_steady(t, move_listeners, 5, 50, 300 * KIB)


def test_scan_does_not_evict_what_is_popular(t):
    t.configure('cache', memory='16M')
    t.serve(Reply(FRESH, body=bytes(50 * KIB)))
    popular = [f'/popular/{n}' for n in range(20)]
    client = t.connect()
    for path in popular * 4 + [f'/scan/{n}' for n in range(700)]:
        client.send(t.request(path=path))
        client.response()
    for path in popular:
        t.hit(path=path)


@pytest.mark.memory
@cases('Cache-Control: no-store', FRESH)
def test_large_download_to_a_late_reader_takes_little_memory(t, field):
    t.configure('cache', memory='16M')
    block, count = noise(MIB), 200

    def stream_blocks(request, stream):
        stream.send(Reply(field).head(count * MIB))
        for _ in range(count):
            stream.send(block)
    t.serve(stream_blocks)
    client = t.begin()
    client.head().expect(200)
    origin = t.origin.streams[0].sock
    eventually(lambda: not select.select([], [origin], [], 0.3)[1],
               'the origin to be held back')
    for _ in range(count):
        same(client.read(MIB), block)
    check_peak_memory(t, 80 * MIB)

# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotctl restart: nothing is refused, cut, lost or served stale."""
import collections
import contextlib
import itertools
import os
import re
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ..harness import (FRESH, KIB, MIB, Client, Gate, Port, Reply, Resource,
                       Truncated, contains, eventually, noise, raises, same)
from ..harness.agent import BUILD
from ..harness.check import PATIENCE
from ..harness.network import PUBLIC, PUBLIC_2, ROUTED, Visitor, add_server
from ..harness.tree import Tree, pause, resume
from ..harness.wire import encode
from ..https.http2_scene import Site
from ..peers.common import Cluster, get

BODY = noise(12 * MIB)


def restart(agent):
    """Returns the new process."""
    agent.write_config()
    return int(re.search(r'process (\d+) serves', agent.tpotctl('restart'))[1])


def draining(agent):
    return agent.control('show')['draining']


def has_ended(pid):
    try:
        return ') Z ' in Path(f'/proc/{pid}/stat').read_text()
    except OSError:
        return True


def await_end(agent, status):
    agent.process.wait(PATIENCE)
    agent.end(signal.SIGTERM, status)


def by_path(t, **handlers):
    t.serve(lambda request, stream: handlers[request.target[1:]](request,
                                                                 stream))


def begin_download(t, path):
    """It goes only as far as it is read."""
    client = t.connect()
    client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 128 * KIB)
    client.send(t.request(path=path))
    return client, client.head().expect(200)


def finish(download, body=BODY):
    client, head = download
    assert client.body(head) == body, 'the download is not the file'
    client.close()


def idle_client(t, path='/'):
    client = t.begin(path=path)
    client.response().expect(200)
    return client


def install(t, script=None):
    """Renames a program into the place that the agent was started from."""
    draft, program = t.directory / 'draft', t.directory / 'tpotd'
    if script:
        draft.write_text(script)
        draft.chmod(0o755)
    else:
        draft.symlink_to(BUILD / 'tpotd')
    t.main_agent.command = [os.path.relpath(draft.rename(program))]


@contextlib.contextmanager
def running(*steps):
    """Repeats each step in a thread, and fails if any ever does."""
    def repeat(step):
        while not is_done.is_set():
            step()
            is_done.wait(0.002)
    is_done = threading.Event()
    with ThreadPoolExecutor(len(steps)) as pool:
        futures = [pool.submit(repeat, step) for step in steps]
        try:
            yield
        finally:
            is_done.set()
    for future in futures:
        future.result()


def test_no_request_fails_while_workers_and_listeners_change(t):
    def on_a_new_connection():
        t.get().expect(200, b'hello')

    def keeping_alive():
        if not kept:
            kept.append(t.connect())
        kept[0].send(t.request())
        if kept[0].response().expect(200, b'hello')['Connection'] == 'close':
            kept.pop().close()

    def scraping():
        with contextlib.closing(Client(metrics.number)) as client:
            client.send(encode('GET /healthz HTTP/1.1', ['Host: localhost']))
            client.response()
    kept, metrics, added = [], Port(), Port()
    t.use_disk()
    t.configure('agent', metrics=metrics, access_log=t.directory / 'log')
    t.reused(Resource(b'hello', FRESH))
    pids = [t.agent.process.pid]
    with running(on_a_new_connection, keeping_alive, scraping,
                 lambda: t.agent.control('purge', urls=[t.url('/other')])):
        for workers in 3, 1, 2:
            t.configure('agent', workers=workers)
            t.configure('proxy', listen=added)
            pids.append(restart(t.agent))
            shown = t.agent.control('show')
            same((shown['pid'], shown['workers']), (pids[-1], workers))
    same(len(set(pids)), 4, 'processes')
    same(len(t.origin.requests), 1, 'requests at the origin')
    with raises(ConnectionRefusedError):
        Client(t.proxy_port.number)
    Client(added.number).close()
    t.agent.stop()
    same(len((t.directory / 'log').read_text().splitlines()),
         sum(getattr(each, 'body', b'') == b'hello' for each in t.transcript),
         'lines in the access log')


def test_transfers_outlast_two_restarts_and_eviction(t):
    """The origin can't send any of these bodies twice."""
    def echo(request, stream):
        Reply(body=request.body)(request, stream)
    gate = Gate()
    t.use_disk('40M')
    t.configure('cache', memory='4M')
    t.configure('proxy', connect_ports='1024-65535')
    by_path(t, held=Reply(FRESH, body=BODY), echo=echo,
            miss=Reply(FRESH, body=BODY, gate=gate, gate_at=MIB))
    t.miss(path='/held')
    from_disk = begin_download(t, '/held')
    fast, slow = begin_download(t, '/miss'), begin_download(t, '/miss')
    post = t.request(method='POST', path='/echo', body=BODY[:KIB])
    upload, tunnel = t.connect(), Client(t.proxy_port.number)
    upload.send(post[:-100])
    tunnel.send(encode(f'CONNECT {t.host} HTTP/1.1', [f'Host: {t.host}']))
    tunnel.head().expect(200)
    t.settle(upload)
    filler = Reply(FRESH, body=BODY[:3 * MIB])
    t.serve(lambda request, stream: (
        echo if request.target == '/echo' else
        filler if request.target.startswith('/n') else
        Reply(status=500))(request, stream))

    first, second = t.agent.process.pid, restart(t.agent)
    later = begin_download(t, '/held')
    restart(t.agent)
    same(draining(t.agent), [first, second])
    contains(t.agent.tpotctl('show'), f'draining process: {first}\n')
    files = set((t.directory / 'cache').glob('tpot-*'))
    t.hit(path='/held')
    numbers = itertools.count()
    # A busy disk drops some writes, and evicts later.
    eventually(lambda: t.miss(path=f'/n{next(numbers)}') and
               files - set((t.directory / 'cache').iterdir()), 'an eviction')

    gate.open()
    for download in fast, slow, from_disk, later:
        finish(download)
    upload.send(post[-100:])
    tunnel.send(post)
    for client in upload, tunnel:
        client.response().expect(200, BODY[:KIB])
        client.close()
    eventually(lambda: not draining(t.agent), 'the drain to end')
    eventually(lambda: has_ended(second), 'the second process to end')


def test_removals_hold_in_both_processes(t):
    t.use_disk()
    t.serve(Reply(FRESH))
    old = {path: t.miss(path=path).body
           for path in ('/kept', '/before', '/after', '/posted')}
    t.agent.tpotctl('purge', t.url('/before'))
    clients = {path: idle_client(t, '/kept') for path in old}
    restart(t.agent)
    t.miss(path='/before')
    t.hit(path='/posted')

    def ask(path, **options):
        clients[path].send(t.request(path=path, **options))
        response = clients[path].response().expect(200)
        same(response['Connection'], 'close')
        return response.body
    t.agent.tpotctl('purge', t.url('/after'))
    assert ask('/after') != old['/after'], 'the old process had it still'
    same(ask('/kept'), old['/kept'])
    ask('/posted', method='POST', body=b'')
    t.miss(path='/posted')


def test_http2_is_warned_before_it_is_closed(t):
    site = Site(t)
    t.serve(Reply(FRESH, body=BODY[:MIB]))
    client = site.connect(window=KIB)
    download = client.ask().head()
    restart(t.agent)
    # It has not read the GOAWAY, as if that had crossed its request.
    crossing = client.ask().open_window()
    crossing.expect(200, BODY[:MIB])
    same(client.goaway, (2 ** 31 - 1, 0))
    download.open_window().expect(200, BODY[:MIB])
    client.flood(b'')


def test_a_failed_restart_leaves_the_old_process_whole(t):
    def fails(error):
        root.write_config()
        done = root.try_tpotctl('restart')
        same(done.returncode, 1, 'exit status')
        contains(done.stderr, error)
        same(root.control('show')['pid'], root.process.pid)
    tree = Tree(t)
    root, cache = tree.root, t.directory / 'cache'
    install(t)
    root.command = t.main_agent.command
    root.config['cache'].update(directory=cache, disk='64M')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge)
    for script, error in [
            ('garbage', 'Exec format error'),
            ('#!/bin/sh\necho no libfoo >&2; exit 127', 'no libfoo'),
            ('#!/bin/sh\nkill -KILL $$', 'Killed'),
            ('#!/bin/sh\nexit 0', 'ended with status 0')]:
        install(t, script)
        fails(error)
    install(t)
    for section, key, value, error in [
            ('cache', 'memroy', '1G', 'memroy'),
            ('cache', 'directory', '/dev/null/x', 'Not a directory'),
            ('agent', 'metrics', t.host, 'Address already in use'),
            ('agent', 'access-log', '/dev/null/x', 'the access log')]:
        before = dict(root.config[section])
        root.config[section][key] = value
        fails(error)
        root.config[section] = before
    assert 'hit' in tree.get(edge).cache_status, 'the channel is gone'
    tree.files.put('/later', b'later')
    tree.get(root, '/later')
    root.control('purge', urls=['http://site.test/'])
    restart(root)
    same(root.control('show')['cache']['disk_objects'], 1)


def test_a_program_that_hangs_holds_up_nothing_but_restarts(t):
    install(t)
    t.reused(Reply(FRESH))
    mark = t.directory / 'pid'
    install(t, f'#!/bin/sh\nsleep 600 & echo $! >{mark}; wait')
    with ThreadPoolExecutor() as pool:
        first = pool.submit(t.agent.try_tpotctl, 'restart')
        sleeper = eventually(lambda: mark.exists() and mark.read_text(), 'sh')
        contains(t.agent.try_tpotctl('restart').stderr, 'another restart')
        t.hit()
        contains(first.result().stderr, 'did not start in 15 s')
    eventually(lambda: has_ended(int(sleeper)), 'it to be killed')
    install(t)
    restart(t.agent)


def test_leases_are_recalled_so_the_first_wait_is_short(t):
    """Without the recall, a wait would outlast the test's patience."""
    tree = Tree(t, lease='200ms')
    tree.files.put('/', b'0')
    core, edge = tree.chain('core', 'edge')
    tree.root.config['spread']['lease'] = '10min'
    tree.outwait_start()
    for version, agent in enumerate([tree.root, tree.root, core], 1):
        tree.covered(edge)
        kept = tree.begin(agent)
        kept.response()
        restart(agent)
        tree.files.put('/', b'%d' % version)
        tree.publish('/')
        kept.send(encode('GET / HTTP/1.1', ['Host: site.test']))
        for response in kept.response(), tree.get(edge):
            response.expect(200, b'%d' % version)


def test_a_child_that_keeps_its_lease_is_waited_for(t):
    tree = Tree(t, lease='3s')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.outwait_start()
    tree.covered(edge)
    pause(edge)
    # The new process has a shorter lease, and no file that tells of the old.
    tree.root.config['spread']['lease'] = '200ms'
    tree.root.config['cache']['directory'] = t.directory / 'cache'
    restart(tree.root)
    tree.files.put('/', b'new')
    tree.publish('/')
    asking = tree.begin(edge)
    resume(edge)
    same(asking.response().body, b'new')


def test_a_member_keeps_its_place_and_passes_on_removals(t):
    t.serve(Reply(FRESH))
    cluster = Cluster(t, 2, timeout='5s')
    cluster.start()
    one, other = cluster.members
    kept = Client(one.port.number)
    t.clients.append(kept)
    post = encode(f'POST {t.url()} HTTP/1.1',
                  [f'Host: {t.host}', 'Content-Length: 1'])
    kept.send(post)
    t.settle(kept)
    restart(one)
    other.tpotctl('purge', t.url('/other'))
    old = get(t, other.port, '/').body
    kept.send(b'x')
    kept.response().expect(200)
    eventually(lambda: get(t, other.port, '/').body != old, 'the removal')
    same(one.logged('is down') + other.logged('is down'), [])


@pytest.mark.parametrize('ending', ['drain', 'stop', 'crash'])
def test_how_a_drain_ends(t, ending):
    t.reused(Reply(FRESH, body=BODY))
    agent, download = t.agent, begin_download(t, '/')
    t.configure('agent', drain='100ms' if ending == 'drain' else None)
    new = restart(agent)
    if ending == 'stop':
        agent.process.terminate()
        eventually(lambda: len(agent.logged('stopping')) == 2, 'both to stop')
        finish(download)
        await_end(agent, 0)
        assert has_ended(new), 'the new process outlived the first'
        assert not agent.control_path.exists(), 'its socket is left'
        return
    if ending == 'crash':
        os.kill(new, signal.SIGKILL)
        await_end(agent, 1)
    else:
        eventually(lambda: not draining(agent), 'the drain to end')
        agent.process.send_signal(signal.SIGHUP)
        eventually(lambda: agent.stats()['reloads'], 'the signal to pass')
    with raises(Truncated):
        finish(download)


def test_systemd_is_told_of_the_new_main_process(t):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(t.directory / 'notify'))
        systemd.settimeout(PATIENCE)
        t.main_agent.environment['NOTIFY_SOCKET'] = systemd.getsockname()
        t.main_agent.command = ['sh', '-c', 'SYSTEMD_EXEC_PID=$$ exec "$@"',
                                'sh', BUILD / 'tpotd']
        agent = t.agent
        new = restart(agent)
        try:
            same([systemd.recv(99).decode() for _ in range(2)],
                 ['READY=1', f'MAINPID={new}'])
            same(agent.process.wait(PATIENCE), 0, 'exit status')
            t.reused(Reply(FRESH))
        finally:
            os.kill(new, signal.SIGTERM)


def test_the_first_process_stays_for_a_systemd_that_does_not_listen(t):
    """As in a user's service of the default type."""
    del t.main_agent.environment['TPOT_SUPERVISED']
    t.main_agent.command = ['sh', '-c', 'SYSTEMD_EXEC_PID=$$ exec "$@"', 'sh',
                            BUILD / 'tpotd']
    agent = t.agent
    restart(agent)
    eventually(lambda: not draining(agent), 'the drain to end')
    same(agent.proc('comm').read_text(), 'tpotd-wait\n')


@pytest.mark.parametrize('parent', ['sh', 'runsv', 's6-supervise'])
def test_the_first_process_ends_unless_it_is_supervised(t, parent):
    (t.directory / parent).symlink_to('/bin/sh')
    del t.main_agent.environment['TPOT_SUPERVISED']
    t.main_agent.command = [t.directory / parent, '-c', '"$@"; exit', 'sh',
                            BUILD / 'tpotd']
    agent = t.agent
    first, new = agent.control('show')['pid'], restart(agent)
    try:
        eventually(lambda: has_ended(first) if parent == 'sh' else
                   Path(f'/proc/{first}/comm').read_text() == 'tpotd-wait\n',
                   'the drain to end')
        t.reused(Reply(FRESH))
    finally:
        os.kill(new, signal.SIGTERM)
    await_end(agent, 0)


def test_the_first_process_of_a_container_stays(namespaces, t):
    t.main_agent.command = ['unshare', '-pf', '--mount-proc', '--kill-child',
                            BUILD / 'tpotd']
    agent = t.agent
    same(agent.control('show')['pid'], 1)
    for _ in range(2):
        restart(agent)
        eventually(lambda: not draining(agent), 'the drain to end')
    t.reused(Reply(FRESH))
    init = agent.proc(f'task/{agent.process.pid}/children').read_text()
    os.kill(int(init), signal.SIGTERM)
    await_end(agent, 0)


def test_intercepted_connections_stay_and_new_ones_are_taken(namespaces, t):
    def visit(path='/small'):
        client = Visitor(t, ROUTED, origin.at)
        client.send(encode(f'GET {path} HTTP/1.1', [f'Host: {origin.at}']))
        return client

    def fetch():
        with contextlib.closing(visit()) as client:
            seen[bool(client.response().expect(200)['Cache-Status'])] += 1

    def tables():
        return subprocess.check_output(['nft', 'list', 'tables'], text=True)
    files = {'/small': Reply(FRESH), '/large': Reply(FRESH, body=BODY)}
    origin = add_server(t, PUBLIC, lambda request, stream:
                        files[request.target](request, stream))
    seen = collections.Counter()
    t.configure('intercept', clients=ROUTED, ports=origin.at.number)
    agent = t.agent
    client = visit('/large')
    download = client, client.head()
    other = add_server(t, PUBLIC_2, port=origin.at.number)
    other.converse = lambda stream: stream.send(stream.read(2))
    spliced = Visitor(t, ROUTED, other.at)
    spliced.send(b'\0')
    eventually(lambda: other.streams, 'the splice')
    with running(fetch):
        t.configure('intercept', bridge='x' * 15)
        agent.write_config()
        same(agent.try_tpotctl('restart').returncode, 1, 'exit status')
        t.configure('intercept', bridge=None)
        t.configure('agent', workers=3)
        restart(agent)
    fetch()
    same(seen[False], 0, 'connections that went around')
    del agent.config['intercept']
    restart(agent)
    fetch()
    same(seen[False], 1, 'connections that went around')
    spliced.send(b'!')
    same(spliced.read(2), b'\0!')
    spliced.close()
    finish(download)
    agent.stop()
    same(tables(), '')

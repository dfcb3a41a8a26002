# SPDX-License-Identifier: GPL-2.0-or-later
"""Changing the settings of a running agent, and stopping it."""
import os
import signal
import socket
import stat
import subprocess
import threading

from ..harness import (FRESH, STALE, Gate, Port, Reply, cases, contains,
                       eventually, raises, same)
from ..harness.check import PATIENCE
from ..harness.tree import Tree, site_of
from .common import add_metrics, ask


def hang_up(agent):
    before = len(agent.logged('reloaded|old settings'))
    agent.process.send_signal(signal.SIGHUP)
    eventually(lambda: len(agent.logged('reloaded|old settings')) > before,
               'a word about the signal')


def test_sighup_moves_new_requests_and_lets_old_ones_end(t):
    gate, other = Gate(), t.add_origin()
    t.reused(Reply(FRESH))
    t.serve(Reply(body=b'from the first', gate=gate, gate_at=4))
    other.serve(Reply(body=b'from the second'))
    idle, busy = t.connect(), t.begin(path='/slow')
    head = busy.head()

    t.configure('site *', backend=f'127.0.0.1:{other.port}')
    t.agent.write_config()
    hang_up(t.agent)
    idle.send(t.request(path='/new'))
    idle.response().expect(200, b'from the second')
    gate.open()
    same(busy.body(head), b'from the first')
    t.hit()


def test_no_request_fails_while_everything_is_reloaded(t):
    t.serve(Reply(STALE, 'ETag: "1"', body=b'body'))
    done, served, failures = threading.Event(), [], []

    def load(client):
        try:
            while not done.is_set() and len(served) < 100_000:
                client.send(t.request(path=f'/{len(served) % 7}'))
                served.append(client.response().expect(200, b'body'))
                t.get().expect(200, b'body')
        except Exception as error:
            failures.append(repr(error))

    loads = [threading.Thread(target=load, args=(t.connect(),))
             for _ in range(3)]
    for each in loads:
        each.start()
    try:
        for turn in range(30):
            t.agent.config.pop(f'rule r{turn - 1}', None)
            t.configure(f'rule r{turn}', match='*/*', key='host-path')
            t.configure('agent', idle_timeout=f'{60 + turn}s',
                        access_log=t.directory / f'log{turn % 2}')
            t.configure('site *', listen=f'{t.site_port}, {Port()}')
            same(t.agent.reload(), [])
            count = len(served)
            eventually(lambda: len(served) > count or failures, 'a request')
    finally:
        done.set()
        for each in loads:
            each.join()
    same(failures, [])


def test_a_listener_comes_and_goes(t):
    gate, port = Gate(), Port()
    t.serve(Reply(body=b'whole', gate=gate, gate_at=1))
    assert t.agent
    old_port, t.site_port = t.site_port, port
    t.configure('site *', listen=f'{old_port}, {port}')
    t.agent.reload()
    idle, busy = t.connect(), t.begin()
    head = busy.head()

    t.configure('site *', listen=old_port)
    for _ in range(2):
        t.agent.reload()
    raises_refusal(port)
    gate.open()
    same((busy.body(head), busy.rest(), idle.rest()), (b'whole', b'', b''))
    assert str(port) not in t.agent.tpotctl('show')

    t.configure('site *', listen=port)
    t.agent.reload()
    t.miss().expect(200, b'whole')
    raises_refusal(old_port)


def raises_refusal(port):
    with raises(ConnectionRefusedError):
        socket.create_connection(('127.0.0.1', port.number)).close()


def test_sites_rules_and_clients_take_effect(t):
    t.serve(Reply(STALE, 'ETag: "1"'))
    t.miss()
    t.configure('rule all', match='*/*', immutable='yes')
    t.configure('site new.test', listen=t.site_port, backend='127.0.0.1:1')
    t.configure('proxy', clients='192.0.2.0/24')
    t.agent.reload()
    t.hit()
    t.get(host='new.test').expect(502)
    t.forward = True
    t.get().expect(403)

    t.forward = False
    del t.agent.config['rule all'], t.agent.config['site new.test']
    t.agent.reload()
    t.miss()
    t.miss(host='new.test').expect(200)


def test_a_shorter_timeout_reaches_connections_that_are_open(t):
    client = t.connect()
    eventually(lambda: t.agent.stats()['open_connections'], 'the connection')
    t.configure('agent', header_timeout='1h')
    t.agent.reload()
    t.configure('agent', header_timeout='20ms')
    t.agent.reload()
    same(client.rest(), b'')


@cases(unknown_key=('cache', {'memroy': '1G'}, "did you mean 'memory'"),
       port_in_use=('proxy', {'listen': 'ORIGIN'}, 'already in use'),
       metrics_in_use=('agent', {'metrics': 'ORIGIN'}, 'already in use'),
       no_log_folder=('agent', {'access_log': '/nonexistent/log'},
                      'cannot open the access log /nonexistent/log'),
       no_authorities=('site b', {'backend': 'https://127.0.0.1:1',
                                  'listen': 'SITE',
                                  'backend_ca': '/dev/null'},
                       'holds no certificate'))
def test_a_bad_file_changes_nothing(t, section, keys, cause):
    t.reused(Reply(FRESH))
    descriptors, port = t.agent.descriptors(), Port()
    names = {'ORIGIN': t.host, 'SITE': port}
    t.configure('site *', listen=port)
    t.configure(section, **{k: names.get(v, v) for k, v in keys.items()})
    t.agent.write_config()

    done = t.agent.try_tpotctl('reload')
    same(done.returncode, 1)
    contains(done.stderr, cause)
    contains(done.stderr, 'the old settings stay in force')
    hang_up(t.agent)
    t.hit()
    raises_refusal(port)
    same(t.agent.stats()['reloads_refused'], 2)
    eventually(lambda: t.agent.descriptors() <= descriptors, 'no leak')


def test_what_needs_a_restart_is_named_and_the_rest_takes_effect(t):
    t.reused(Reply(FRESH))
    t.configure('agent', name='other', workers=3)
    t.configure('cache', memory='1G')
    t.configure('spread', lease='10 s', children='none')
    add_metrics(t.agent).write_config()
    same(t.agent.tpotctl('reload').splitlines(), ['reloaded'] + [
        f'{key} has changed; restart tpotd for that' for key in (
            '[agent] name', '[agent] workers', '[cache] memory')])
    eventually(lambda: t.agent.logged(
        r'\[cache\] memory has changed.*restart'), 'the line in the log')
    contains(t.hit()['Via'], 'edge')
    ask(t.agent.metrics, '/metrics').expect(200)

    port = t.agent.metrics
    t.configure('agent', name='edge', workers=2, metrics='off')
    t.configure('cache', memory='131072K')
    same(t.agent.reload(), [])
    raises_refusal(port)


def test_a_published_site_with_a_new_backend_is_published_anew(t):
    tree, other = Tree(t), t.add_origin()
    tree.files.put('/', b'old')
    other.serve(Reply(body=b'new'))
    edge, = tree.chain('edge')
    tree.covered(edge).expect(200, b'old')
    tree.root.reload()
    tree.get(edge).expect(200, b'old')
    same(tree.root.stats()['changes_published'], 0)

    tree.root.config['site *']['backend'] = f'127.0.0.1:{other.port}'
    tree.root.reload()
    eventually(lambda: tree.get(edge).body == b'new', 'the new version')
    assert site_of(edge)['parents']


def test_systemd_is_told_of_each_state(t):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(t.directory / 'notify'))
        manager.settimeout(PATIENCE)
        t.main_agent.environment['NOTIFY_SOCKET'] = manager.getsockname()
        t.agent.reload()
        t.agent.stop()
        same([manager.recv(100) for _ in range(4)],
             [b'READY=1', b'RELOADING=1', b'READY=1', b'STOPPING=1'])


def test_the_control_socket_is_closed_to_other_users(t):
    t.main_agent.command = ['sh', '-c', 'umask 0; exec "$@"', 'sh',
                            *t.main_agent.command]
    path = t.agent.control_path
    same(stat.S_IMODE(path.stat().st_mode), 0o600)
    if os.geteuid() == 0:
        for folder in t.directory, t.agent.directory:
            folder.chmod(0o755)
        done = subprocess.run(
            ['socat', '-u', '/dev/null', f'UNIX-CONNECT:{path}'], user=65534,
            capture_output=True, text=True, timeout=PATIENCE)
        contains(done.stderr, 'Permission denied')

# SPDX-License-Identifier: GPL-2.0-or-later
"""The admin listener, and tpotctl on other hosts."""
import contextlib
import json
import socket
import ssl
import subprocess
import threading

import pytest

from ..harness import Port, Reply, eventually, same
from ..harness.agent import BUILD
from ..harness.check import PATIENCE
from ..harness.fleet import Fleet
from ..tools.common import contains

OURS, THEIRS = 'www.a.test', 'www.b.test'


def tpotctl(hosts, identity, *words, status=0, **options):
    done = subprocess.run(
        [BUILD / 'tpotctl', '-s', str(hosts), '-i', identity, *words],
        capture_output=True, text=True, timeout=PATIENCE, **options)
    same(done.returncode, status, f'exit status of {words} ({done.stderr})')
    return done


def context_for(identity=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if identity:
        context.load_cert_chain(identity)
    return context


def connect(port, context):
    return context.wrap_socket(socket.create_connection(
        ('127.0.0.1', port.number), PATIENCE))


def ask(sock, command, **arguments):
    with sock, sock.makefile() as lines:
        sock.sendall(json.dumps({'command': command, **arguments}).encode()
                     + b'\n')
        return json.loads(lines.readline())


@pytest.fixture(name='t')
def fleet_scene(t):
    t.forward = False
    t.fleet, t.admin = Fleet(t.directory), Port()
    t.alice = t.fleet.issue('alice', admin=True)
    t.job = t.fleet.issue('job', publish=OURS)
    t.configure('agent', admin=t.admin, identity=t.fleet.issue('edge'))
    for site in OURS, THEIRS:
        t.configure(f'site {site}', listen=t.site_port, backend=t.backend,
                    publish='yes')
    t.configure('spread', lease='1s')
    t.serve(Reply('Cache-Control: max-age=3600', 'Surrogate-Key: news'))
    return t


def sequences(t):
    return {site['site']: site['sequence']
            for site in t.agent.control('subscriptions')}


def test_job_publishes_its_site_in_every_form(t):
    theirs = t.miss(host=THEIRS, path='/page').body
    old = t.miss(host=OURS, path='/page').body
    untouched = sequences(t)[THEIRS]
    for words in ([f'http://{OURS}/page'], ['https://WWW.A.test.:8443/page'],
                  ['--prefix', f'http://{OURS}/'], ['--tag', 'news'], ['-']):
        tpotctl(t.admin, t.job, 'publish', '--wait', *words,
                input=f'# changed\nhttp://{OURS}/x\r\nhttp://{OURS}/page')
        new = t.get(host=OURS, path='/page').body
        assert new != old, words
        old = new
    contains(tpotctl(t.admin, t.job, 'publish', '-', input='').stdout,
             'published 0 changes')
    same(sequences(t)[THEIRS], untouched)
    same(t.get(host=THEIRS, path='/page').body, theirs)
    eventually(lambda: t.agent.logged(
        'publisher job at 127.0.0.1 asks: publish --wait --tag news$'),
        'the log')


def test_job_does_nothing_else(t):
    before = sequences(t)
    for words in ([f'http://{THEIRS}/'], [f'http://{OURS}.b.test/'],
                  [f'http://{OURS}/', f'http://{THEIRS}/'],
                  ['--prefix', f'https://{THEIRS}/{OURS}']):
        contains(tpotctl(t.admin, t.job, 'publish', *words, status=1).stderr,
                 f'{t.admin}: not allowed, so nothing was published')
    tpotctl(t.admin, t.job, 'publish', f'http://{OURS}@{THEIRS}/', status=1)
    tpotctl(t.admin, t.fleet.issue('tenant', publish='one.c.test'), 'publish',
            '--tag', 'news', status=1)
    for command in ('show stats object purge subscriptions path broadcast '
                    'reload list http').split():
        contains(ask(connect(t.admin, context_for(t.job)), command,
                     url=t.url(), urls=[t.url()])['error'], 'only publish')
    contains(tpotctl(t.admin, t.job, 'publish', '-', status=1,
                     input=f'http://{OURS}/{"x" * 9000}\n' * 600).stderr,
             'at most 4 MiB')
    same(sequences(t), before)


def test_job_publishes_its_host_of_a_wildcard_site(t):
    t.configure('site *', publish='yes')
    tenant = t.fleet.issue('tenant', publish='one.c.test')
    old = t.miss(host='one.c.test').body
    before = sequences(t)
    for words in (['http://ONE.c.test./'], ['--tag', 'news'],
                  ['--prefix', 'http://one.c.test/']):
        tpotctl(t.admin, tenant, 'publish', '--wait', *words)
        new = t.get(host='one.c.test').body
        assert new != old, words
        old = new
    before['*'] = sequences(t)['*']
    tpotctl(t.admin, t.job, 'publish', 'http://one.c.test/', status=1)
    for host in 'two.c.test', 'a.one.c.test', '127.0.0.1', OURS:
        tpotctl(t.admin, tenant, 'publish', f'http://{host}/', status=1)
    same(sequences(t), before)


def test_one_host_answers_as_the_local_socket_does(t):
    t.configure('rule signed', match=f'{t.host}/signed/*', check='yes')
    t.miss()
    for words in ['subscriptions'], ['reload']:
        same(tpotctl(t.admin, t.alice, '-j', *words).stdout,
             t.agent.tpotctl('-j', *words))
    same(json.loads(tpotctl(t.admin, t.alice, '-j', 'stats').stdout)
         ['agent']['reloads'], 2)
    text = tpotctl(t.admin, t.alice).stdout
    assert text.startswith('agent: edge\n'), text
    same(tpotctl(t.admin, t.alice, 'purge', t.url(),
                 t.url('/signed/a?hush'), t.url('/?token=hush')).stdout,
         'purged 1 object\n')
    eventually(lambda: t.agent.logged(
        r'admin alice at .* asks: purge .*token=\*\*\*$'), 'the log')
    same(t.agent.logged('hush'), [])
    t.miss()


def test_what_is_local_stays_local(t):
    assert t.agent
    for words in 'prefetch x', 'set offer 80', 'doctor', 'keygen k', 'tunnels':
        contains(tpotctl(t.admin, t.alice, *words.split(), status=2).stderr,
                 'only on the host')
    contains(ask(connect(t.admin, context_for(t.alice)), 'http')['error'],
             "only for the agent's own host")
    done = t.agent.try_tpotctl('-s', str(t.admin), 'stats')
    same(done.returncode, 2)
    contains(done.stderr, '-i IDENTITY')
    contains(tpotctl('/run/x', t.alice, status=2).stderr, 'not HOST:PORT')


def test_each_host_that_fails_is_named_and_the_rest_run(t):
    other, port, dead = t.add_agent('other', Port(), t.backend), Port(), Port()
    other.config['agent'].update(admin=port, identity=t.fleet.issue('other'))
    other.start()
    t.miss()
    hosts = f'{t.admin},{dead},{port}'
    done = tpotctl(hosts, t.alice, 'purge', '-', input=t.url(), status=1)
    same(done.stdout,
         f'{t.admin}: purged 1 object\n{port}: purged 0 objects\n')
    contains(done.stderr, f"tpotctl: {dead}: can't connect", '1 of 3 hosts')
    t.agent.config_path.write_text('[agent]\nworkers = "many"\n')
    done = tpotctl(hosts, t.alice, '-j', 'reload', status=1)
    first, second, third = json.loads(done.stdout)
    same((first['host'], first['ok'], second['ok']),
         (str(t.admin), False, False))
    contains(first['error'], 'workers', 'old settings')
    contains(done.stderr, f'{t.admin}: {first["error"]}')
    same(third, {'host': str(port), 'ok': True,
                 'result': {'needs_restart': []}})
    shown = tpotctl(','.join([f'{t.admin},{port}'] * 5), t.alice, '-j').stdout
    same([each['result']['agent']['name'] for each in json.loads(shown)],
         ['edge', 'other'] * 5)


def test_bad_usage_is_told_once_and_runs_nowhere(t):
    for words, text in ((['-j', 'purge'], 'usage: tpotctl purge'),
                        (['-s', str(t.admin), 'reload'], '-s only once'),
                        (['status'], "use 'tpotctl show'")):
        done = tpotctl(f'{t.admin},{t.admin}', t.alice, *words, status=2)
        same((done.stdout, done.stderr.count('\n')), ('', 1))
        contains(done.stderr, text)


def test_a_host_with_a_name_must_be_that_agent(t):
    assert t.agent
    done = tpotctl(f'hq@{t.admin},edge@{t.admin}', t.alice, 'reload', status=1)
    same(done.stdout, f'edge@{t.admin}: reloaded\n')
    contains(done.stderr, f"hq@{t.admin}: the agent there is 'edge'")
    same(t.agent.stats()['admin_commands'], 1)
    tpotctl(f'@{t.admin}', t.alice, status=2)


def test_strangers_are_told_why(t):
    t.configure('agent', revoked='mallory')
    assert t.agent
    foreign = Fleet(t.directory, 'foreign').issue('alice', admin=True)
    for identity, cause in (
            (t.fleet.issue('branch', parent='*'), "it is an agent's"),
            (t.fleet.issue('mallory', admin=True), 'it is revoked'),
            (t.fleet.redate(t.fleet.issue('old', admin=True)), 'has expired'),
            (foreign, "not an agent of this identity's fleet")):
        contains(tpotctl(t.admin, identity, 'reload', status=1).stderr,
                 f'{t.admin}: ', cause)
    for identity in None, foreign:
        with pytest.raises((OSError, ValueError)):
            ask(connect(t.admin, context_for(identity)), 'reload')
    same(t.agent.stats()['admin_commands'], 0)
    eventually(lambda: t.agent.logged(
        'refused mallory at 127.0.0.1: certificate revoked'), 'the log')


def test_revocation_reaches_open_connections(t):
    assert t.agent
    context = context_for(t.alice)
    early, sock = connect(t.admin, context), connect(t.admin, context)
    sock.sendall(b'{"command": "stats"}\n')
    assert sock.recv(1) and not sock.session.has_ticket
    sock.close()
    t.configure('agent', revoked='alice')
    t.agent.reload()
    contains(ask(early, 'purge', tag='news')['error'], 'revoked')
    same(t.agent.stats()['purges'], 0)


def test_server_must_be_an_agent(t):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(t.job)

    def pose(listener):
        with contextlib.suppress(OSError):
            context.wrap_socket(listener.accept()[0], True).close()

    with socket.create_server(('127.0.0.1', 0)) as listener:
        threading.Thread(target=pose, args=(listener,), daemon=True).start()
        contains(tpotctl(f'127.0.0.1:{listener.getsockname()[1]}', t.alice,
                         status=1).stderr, 'not an agent')


def test_those_who_stall_keep_nobody_out(t):
    before = t.agent.descriptors()
    with contextlib.ExitStack() as stack:
        slow = stack.enter_context(socket.create_connection(
            ('127.0.0.1', t.admin.number), PATIENCE, ('127.0.0.2', 0)))
        for number in range(300):
            stack.enter_context(socket.create_connection(
                ('127.0.0.1', t.admin.number))).send(b'\x16' * (number % 2))
        tpotctl(t.admin, t.alice, 'stats')
        assert 'result' in ask(context_for(t.alice).wrap_socket(slow), 'show')
        assert t.agent.descriptors() < before + 140
        context = context_for(t.job)
        for _ in range(64):
            stack.enter_context(connect(t.admin, context))
        contains(tpotctl(t.admin, t.job, 'publish', '--tag', 'a',
                         status=1).stderr, '64 commands')
        tpotctl(t.admin, t.alice, 'reload')
        t.agent.tpotctl('reload')
    eventually(lambda: t.agent.descriptors() < before + 10, 'them to close')


def test_reload_turns_it_on_moves_it_and_turns_it_off(t):
    t.configure('agent', admin=None)
    agent, moved = t.agent, Port()
    for wanted in t.admin, moved, None:
        t.configure('agent', admin=wanted)
        agent.reload()
        for port in t.admin, moved:
            tpotctl(port, t.alice, 'stats', status=int(port is not wanted))
    for keys, fault in (({'admin': t.site_port}, 'another listener'),
                        ({'admin': moved, 'identity': None}, "an 'identity'")):
        t.configure('agent', **keys)
        agent.write_config()
        contains(agent.try_tpotctl('reload').stderr, fault)


def test_restart_keeps_the_port_and_the_cache(t):
    t.use_disk()
    t.miss()
    early = connect(t.admin, context_for(t.alice))
    tpotctl(t.admin, t.job, 'restart', status=1)
    done = json.loads(tpotctl(t.admin, t.alice, '-j', 'restart').stdout)
    same(json.loads(tpotctl(t.admin, t.alice, '-j').stdout)['agent']['pid'],
         done['pid'])
    contains(tpotctl(t.admin, t.alice, 'list').stdout, t.url('/\n'))
    # The old process has this connection, and passes its purge on.
    assert 'result' in ask(early, 'purge', urls=[t.url()])
    same(tpotctl(t.admin, t.alice, '-j', 'list').stdout, '[]\n')
    t.miss()


def test_a_restart_keeps_the_listener_and_callers_that_are_connected(t):
    old = t.miss(host=OURS).body
    early = connect(t.admin, context_for(t.job))
    contains(tpotctl(t.admin, t.job, 'restart', status=1).stderr,
             'not allowed')
    contains(tpotctl(t.admin, t.alice, 'restart').stdout, 'restarted')
    newer = t.miss(host=OURS).body
    same(ask(early, 'publish', urls=[f'http://{OURS}/'],
             wait=True)['result']['published'], 1)
    assert t.miss(host=OURS).body not in (old, newer), 'it was not published'
    tpotctl(t.admin, t.alice, 'show')


def test_show_names_the_admin_listener(t):
    contains(t.agent.tpotctl('show'), f'\n  admin: {t.admin}\n')

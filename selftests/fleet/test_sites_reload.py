# SPDX-License-Identifier: GPL-2.0-or-later
"""A reload adds, changes and removes published sites."""
import itertools
import contextlib
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ..harness import (FRESH, Gate, Reply, Resource, cases, contains,
                       eventually, same)
from ..harness import tree as trees
from ..harness.programs import start_nginx, write
from ..harness.tree import HOST, pause, resume, site_of, url


class Tree(trees.Tree):
    """An agent that no longer publishes asks its backend for a channel."""

    def __init__(self, *arguments, **site):
        super().__init__(*arguments, **site)
        self.files.files['/.well-known/spread'] = Reply(status=404)


def publishers(agent):
    return {site['site']: site for site in agent.control('subscriptions')
            if site['publisher']}


def add_site(tree, name, **keys):
    tree.root.config[f'site {name}'] = {
        'listen': tree.root.port, 'backend': tree.t.backend, 'publish': 'yes',
        **keys}


def reload(agent):
    same(agent.reload(), [], 'what needs a restart')


def becomes(tree, agent, body, path='/', **options):
    eventually(lambda: tree.get(agent, path, **options).body == body,
               f'{path} to be {body}')


def inotify(agent):
    """The number of watches in each of its instances."""
    counts = []
    for fd in agent.proc('fd').iterdir():
        # It may be closed at any moment.
        with contextlib.suppress(FileNotFoundError):
            if 'inotify' in os.readlink(fd):
                counts.append(agent.proc(f'fdinfo/{fd.name}').read_text()
                              .count('inotify wd:'))
    return counts


def test_the_first_site_comes_in_a_new_file(t):
    root = start_nginx(t, 'add_header Cache-Control no-cache;')
    write(root / 'a', 'old')
    tree = Tree(t, '1s')
    del tree.root.config['site *']
    tree.root.config['proxy'] = {'listen': t.proxy_port}
    tree.root.config['agent']['include'] = 'conf.d/*.conf'
    tree.root.start()
    write(tree.root.directory / 'conf.d/site.conf',
          f'[site {HOST}]\nlisten = {tree.root.port}\nbackend = {t.backend}\n'
          f'publish = yes\nwatch = {root}\n')
    same(tree.root.tpotctl('reload'), 'reloaded\n')
    edge, = tree.chain('edge')
    tree.covered(edge, '/a').expect(200, b'old')
    write(root / 'a', 'new')
    becomes(tree, edge, b'new', '/a')
    tree.covered(edge, '/a')
    tree.publish(tag='any')


def test_a_site_is_published_and_unpublished(t):
    tree = Tree(t, '1s')
    site = tree.root.config['site *']
    site['publish'] = 'no'
    tree.root.start()
    tree.files.put('/', b'one')
    tree.covered(tree.root).expect(200, b'one')

    site['publish'] = 'yes'
    tree.files.put('/', b'two')
    reload(tree.root)
    edge, = tree.chain('edge')
    tree.covered(edge).expect(200, b'two')
    tree.files.put('/', b'six')
    tree.publish('/')
    tree.get(edge).expect(200, b'six')
    tree.covered(edge)

    site['publish'] = 'no'
    tree.files.put('/', b'ten')
    reload(tree.root)
    same(tree.get(tree.root).expect(200, b'ten')['Spread'], None)
    becomes(tree, edge, b'ten')
    contains(tree.root.try_tpotctl('publish', url()).stderr, 'no [site]')


def test_a_path_that_is_no_longer_static_is_validated(t):
    tree = Tree(t, '1s', static='/a, /b')
    for path in '/a', '/b':
        tree.files.files[path] = Resource(b'old', 'Cache-Control: no-cache')
    edge, = tree.chain('edge')
    tree.covered(edge, '/a')
    tree.root.config['site *']['static'] = '/b'
    reload(tree.root)
    tree.covered(edge, '/b')
    for body in b'two', b'six':
        tree.files.files['/a'] = Resource(body, 'Cache-Control: no-cache',
                                          etag=f'"{body.decode()}"')
        for agent in edge, tree.root:
            tree.get(agent, '/a').expect(200, body)


def test_watch_moves_to_another_folder(t):
    root = start_nginx(t, 'add_header Cache-Control max-age=3600;')
    write(root / 'a', 'one')
    write(t.directory / 'other/deep/x', '')
    tree = Tree(t, '1s', watch=t.directory / 'other')
    edge, = tree.chain('edge')
    tree.covered(edge, '/a').expect(200, b'one')
    write(root / 'a', 'two')
    tree.root.config['site *']['watch'] = root
    reload(tree.root)
    tree.get(tree.root, '/a').expect(200, b'two')
    becomes(tree, edge, b'two', '/a')
    tree.covered(edge, '/a')
    write(root / 'a', 'six')
    becomes(tree, edge, b'six', '/a')
    same(inotify(tree.root), [1])


@cases('off', '1d')
def test_poll_gets_a_new_interval(t, before):
    tree = Tree(t, '1s', poll=before)
    tree.files.put('/', b'one')
    edge, = tree.chain('edge')
    tree.covered(edge)
    tree.files.put('/', b'two')
    tree.root.config['site *']['poll'] = '100ms'
    reload(tree.root)
    becomes(tree, edge, b'two')
    tree.covered(edge)
    tree.files.put('/', b'six')
    becomes(tree, edge, b'six')


def remove_and_add(tree):
    site = tree.root.config.pop('site *')
    reload(tree.root)
    tree.root.config['site *'] = site


def add_a_narrower_site(tree):
    add_site(tree, HOST)


def leave_it_to_a_wider_site(tree):
    del tree.root.config[f'site {HOST}']


@cases(again=remove_and_add, narrower=add_a_narrower_site,
       wider=leave_it_to_a_wider_site)
def test_a_wait_outlasts_the_old_sites_leases(t, change):
    tree = Tree(t, '1s')
    if change is leave_it_to_a_wider_site:
        add_site(tree, HOST)
    tree.files.put('/', b'old')
    middle, edge = tree.chain('middle', 'edge')
    tree.outwait_start()
    tree.covered(edge).expect(200, b'old')
    pause(middle)
    change(tree)
    reload(tree.root)
    tree.files.put('/', b'new')
    tree.publish('/')
    tree.get(edge, '/', 'Cache-Control: only-if-cached').expect(504)
    resume(middle)
    tree.covered(edge).expect(200, b'new')


def test_children_follow_their_host_to_a_new_site(t):
    tree = Tree(t, '1s')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge).expect(200, b'old')
    add_a_narrower_site(tree)
    reload(tree.root)
    tree.files.put('/', b'new')
    tree.publish('/')
    tree.get(edge).expect(200, b'new')


def test_a_mirror_becomes_the_publisher(t):
    tree = Tree(t, '1s')
    tree.files.put('/', b'old')
    middle, edge = tree.chain('middle', 'edge')
    tree.covered(edge).expect(200, b'old')
    middle.config['site *']['publish'] = 'yes'
    tree.files.put('/', b'new')
    middle.config['site *']['backend'] = t.backend
    reload(middle)
    becomes(tree, edge, b'new')
    same(len(middle.control('subscriptions')), 1)
    eventually(lambda: not site_of(tree.root)['children'], 'the goodbye')


def test_a_wait_ends_though_its_site_is_removed(t):
    tree = Tree(t, '1s')
    tree.root.start()
    with ThreadPoolExecutor() as pool:
        waiter = pool.submit(tree.publish, '/')
        eventually(lambda: tree.root.stats()['changes_published'], 'it')
        del tree.root.config['site *']['publish']
        reload(tree.root)
        waiter.result()


def test_an_answer_that_straddles_the_reloads_is_not_covered(t):
    tree, gate = Tree(t, '1s'), Gate()
    t.serve(Reply(FRESH, body=b'old', gate=gate), Reply(FRESH, body=b'new'))
    client = tree.begin(tree.root.start())
    gate.wait()
    remove_and_add(tree)
    reload(tree.root)
    gate.open()
    client.response().expect(200, b'old')
    tree.get(tree.root).expect(200, b'new')


def test_a_failed_reload_changes_nothing(t):
    for name in 'one', 'two':
        (t.directory / name).mkdir()
    tree = Tree(t, watch=t.directory / 'one')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge)
    tree.root.config['site *']['watch'] = t.directory / 'two'
    add_site(tree, 'b.test', watch=t.directory / 'absent')
    tree.root.write_config()
    contains(tree.root.try_tpotctl('reload').stderr,
             f'[site b.test] cannot watch all of {t.directory}/absent: No')
    same(list(publishers(tree.root)), ['*'])
    same(inotify(tree.root), [1])
    same(tree.root.stats()['changes_published'], 0)
    (t.directory / 'one/a').touch()
    eventually(lambda: tree.root.stats()['changes_published'], 'the watch')


def churn(t, rounds):
    """Returns the publisher's memory after each round."""
    (t.directory / 'www/deep').mkdir(parents=True)
    tree, is_done, memory = Tree(t), threading.Event(), []
    tree.files.put('/', b'page')
    edge, = tree.chain('edge')
    tree.covered(edge)
    kept = tree.connect(tree.root)
    epoch = publishers(tree.root)['*']['epoch']
    statuses = set()

    def visit():
        while not is_done.is_set():
            statuses.add(tree.get(tree.root, '/', 'Cache-Control: no-cache',
                                  host='b.test').status)
        statuses.add('ended')
    visitor = threading.Thread(target=visit)
    visitor.start()
    steps = [{'watch': t.directory / 'www'}, {'poll': '100ms'},
             {'publish': 'no'}, {'static': '/'}, None]
    try:
        for _, keys in itertools.product(range(rounds), steps):
            tree.root.config.pop('site b.test', None)
            if keys:
                add_site(tree, 'b.test', **keys)
            else:
                memory.append(tree.root.memory())
            reload(tree.root)
    finally:
        is_done.set()
        visitor.join()
    same(statuses, {200, 'ended'})
    same(inotify(tree.root), [])
    same([(site['epoch'], site['sequence'])
          for site in publishers(tree.root).values()], [(epoch, 0)])
    same(edge.stats()['channels_lost'], 0)
    tree.covered(edge)
    kept.send(f'GET / HTTP/1.1\r\nHost: {HOST}\r\n\r\n')
    kept.response().expect(200, b'page')
    return memory


def test_reloads_leave_other_sites_and_clients_alone(t):
    churn(t, 5)


@pytest.mark.soak
@pytest.mark.memory
def test_many_reloads_leak_nothing(t):
    memory = churn(t, 400)
    if not t.main_agent.is_sanitized():
        assert min(memory[-50:]) - max(memory[50:100]) < 512 * 1024


def test_many_sites_share_a_few_inotify_instances(t):
    tree = Tree(t)
    (t.directory / 'www').mkdir()
    tree.files.put('/a', b'old')
    names = [f's{number}.test' for number in range(40)]
    for name in names:
        add_site(tree, name, watch=t.directory / 'www')
    tree.root.start()
    same(inotify(tree.root), [1] * 16)
    for name in names[:20]:
        del tree.root.config[f'site {name}']
    reload(tree.root)
    for name in names[20:]:
        tree.covered(tree.root, '/a', host=name)
    tree.files.put('/a', b'new')
    (t.directory / 'www/a').touch()
    for name in names[20:]:
        becomes(tree, tree.root, b'new', '/a', host=name)


def start_long_scan(tree, pool, levels):
    """Two links a level make 2 ** levels folders, out of a few."""
    top = tree.t.directory / 'www'
    for level in range(levels):
        (top / str(level)).mkdir(parents=True)
        for name in 'ab':
            (top / f'{level}/{name}').symlink_to(f'../{level + 1}')
    tree.root.start()
    add_site(tree, 'big.test', watch=top / '0')
    job = pool.submit(reload, tree.root)
    eventually(lambda: any(inotify(tree.root)), 'the scan')
    return job


def test_other_reloads_wait_for_a_scan(t):
    tree = Tree(t)
    with ThreadPoolExecutor() as pool:
        jobs = [start_long_scan(tree, pool, 11)]
        jobs += [pool.submit(tree.root.control, 'reload') for _ in range(2)]
        tree.root.process.send_signal(signal.SIGHUP)
        for job in jobs:
            job.result()
    eventually(lambda: tree.root.stats()['reloads'] == 4, 'the hangup')
    assert 'big.test' in publishers(tree.root)


def test_it_stops_during_a_scan(t):
    tree = Tree(t)
    with ThreadPoolExecutor() as pool:
        start_long_scan(tree, pool, 11)
        tree.root.stop()


@pytest.mark.soak
def test_names_are_resolved_during_a_scan(t):
    tree = Tree(t)
    tree.files.put('/', b'page')
    tree.root.config['site named.test'] = {
        'listen': tree.root.port, 'backend': f'localhost:{t.origin.port}'}
    with ThreadPoolExecutor() as pool:
        job = start_long_scan(tree, pool, 17)
        tree.get(tree.root, '/', host='named.test').expect(200, b'page')
        same(tree.root.stats()['reloads'], 0)
        job.result()


@pytest.mark.soak
def test_a_tree_larger_than_the_queue_of_events_settles(t):
    queue = int(Path('/proc/sys/fs/inotify/max_queued_events').read_text())
    for number in range(queue + 100):
        (t.directory / f'www/{number}').mkdir(parents=True)
    tree = Tree(t, watch=t.directory / 'www')
    tree.root.start()
    (t.directory / 'www').chmod(0o750)
    eventually(lambda: tree.root.stats()['changes_published'] >= 2, 'a scan')
    tree.files.put('/', b'page')
    tree.covered(tree.root)
    same(tree.root.stats()['watch_overflows'], 0)


@cases('instances', 'watches')
def test_a_limit_of_inotify_is_named(t, limit):
    tree = Tree(t)
    tree.root.command = [
        'unshare', '-r', 'sh', '-c',
        f'echo 0 >/proc/sys/user/max_inotify_{limit} && exec "$0" "$@"',
        *tree.root.command]
    tree.root.start()
    add_site(tree, 'b.test', watch=t.directory)
    tree.root.write_config()
    contains(tree.root.try_tpotctl('reload').stderr,
             f'raise fs.inotify.max_user_{limit}')

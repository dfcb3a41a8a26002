# SPDX-License-Identifier: GPL-2.0-or-later
"""A publisher that finds changes by itself, in front of nginx."""
import os
import pathlib
import shutil
import subprocess
import time

from ..harness import (FRESH, MIB, Gate, Reply, Resource, cases, contains,
                       eventually, noise, same, within)
from ..harness.programs import start_nginx, write
from ..harness.tree import Tree, pause, resume, site_of, url


def behind_nginx(t, **site):
    root = start_nginx(t, 'add_header Cache-Control max-age=3600 always; '
                       'autoindex on;')
    tree = Tree(t, '1s', **{key: value or root for key, value in site.items()})
    return tree, root


def becomes(tree, edge, path, status, body=None):
    def has_changed():
        response = tree.get(edge, path)
        return response.status == status and body in (None, response.body)
    eventually(has_changed, f'{path} to change')


def test_two_edits_of_one_size_within_a_second(t):
    tree, root = behind_nginx(t)
    edge = tree.chain('parent', 'middle', 'edge')[-1]
    etags = set()
    for text in 'one', 'two', 'six':
        write(root / 'a', text)
        tree.publish('/a')
        etags.add(tree.get(edge, '/a').expect(200, text.encode())['ETag'])
        tree.covered(edge, '/a').expect(200, text.encode())
    same(len(etags), 1, "nginx's ETags")


@cases('', '?v=1')
def test_watch_sees_a_name_with_a_question_mark(t, query):
    tree, root = behind_nginx(t, watch=None)
    write(root / 'd?/f?p=1', 'old')
    edge, = tree.chain('edge')
    path = '/d%3f/f%3Fp=1' + query
    tree.covered(edge, path).expect(200, b'old')
    write(root / 'd?/f?p=1', 'new')
    becomes(tree, edge, path, 200, b'new')


def edit(root):
    write(root / 'd/f.html', 'new')


def replace(root):
    write(root.parent / 'tmp', 'new')
    os.replace(root.parent / 'tmp', root / 'd/f.html')


def swap_folder(root):
    write(root.parent / 'next/f.html', 'new')
    (root / 'd').rename(root.parent / 'gone')
    (root.parent / 'next').rename(root / 'd')


def recreate_folder(root):
    shutil.rmtree(root / 'd')
    edit(root)


def relink(link, target):
    link.with_name('link.tmp').symlink_to(target)
    os.replace(link.with_name('link.tmp'), link)


def swap_link(root):
    write(root.parent / 'next/f.html', 'new')
    relink(root / 'latest', root.parent / 'next')


def swap_root(root):
    write(root.parent / 'release/d/f.html', 'new')
    root.rename(root.parent / 'gone')
    root.symlink_to('release')


def edit_outside(root):
    write(root.parent / 'tmp', 'new')
    os.replace(root.parent / 'tmp', root.parent / 'outside')


@cases(edit=(edit, '/d/f.html'), rename=(replace, '/d/f.html'),
       query=(edit, '/d/f.html?v=1'), spelling=(edit, '/d//%66.html'),
       swapped_folder=(swap_folder, '/d/f.html'),
       recreated_folder=(recreate_folder, '/d/f.html'),
       through_a_link=(edit, '/latest/f.html'),
       swapped_link=(swap_link, '/latest/f.html'),
       swapped_root=(swap_root, '/d/f.html'),
       linked_file=(edit_outside, '/linked'))
def test_watch_sees(t, change, path):
    tree, root = behind_nginx(t, watch=None)
    for file in root / 'd/f.html', root.parent / 'outside':
        write(file, 'old')
    (root / 'latest').symlink_to('d')
    (root / 'linked').symlink_to('../outside')
    (root / 'd/loop').symlink_to('..')
    edge, = tree.chain('edge')
    tree.covered(edge, path).expect(200, b'old')
    change(root)
    becomes(tree, edge, path, 200, b'new')
    tree.covered(edge, path)
    write((root / path[1:].replace('%66', 'f').split('?')[0]), 'end')
    becomes(tree, edge, path, 200, b'end')


def test_watch_follows_a_root_that_is_a_link(t):
    tree, root = behind_nginx(t, watch=None)
    root.rmdir()
    for release in '123':
        write(root.parent / release / 'a', release)
    root.symlink_to('1')
    edge, = tree.chain('edge')
    for release in '23':
        tree.covered(edge, '/a')
        relink(root, release)
        becomes(tree, edge, '/a', 200, release.encode())


def test_watch_follows_links_through_links_and_absences(t):
    tree, root = behind_nginx(t, watch=None)
    for release in '12':
        write(root.parent / release / 'f', release)
    (root / 'current').symlink_to('../1')
    (root / 'f').symlink_to('current/f')
    edge, = tree.chain('edge')
    tree.covered(edge, '/f')
    relink(root / 'current', '../2')
    becomes(tree, edge, '/f', 200, b'2')
    shutil.rmtree(root.parent / '2')
    becomes(tree, edge, '/current/f', 404)
    for text in '34':
        tree.covered(edge, '/current/f')
        write(root.parent / '2/f', text)
        becomes(tree, edge, '/current/f', 200, text.encode())


def test_publishers_rule_does_not_hide_a_query_from_the_watch(t):
    tree, root = behind_nginx(t, watch=None)
    tree.root.config['rule all'] = {'match': '*/*', 'key': 'host-path'}
    write(root / 'f', 'old')
    edge, = tree.chain('edge')
    tree.covered(edge, '/f?v=1')
    write(root / 'f', 'new')
    becomes(tree, edge, '/f?v=1', 200, b'new')


def test_watch_sees_new_folders_index_files_and_removals(t):
    tree, root = behind_nginx(t, watch=None)
    write(root / 'other', 'untouched')
    edge, = tree.chain('edge')
    tree.covered(edge, '/other')
    tree.covered(edge, '/a/b/').expect(404)
    listing = tree.covered(edge, '/').body
    for text in 'one', 'two':
        write(root / 'a/b/index.html', text)
        becomes(tree, edge, '/a/b/', 200, text.encode())
        tree.covered(edge, '/a/b/')
    eventually(lambda: tree.get(edge, '/').body != listing, 'the listing')
    shutil.rmtree(root / 'a')
    becomes(tree, edge, '/a/b/', 404)
    assert 'hit' in tree.covered(edge, '/other').cache_status
    same((t.directory / 'access.log').read_text().count('/other'), 1)


@cases(at_the_top='', in_a_folder='d/')
def test_rsync_of_one_file_invalidates_no_other(t, folder):
    tree, root = behind_nginx(t, watch=None)
    source, others = t.directory / 'source', ['/top', '/d/near', '/d/e/deep']
    for path in f'/{folder}changed', '/last', *others:
        write(source / path[1:], 'old')
    source.chmod(root.stat().st_mode)

    def deploy(path, text):
        write(source / path[1:], text)
        for each in source, source / 'd':
            os.utime(each, (1e9, 1e9))
        subprocess.run(['rsync', '-a', f'{source}/', root], check=True)
    deploy('/last', 'old')
    edge, = tree.chain('edge')
    for path in f'/{folder}changed', '/last', *others:
        tree.covered(edge, path)
    # Changes are published in order, so the second shows the first is over.
    for path in f'/{folder}changed', '/last':
        deploy(path, 'newer')
        becomes(tree, edge, path, 200, b'newer')
    for path in others:
        tree.covered(edge, path)
        same((t.directory / 'access.log').read_text().count(path), 1, path)


@cases(at_the_top='.', in_a_folder='d')
def test_a_folders_new_mode_invalidates_what_is_in_it(t, folder):
    tree, root = behind_nginx(t, watch=None)
    write(root / 'd/e/deep', 'old')
    edge, = tree.chain('edge')

    def requests():
        return (t.directory / 'access.log').read_text().count('/deep')
    for mode in 0o711, (root / folder).stat().st_mode:
        tree.covered(edge, '/d/e/deep')
        before = requests()
        (root / folder).chmod(mode)
        eventually(lambda: tree.get(edge, '/d/e/deep') and requests() > before,
                   'another request')


def test_lost_events_publish_the_whole_site(t):
    tree, root = behind_nginx(t, watch=None)
    for name in 'axy':
        write(root / name, 'old')
    edge, = tree.chain('edge')
    tree.covered(edge, '/a')
    pause(tree.root)
    limit = pathlib.Path('/proc/sys/fs/inotify/max_queued_events').read_text()
    for number in range(int(limit) + 1):
        os.utime(root / 'xy'[number % 2])
    write(root / 'a', 'new')
    resume(tree.root)
    becomes(tree, edge, '/a', 200, b'new')
    same(tree.root.stats()['watch_overflows'], 1)


@cases(missing=('absent', 'No such file'), file=('nginx.conf', 'Not a dir'))
def test_root_that_cannot_be_watched_stops_the_start(t, name, cause):
    tree, root = behind_nginx(t, watch=t.directory / name)
    tree.root.write_config()
    done = subprocess.run([*tree.root.command, '-c', tree.root.config_path],
                          capture_output=True, text=True, timeout=30)
    same(done.returncode, 1)
    contains(done.stderr, f'cannot watch all of {t.directory / name}: {cause}')


@cases(etag=(Resource(b'old', FRESH), Resource(b'new', FRESH, etag='"2"')),
       no_validator=(Reply(FRESH, body=b'old'), Reply(FRESH, body=b'new')),
       reused_etag=(Resource(b'old', FRESH), Resource(b'new', FRESH)),
       for_the_publisher_alone=tuple(
           Reply('Cache-Control: no-store', 'CDN-Cache-Control: max-age=600',
                 body=body) for body in (b'old', b'new')),
       created=(Reply(FRESH, status=404, body=b'old'), Reply(body=b'new')))
def test_poll_publishes_only_what_has_changed(t, old, new):
    tree = Tree(t, poll='100ms')
    t.serve(old)
    edge, = tree.chain('edge')
    tree.get(edge)
    eventually(lambda: tree.root.stats()['polls'] >= 3, 'polls')
    t.serve(Reply(status=503))
    eventually(lambda: tree.root.stats()['polls_failed'], 'a failed poll')
    same(site_of(tree.root)['sequence'], 0)
    t.serve(new)
    becomes(tree, edge, '/', 200, b'new')


@cases(whole=[], in_part=['Range: bytes=0-9'])
def test_poll_compares_large_bodies_at_a_bounded_rate(t, fields):
    tree = Tree(t, poll='100ms')
    tree.files.put('/', noise(8 * MIB))
    edge, = tree.chain('edge')

    def comparisons():
        return sum(request['X-Forwarded-For'] == '192.0.2.1' and
                   not request['If-None-Match']
                   for request in t.origin.requests)

    def is_left_alone():
        """It may be published until the publisher has its digest."""
        sequence, wanted = site_of(tree.root)['sequence'], comparisons() + 2
        eventually(lambda: tree.get(edge, '/', *fields) and
                   comparisons() >= wanted, 'two comparisons')
        return site_of(tree.root)['sequence'] == sequence
    began = time.monotonic()
    tree.covered(edge, '/', *fields)
    eventually(is_left_alone, 'the page to stay unpublished')
    within(comparisons() * 8 * MIB, 0,
           (time.monotonic() - began + 0.1) * 16 * MIB, 'bytes')
    tree.covered(edge, '/', *fields)
    tree.files.put('/', noise(8 * MIB, 1))
    eventually(lambda: tree.get(edge, '/', *fields).body[:10] ==
               noise(8 * MIB, 1)[:10], 'the new version')


def test_poll_leaves_alone_what_is_validated(t):
    tree = Tree(t, poll='100ms')
    tree.files.files['/page'] = Resource(b'one')
    tree.files.put('/', b'one')
    tree.root.start()
    for path in '/page', '/':
        tree.get(tree.root, path)
    eventually(lambda: tree.root.stats()['polls'] >= 3, 'polls')
    same(sum(r.target == '/page' for r in t.origin.requests), 1, 'requests')


def test_endless_responses_do_not_hold_up_polling(t):
    tree = Tree(t, poll='100ms')
    gate = Gate()
    t.cleanups.append(gate.open)
    edge, = tree.chain('edge')
    for number in range(8):
        tree.files.files[f'/{number}'] = Reply(FRESH, framing='chunked',
                                               gate=gate, gate_at=1)
        tree.begin(tree.root, f'/{number}')
    t.origin.wait_for(8)
    tree.files.put('/', b'old')
    tree.covered(edge)
    tree.files.put('/', b'new', etag='"2"')
    becomes(tree, edge, '/', 200, b'new')
    same(sum(r.target != '/' for r in t.origin.requests), 8, 'streams')
    gate.open()


def test_poll_goes_on_for_a_child_after_the_publishers_copy_is_gone(t):
    tree = Tree(t, poll='100ms')
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.covered(edge)
    tree.root.control('purge', prefix=url())
    tree.files.put('/', b'new', etag='"2"')
    becomes(tree, edge, '/', 200, b'new')

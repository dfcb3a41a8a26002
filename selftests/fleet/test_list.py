# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotctl list."""
import json
import subprocess

import pytest

from ..harness import (MIB, Port, Reply, Resource, cases, eventually, noise,
                       released, same)
from ..harness.agent import BUILD
from ..harness.check import PATIENCE
from ..harness.fleet import Fleet
from ..tools.common import contains

LASTING = 'Cache-Control: max-age=3600'


def listed(t, *words):
    return json.loads(t.agent.tpotctl('-j', 'list', *words))


def held(t, *words):
    return sorted((row['url'].removeprefix(t.url('')), row['bytes'])
                  for row in listed(t, *words))


def fill(t, paths):
    client = t.connect()
    for at in range(0, len(paths), 100):
        batch = paths[at:at + 100]
        client.send(b''.join(t.request(path=path) for path in batch))
        for _ in batch:
            client.response('GET')
        t.transcript.clear()
        t.origin.requests.clear()


@cases('memory', 'disk')
def test_lists_what_is_held_and_not_what_was_purged(t, tier):
    if tier == 'disk':
        t.use_disk()
    same((listed(t), t.agent.tpotctl('list')), ([], '0 objects, 0 B\n'))
    sizes = {'/a/1': 5, '/a/2': 0, '/b': 2 * MIB + 7, '/Url': 1, '/dir/x': 1,
             '/tagged': 1}
    for path, size in sizes.items():
        t.serve(Resource(noise(size), LASTING, f'Surrogate-Key: {path[1:]}'))
        t.miss(path=path)
    t.serve(Reply('Cache-Control: no-store'))
    t.miss(path='/never')
    eventually(lambda: held(t) == sorted(sizes.items()), 'all to be listed')
    same(held(t, '--prefix', t.url('/%61/')), [('/a/1', 5), ('/a/2', 0)])
    t.agent.control('purge', urls=[t.url('/url')])
    t.agent.control('purge', prefix=t.url('/DIR/'))
    t.agent.control('purge', tag='tagged')
    for _ in range(2 if tier == 'disk' else 1):
        same(held(t), [('/a/1', 5), ('/a/2', 0), ('/b', 2 * MIB + 7)])
        contains(t.agent.tpotctl('list'), 'HELD', '2.0 MiB     200',
                 t.url('/b\n'), '3 objects, 2.0 MiB\n')
        t.agent.stop()


def test_parts_and_variants_are_counted_as_they_are(t):
    t.serve(Resource(noise(4 * MIB), LASTING))
    t.miss(f'Range: bytes={MIB}-{2 * MIB - 1}', path='/part')
    for language in 'fi', 'sv-se':
        t.serve(Resource(language.encode(), LASTING, 'Vary: Accept-Language'))
        t.miss(f'Accept-Language: {language}', path='/vary')
    eventually(lambda: sorted(
        (row['bytes'], row['size'], row.get('variant')) for row in listed(t))
        == [(2, 2, 'accept-language: fi'), (5, 5, 'accept-language: sv-se'),
            (MIB, 4 * MIB, None)], 'each to be listed')


def test_signed_ranges_are_counted_to_the_byte(t):
    t.use_disk()
    t.configure('rule signed', match=f'{t.host}/*', check='yes',
                key='host-path')
    t.serve(Resource(noise(3 * MIB), LASTING))
    for first, last in (0, 99999), (100000, MIB + 49):
        t.get(f'Range: bytes={first}-{last}', path='/file?sig=hush')
    for _ in range(2):
        eventually(lambda: held(t) == [('/file', MIB + 50)], 'both ranges')
        t.agent.stop()


def test_secrets_and_control_characters_stay_out(t):
    t.configure('rule signed', match=f'{t.host}/signed/*', check='yes')
    t.serve(Resource(b'x', LASTING + ', public', 'Vary: X-Who'))
    for path in '/a?v=1&token=hush', '/signed/b?hush', '/c%1b[2J%0a%00':
        t.get('X-Who: hush', path=path)
    eventually(lambda: held(t) == [
        ('/a?v=1&token=***', 1), ('/c%1b[2J%0a%00', 1), ('/signed/b?***', 1)],
        'each to be listed')
    text = t.agent.tpotctl('list')
    assert 'hush' not in text and text.replace('\n', '').isprintable(), text
    same(held(t, '--prefix', t.url('/a?v=1&token=h')), [])


def test_released_records_are_listed(t):
    released.install(t.main_agent)
    rows = [(row['url'], row['bytes']) for row in listed(t)]
    for path, size in (('/public', 6), ('/slice', 20000), ('/pkg/public', 6),
                       ('/range', len(released.LONG) - MIB)):
        same(rows.count((f'http://site.test{path}', size)), 1, path)
    same(rows.count(('http://site.test/vary', 2)), 2)


def test_bad_input_is_named(t):
    contains(t.agent.try_tpotctl('list', '--prefix', 'a.test/').stderr,
             'http://host/path')
    cursor = '0' * 34
    with pytest.raises(AssertionError, match='never gave that cursor'):
        t.agent.control('list', cursor=cursor)


@cases('memory', 'disk')
def test_long_list_comes_in_pages_and_has_each_once(t, tier):
    fleet, admin = Fleet(t.directory), Port()
    t.configure('agent', admin=admin, identity=fleet.issue('edge'))
    if tier == 'disk':
        t.use_disk()
        t.configure('cache', memory='1M')
    t.serve(Resource(b'x', LASTING))
    paths = [f'/{number:04}/{"x" * 1000}' for number in range(900)]
    fill(t, paths)
    page = t.agent.control('list')
    rows = page['objects']
    # The memory tier's table grows between two pages.
    fill(t, [f'/later/{number}' for number in range(200)])
    while 'cursor' in page:
        page = t.agent.control('list', cursor=page['cursor'])
        assert len(page['objects']) < 900
        rows += page['objects']
    same(sorted(row['url'] for row in rows if 'later' not in row['url']),
         [t.url(path) for path in paths])

    words = ['-s', f'{admin},{admin}', '-i', fleet.issue('a', admin=True)]
    same([len(host['result']) for host in listed(t, *words)], [1100, 1100])
    for where in words, ['-s', t.agent.control_path]:
        done = subprocess.run(
            ['sh', '-c', 'trap "" PIPE; "$@" list | head -n 1', 'sh',
             BUILD / 'tpotctl', *where],
            capture_output=True, text=True, timeout=PATIENCE)
        same((done.stdout.split()[-1], done.stderr), ('URL', ''))

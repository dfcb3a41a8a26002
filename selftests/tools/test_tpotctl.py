# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotctl's usage, and its agent commands against a scripted control socket.

Nothing here may change the module, which this host might have loaded.
"""
import json
import os
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from .common import contains, equal, run

pytestmark = pytest.mark.usefixtures('empty_folder')

SHOW = {'name': 'edge-1', 'version': '9.9', 'uptime': 3725, 'workers': 2,
        'module': False,
        'listeners': [{'kind': 'proxy', 'address': '127.0.0.1:3128'}],
        'cache': {'objects': 3, 'memory_used': 1536, 'memory_limit': 1 << 28}}
COUNTERS = [{'name': 'hits', 'help': 'Served from the cache', 'value': 2**62},
            {'name': 'misses', 'help': 'Fetched', 'value': 0}]


def serve(listener, reply):
    connection = listener.accept()[0]
    with connection, connection.makefile('rb') as lines:
        request = lines.readline()
        connection.sendall(reply)
    return json.loads(request)


def ask(reply, *args, **options):
    """Returns how tpotctl ended, with what it sent as .request."""
    if not isinstance(reply, bytes):
        reply = json.dumps({'result': reply}).encode() + b'\n'
    with socket.socket(socket.AF_UNIX) as listener, \
            ThreadPoolExecutor() as pool:
        listener.bind('control')
        listener.listen()
        listener.settimeout(60)
        request = pool.submit(serve, listener, reply)
        done = run('tpotctl', '-s', 'control', *args, **options)
        done.request = request.result()
    os.unlink('control')
    return done


def test_help_and_version():
    contains(run('tpotctl', '--help').stdout, 'purge URL...', 'udp-port PORT')
    contains(run('tpotctl', '--version').stdout, 'tpotctl 0.')


def test_bad_usage_exits_with_2_and_names_the_fault():
    for line, fault in {
        'frobnicate': "no command 'frobnicate'",
        '--frob': "no option '--frob'",
        '-jx': "no option '-x'",
        '-s': "no value follows '-s'",
        'tunnels all': 'usage: tpotctl tunnels',
        'show --all': 'usage: tpotctl show',
        'object': 'usage: tpotctl object URL',
        'purge': 'usage: tpotctl purge',
        'purge --tag a http://b/': 'usage: tpotctl purge',
        'purge --tag a --tag b': 'only once',
        'purge --prefix=': 'the prefix is empty',
        'set': 'usage: tpotctl set KEY',
        'set offer': 'usage: tpotctl set offer PORTS',
        'set offer ,': 'usage: tpotctl set offer PORTS',
        'set ofer 80': "no key 'ofer'",
        'set offer 80 listner 9': "no key 'listner'",
        'set offer http': "offer 'http': a port is",
        'set offer 80,none': "offer 'none'",
        'set offer 80 offer 81': 'given twice',
        'set peers 10.0.0.1/8': 'bits are set past the prefix length',
        'set address 10.0.0.0/8': 'not a prefix',
        'set address 10.0.0.1,10.0.0.2': 'one IPv4 and one IPv6',
        'set listener 1 2': 'takes one value',
        'set listener 65536': '1 to 65535',
        'set invisible yes': 'on or off',
        'set mark 0x1051': 'even',
        'set ports ' + '1,' * 257: 'at most 256',
        'set bypass ' + '::1,' * 1025: 'at most 1024',
    }.items():
        contains(run('tpotctl', *line.split(), status=2).stderr, fault)


def test_show_is_the_default_and_uses_human_units():
    done = ask(SHOW)
    equal(done.request, {'command': 'show'})
    contains(done.stdout, 'agent: edge-1\n', 'uptime: 1 h 02 min\n',
             'proxy: 127.0.0.1:3128\n',
             'memory: 3 objects, 1.5 KiB of 256.0 MiB\n')
    assert 'disk' not in done.stdout
    equal(json.loads(ask(SHOW, 'show', '-j').stdout)['agent'], SHOW)


def test_stats_leaves_out_zeroes_except_for_scripts_or_all():
    text = ask(COUNTERS, 'stats').stdout
    contains(text, f'hits  {2**62}  Served from the cache\n')
    assert 'misses' not in text
    contains(ask(COUNTERS, 'stats', '--all').stdout, 'misses')
    equal(json.loads(ask(COUNTERS, '-j', 'stats').stdout)['agent'],
          {'hits': 2**62, 'misses': 0})


def test_purge_sends_urls_a_prefix_or_a_tag():
    odd = 'http://a/"\n\\é'
    for args, request in (([odd, 'b'], {'urls': [odd, 'b']}),
                          (['--prefix', odd], {'prefix': odd}),
                          (['--tag', '-j'], {'tag': '-j'})):
        done = ask({'purged': 2}, 'purge', *args)
        equal(done.request, {'command': 'purge', **request})
        equal(done.stdout, 'purged 2 objects\n')
    equal(ask({}, 'purge', 'a').stdout, 'purged\n')
    contains(run('tpotctl', 'purge', b'\xff', status=2).stderr,
             'percent-encode')


def test_object_prints_each_variant_and_fields_it_does_not_know():
    held = [{'url': 'u', 'size': 2048, 'age': 61, 'fresh': True},
            {'url': 'u', 'novel': [1.5, 'x'], 'lifetime': None}]
    equal(ask(held, 'object', 'u').stdout,
          'object: u\n  size: 2.0 KiB\n  age: 1 min 01 s\n  fresh: yes\n\n'
          'object: u\n  novel: 1.5, x\n')
    equal(json.loads(ask(held, '-j', 'object', 'u').stdout), held)
    equal(ask([], 'object', 'u').stdout, 'nothing is held for u\n')


def test_text_from_outside_cannot_drive_the_terminal():
    evil = '\x1b[2J\r\n\x9b\x7f\u202e'
    error = json.dumps({'error': evil}).encode()
    for done in (ask([{'url': evil, evil: evil, '': {evil: 1}}], 'object', ''),
                 ask([], 'object', evil),
                 ask({'name': evil, 'listeners': [{'kind': evil}]}),
                 ask([{'name': evil, 'help': evil, 'value': 1}], 'stats'),
                 ask(error, 'purge', 'u', status=1)):
        text = done.stdout + done.stderr
        contains(text, r'\x1b[2J\x0d\x0a\xc2\x9b\x7f')
        assert text.replace('\n', '').isprintable(), text


def test_replies_of_the_wrong_shape_are_errors_not_crashes():
    for reply in b'HTTP/1.1 400\r\n', b'[]\n', b'{"result":1}\n', b'{"res':
        contains(ask(reply, 'object', 'u', status=1).stderr, 'understand')
    contains(ask(b'', 'show', status=1).stderr, 'hung up')
    contains(ask(b' ' * (16 << 20), 'stats', status=1).stderr, 'over 16 MiB')
    ask({'uptime': -1e300, 'listeners': [1], 'cache': {'memory_limit': ''}})
    ask([1, {'name': 2}, {}], 'stats')
    ask([1, {'age': 2**62}], 'object', 'u')


def test_an_absent_agent_is_named_with_the_way_out():
    for command in ['purge', 'u'], ['show'], ['stats']:
        contains(run('tpotctl', '-s', 'gone', *command, status=1).stderr,
                 'no agent listens on gone; start tpotd')
    contains(run('tpotctl', '-s', 'x' * 200, status=1).stderr, 'too long')


def test_a_stopped_agent_does_not_hang_show():
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind('control')
        listener.listen()
        contains(run('tpotctl', '-s', 'control', status=1).stderr,
                 'does not answer')


def test_output_that_is_lost_is_a_failure():
    with open('/dev/full', 'w') as full:
        contains(ask(SHOW, stdout=full, status=1).stderr, 'No space left')

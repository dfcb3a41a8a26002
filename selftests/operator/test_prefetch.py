# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotctl prefetch."""
import json
import os
import pty
import select
import subprocess

from ..harness import (FRESH, MIB, Gate, Reply, Resource, cases, contains,
                       eventually, noise, same)
from ..harness.agent import BUILD
from ..harness.check import PATIENCE


def results(t, *words, **options):
    done = t.agent.try_tpotctl('-j', 'prefetch', *words, **options)
    return done, {row['url']: row for row in json.loads(done.stdout)}


@cases(for_a_site=False, for_a_proxy=True)
def test_what_is_prefetched_is_a_hit(t, forward):
    t.forward = forward
    if forward:
        del t.main_agent.config['site *']
    t.use_disk()
    body = noise(3 * MIB)
    t.serve(Resource(body, FRESH))
    urls = [t.url(f'/{n}') for n in range(6)]
    contains(t.agent.tpotctl('prefetch', *urls[:2]), '2 fetched, 0 already')
    contains(t.agent.tpotctl('prefetch', '-', input='\n'.join(urls)),
             '4 fetched, 2 already cached, 0 not storable, 0 failed; 18.0 MiB')
    for n in range(6):
        t.hit(path=f'/{n}').expect(200, body)


def test_an_agent_with_no_proxy_of_its_own_prefetches_too(t):
    del t.main_agent.config['site *'], t.main_agent.config['proxy']
    t.serve(Reply(FRESH, framing='chunked'))
    contains(t.agent.tpotctl('prefetch', t.url()), '1 fetched')
    contains(t.agent.tpotctl('object', t.url()), 'shared')


@cases(lf='{}\n{}\n', crlf='\ufeff{}\r\n\r\n{}\r\n', cr='{}\r{}\r',
       comments='# a list\n\n\t{}  \n  # more\n{}')
def test_lists_as_people_save_them(t, layout):
    t.serve(Reply(FRESH))
    urls = [t.url('/a'), t.url('/b?c=d')]
    (t.directory / 'list').write_bytes(layout.format(*urls).encode())
    same(sorted(results(t, t.directory / 'list')[1]), urls)


@cases((b'example.org/a', 'write a URL as http://'),
       (b'http://me:secret@a/', "'http://***@a/'"),
       (b'ftp://example.org/', 'or https://host/path'),
       (b'http://a/b c\x1b', r"'http://a/b c\x1b': percent-encode"),
       (b'\xff\xfeh\0', 'UTF-16'), long=(b'http://a/' + b'b' * MIB, '16 KiB'))
def test_a_bad_line_is_named_before_anything_is_fetched(t, line, cause):
    path = t.directory / 'list'
    path.write_bytes(t.url().encode() + b'\n' + line + b'\n')
    done = t.agent.try_tpotctl('prefetch', path)
    same((done.returncode, t.origin.requests), (2, []))
    contains(done.stderr, f'{path}:2: ')
    contains(done.stderr, cause)


def test_each_failure_is_named_and_the_rest_go_on(t):
    t.serve(Reply(status=404), Reply('Cache-Control: no-store'),
            Reply('Location: /\xe9"', status=301), Reply(FRESH, cut_at=3),
            Reply(FRESH))
    done, rows = results(t, '--jobs', '1', *(t.url(f'/{n}') for n in range(5)))
    same([(row['result'], row.get('error', '')[:18]) for row in rows.values()],
         [('failed', '404 Scripted'), ('unstorable', ''),
          ('failed', '301 Scripted; list'), ('failed', 'the transfer broke'),
          ('fetched', '')])
    same(done.returncode, 1)
    contains(done.stderr, '4 of 5 URLs are not cached; mend the cause')


def test_a_header_picks_the_variant(t):
    t.serve(Reply(FRESH, 'Vary: Accept-Encoding'))
    t.agent.tpotctl('prefetch', '--header', 'Accept-Encoding: gzip', t.url())
    t.hit('Accept-Encoding: gzip')
    done = t.agent.try_tpotctl('prefetch', '--header', 'A: b\r\nC: d', t.url())
    same((done.returncode, len(t.origin.requests)), (2, 1))


def test_a_terminal_sees_progress_within_one_large_object(t):
    gate = Gate()
    t.serve(Reply(FRESH, body=noise(4 * MIB), gate=gate, gate_at=MIB))
    ours, theirs = pty.openpty()
    t.cleanups += [lambda: os.close(ours), lambda: os.close(theirs)]
    process = subprocess.Popen(
        [BUILD / 'tpotctl', '-s', t.agent.control_path, 'prefetch', t.url()],
        stdout=subprocess.DEVNULL, stderr=theirs)
    t.cleanups += [process.kill, process.wait]
    eventually(lambda: select.select([ours], [], [], 0)[0] and
               b'3.0 MiB more under way' in os.read(ours, 4096), 'progress')
    gate.open()
    same(process.wait(PATIENCE), 0)

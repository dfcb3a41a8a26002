# SPDX-License-Identifier: GPL-2.0-or-later
"""The access log, and the programs that read it."""
import json
import os
import re
import subprocess

from ..harness import (FRESH, STALE, Gate, Port, Reply, Resource, cases,
                       contains, eventually, same)
from ..harness.agent import BUILD, TREE
from ..harness.check import PATIENCE

FORMATS = {name: name for name in ('combined', 'squid', 'json')}
NASTY = b'<b>"\\\t\xff %0a'


def log_to(t, kind, path=None):
    path = path or t.directory / 'access.log'
    t.configure('agent', access_log=path, access_log_format=kind, workers=1)
    return path


def lines_of(path, count):
    eventually(lambda: path.exists() and
               path.read_bytes().count(b'\n') >= count, f'{count} lines')
    return path.read_bytes().decode('ascii').splitlines()


def browse(t):
    """Five requests, with 5,000 bytes of bodies."""
    t.forward = True
    t.serve(Resource(b'x' * 1500, FRESH, 'Content-Type: text/css; a=b'))
    t.miss('User-Agent: a b', 'Referer: http://r/', path='/a?q=1')
    t.hit(path='/a?q=1')
    t.serve(Resource(b'x' * 1000, STALE))
    t.miss(path='/b')
    t.miss(path='/b')
    t.miss(path='/b', method='HEAD')


def test_combined_is_as_apache_writes_it(t):
    path = log_to(t, 'combined')
    t.main_agent.environment['TZ'] = 'UTC-2'
    browse(t)
    t.forward = False
    t.miss(path='/b')
    date = r'\[\d\d/[A-Z][a-z]{2}/\d{4}(:\d\d){3} \+0200\]'
    lines = [re.sub(date, 'T', line) for line in lines_of(path, 6)]
    same(lines[0], f'127.0.0.1 - - T "GET {t.url("/a?q=1")} HTTP/1.1" 200 1500'
                   ' "http://r/" "a b"')
    same(lines[5], '127.0.0.1 - - T "GET /b HTTP/1.1" 200 1000 "-" "-"')


def test_squids_codes_say_what_happened(t):
    path = log_to(t, 'squid')
    browse(t)
    closed = Port()
    t.get(host=str(closed))
    rows = [line.split() for line in lines_of(path, 6)]
    same([row[3] for row in rows], [
        'TCP_MISS/200', 'TCP_HIT/200', 'TCP_MISS/200',
        'TCP_REFRESH_UNMODIFIED/200', 'TCP_MISS/200', 'TCP_MISS/502'])
    same(rows[0][5:], ['GET', t.url('/a?q=1'), '-', 'HIER_DIRECT/127.0.0.1',
                       'text/css'])
    same(rows[1][8:], ['HIER_NONE/-', 'text/css'])
    same(sum(int(row[4]) for row in rows), t.agent.stats()['client_bytes'])


def test_json_tells_of_errors_and_of_transfers_cut_short(t):
    path = log_to(t, 'json')
    browse(t)
    closed = Port()
    t.get(host=str(closed))
    t.serve(Reply(body=b'x' * 100, cut_at=10))
    client = t.begin(path='/cut')
    client.head()
    gate = Gate()
    t.serve(Reply(gate=gate))
    lines_of(path, 7)
    client = t.begin(path='/left')
    gate.wait()
    client.reset()
    rows = [json.loads(line) for line in lines_of(path, 8)]
    gate.open()
    same([(r['status'], r['cache'], r['error'], r['whole']) for r in rows], [
        (200, 'uri-miss', '', True), (200, 'hit', '', True),
        (200, 'uri-miss', '', True), (200, 'stale', '', True),
        (200, 'stale', '', True), (502, 'uri-miss', 'connect-failed', True),
        (200, 'uri-miss', '', False), (499, 'uri-miss', '', False)])
    same([row['bytes'] for row in rows[:5]], [1500, 1500, 1000, 1000, 0])


@cases(**FORMATS)
def test_passwords_are_not_logged(t, kind):
    path = log_to(t, kind)
    t.serve(Reply())
    secret = 'http://ann:hunter2@a.test/'
    refused = [f'GET {secret}', 'CONNECT ann:hunter2@a.test:443',
               'GET ftp://hunter2@a.test/', 'GET http://ann:a@hunter2@a.test/',
               'GET http://ann:a/#hunter2@a.test/', f'GET {secret} x',
               f'GET http://ann:hunter2{"x" * 2000}@a.test/',
               'GET /\0 HTTP/1.1\nAuthorization: hunter2\nX:']
    for t.forward in True, False:
        for start in refused:
            client = t.connect()
            client.send(f'{start} HTTP/1.1\r\nHost: a.test\r\n\r\n')
            assert b'hunter2' not in client.response().body
        t.get(f'Referer: {secret}', path=f'/?next={secret}').expect(200)
    t.get('Referer: http://[::1]:80/@b', path='/@a//b@c?d=e:f@g').expect(200)
    lines = lines_of(path, 2 * len(refused) + 3)
    same([line for line in lines if 'hunter2' in line], [])
    same(lines[-2].count('http://***@a.test/'), 1 if kind == 'squid' else 2)
    contains(lines[-1], '/@a//b@c?d=e:f@g')
    assert '***' not in lines[-1]


@cases(**FORMATS)
def test_what_strangers_write_stays_in_its_field(t, kind):
    path = log_to(t, kind)
    t.serve(Reply('Content-Type: a "b\tc'))
    start = b'GET /"<b>\\ HTTP/1.1\r\nHost: a\r\nUser-Agent: '
    for request in (start + NASTY + b'\r\n\r\n',
                    b'GET /\x1b[2J"\x00\xff\n1 HTTP/1.1\r\n\r\n'):
        client = t.connect()
        client.send(request)
        client.response()
    t.agent.stop()
    good, bad = lines_of(path, 2)
    assert (good + bad).isprintable()
    if kind == 'json':
        same(json.loads(good)['user_agent'].encode('latin-1'), NASTY)
        same(json.loads(good)['url'], 'http://a/"<b>\\')
        same(json.loads(bad)['status'], 400)
    elif kind == 'squid':
        same((len(good.split()), len(bad.split())), (10, 10))
    else:
        same((good.count('"'), bad.count('"')), (6, 6))
        contains(bad, r'"GET /\x1B[2J\x22\x00\xFF" 400')


@cases(**FORMATS)
def test_goaccess_reads_it_with_the_manuals_command(t, kind):
    path = log_to(t, kind)
    browse(t)
    lines_of(path, 5)
    manual = (TREE / 'docs/guides/monitoring.md').read_text()
    command = re.search(rf'^# {kind}\n(goaccess(?:.*\\\n)*.*)', manual, re.M)
    subprocess.run(command[1] + ' --no-global-config -o report.json',
                   shell=True, cwd=t.directory, check=True, timeout=PATIENCE,
                   capture_output=True)
    report = json.loads((t.directory / 'report.json').read_text())['general']
    same((report['valid_requests'], report['failed_requests']), (5, 0))
    same(report['bandwidth'],
         t.agent.stats()['client_bytes'] if kind == 'squid' else 5000)


@cases(**FORMATS)
def test_tpot_sim_reads_it(t, kind):
    path = log_to(t, kind)
    browse(t)
    lines_of(path, 5)
    done = subprocess.run([BUILD / 'tpot-sim', '-j', path], check=True,
                          capture_output=True, timeout=PATIENCE)
    load = json.loads(done.stdout)
    same((load['requests'], load['objects'], load['updates'],
          load['lines']['malformed']), (4, 2, 0, 0))


@cases(good_config='128M', bad_config='lots')
def test_a_rotated_log_is_reopened(t, memory):
    path = log_to(t, 'combined')
    t.serve(Reply(FRESH))
    t.get(path='/before')
    lines_of(path, 1)
    path.rename(t.directory / 'old')
    t.configure('cache', memory=memory)
    t.agent.write_config()
    t.agent.try_tpotctl('reload')
    t.get(path='/after')
    contains(lines_of(path, 1)[0], '/after')
    same(len(lines_of(t.directory / 'old', 1)), 1)


def flood(t, count):
    client = t.connect()
    for _ in range(count):
        client.send(t.request(path='/' + 'x' * 16_000))
        client.response().expect(200)


def test_a_log_that_is_not_read_stalls_no_request(t):
    path = t.directory / 'pipe'
    os.mkfifo(path)
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    t.cleanups.append(lambda: os.close(reader))
    log_to(t, 'combined', path)
    t.serve(Reply(FRESH))
    flood(t, 1200)
    eventually(lambda: t.agent.stats()['access_log_dropped'], 'lost lines')

    path = log_to(t, 'combined')
    t.agent.reload()
    eventually(lambda: t.get(path='/last') and path.exists() and
               b'/last' in path.read_bytes(), 'the log to carry on')


def test_a_full_disk_is_said_once_and_counted(t):
    log_to(t, 'combined', '/dev/full')
    t.serve(Reply(FRESH))
    for count in 5, 10:
        flood(t, 5)
        eventually(lambda: t.agent.stats()['access_log_dropped'] == count,
                   'the lines to be counted')
    same(len(t.agent.logged('access log: No space left')), 1)


def test_json_says_which_misses_shared_a_fetch(t):
    path, gate = log_to(t, 'json'), Gate()
    t.serve(Reply(FRESH, body=b'x' * 100000, gate=gate, gate_at=50000))
    clients = [t.begin()]
    clients[0].head()
    clients.append(t.begin())
    clients[1].head()
    gate.open()
    rows = map(json.loads, lines_of(path, 2))
    same(sorted(row['collapsed'] or row['cache'] == 'hit' for row in rows),
         [False, True])

# SPDX-License-Identifier: GPL-2.0-or-later
"""The metrics listener: Prometheus's text, and the page in a browser."""
import html
import json
import re
import subprocess

from ..harness import (FRESH, STALE, Client, Reply, Resource, cases, contains,
                       eventually, same)
from ..harness.check import PATIENCE
from ..harness.tree import Tree
from .browser import render
from .common import add_metrics, ask, status_of


def scrape(agent):
    text = ask(agent.metrics, '/metrics').expect(200).body.decode()
    done = subprocess.run(['promtool', 'check', 'metrics'], input=text,
                          capture_output=True, text=True, timeout=PATIENCE)
    same((done.returncode, done.stdout + done.stderr), (0, ''), 'promtool')
    return {name: float(value) for name, value in
            re.findall(r'^([^#].*) (\S+)$', text, re.M)}


def browse(t):
    add_metrics(t.main_agent)
    t.serve(Resource(b'x' * 1024, FRESH))
    for _ in range(4):
        t.get(path='/a?secret')
    t.serve(Resource(b'x' * 2048, STALE))
    for _ in range(2):
        t.get(path='/b', host='other.test')
    eventually(lambda: not t.agent.stats()['open_connections'], 'quiet')


def test_metrics_are_tpotctls_figures(t):
    t.use_disk()
    browse(t)
    metrics = scrape(t.agent)
    same([metrics[f'tpot_{name}'] for name in (
        'requests_total', 'hits_total', 'body_bytes_total',
        'saved_bytes_total', 'hit_latency_seconds_count',
        'hit_latency_seconds_bucket{le="30"}',
        'upstream_latency_seconds_bucket{le="+Inf"}')],
        [6, 3, 8192, 5120, 3, 3, 3])
    assert 0 < metrics['tpot_upstream_latency_seconds_sum'] < PATIENCE

    stats = json.loads(t.agent.tpotctl('-j', 'stats'))
    for name, value in stats['agent'].items():
        names = {f'tpot_{name}{end}'
                 for end in ('', '_total', '_seconds_count')}
        name, = names & metrics.keys()
        if not re.search('disk|memory', name):
            same(metrics[name], value, name)
    same(sum(bucket['count'] for bucket in
             stats['histograms']['hit_latency']['buckets']), 3)
    assert re.search(r'hit_latency +3 .*99% within', t.agent.tpotctl('stats'))


def test_mechanisms_and_leases_are_counted(t):
    tree = Tree(t)
    tree.files.put('/', b'body')
    add_metrics(tree.root)
    edge = tree.add('edge', tree.root)
    add_metrics(edge).reload()
    tree.covered(edge)
    below, above = scrape(edge), scrape(tree.root)
    assert below['tpot_by_invalidation_total'] >= 1
    same((below['tpot_parent_leases'], below['tpot_subscriptions'],
          above['tpot_child_leases'], above['tpot_parent_leases']),
         (1, 1, 1, 0))


@cases(('POST', '/', '127.0.0.1', 405), ('GET', '/x', '127.0.0.1', 404),
       ('GET', '/a b', '127.0.0.1', 400), ('HEAD', '/', 'localhost:1', 200),
       ('GET', '/status.json', 'rebound.test', 421),
       ('GET', '/metrics', 'by-name.test', 200))
def test_the_listener_only_shows(t, method, target, host, status):
    add_metrics(t.main_agent)
    ask(t.agent.metrics, target, host, method).expect(status)


def test_silent_callers_do_not_keep_prometheus_out(t):
    add_metrics(t.main_agent)
    t.clients += [Client(t.agent.metrics.number) for _ in range(100)]
    ask(t.agent.metrics, '/metrics').expect(200)


def test_what_is_popular_stays_on_top_through_a_scan(t):
    add_metrics(t.main_agent)
    t.serve(Reply(FRESH))
    client = t.connect()
    for turn in range(1500):
        client.send(t.request(path=f'/{turn}' if turn % 30 else '/hot'))
        client.response()
    top = status_of(t.agent)['objects']
    same((len(top), top[0]['name']), (10, t.url('/hot')))
    assert 45 <= top[0]['requests'] <= 50


def test_the_page_shows_no_password(t):
    add_metrics(t.main_agent)
    t.serve(Reply(FRESH))
    t.get(path='/from/http://ann:hunter2@a.test/')
    top = eventually(lambda: status_of(t.agent)['objects'], 'the count')
    same(top[0]['name'], t.url('/from/http://***@a.test/'))


@cases(query='/a?token=hunter2', parameter='/a;jsessionid=hunter2')
def test_the_page_shows_no_token(t, path):
    add_metrics(t.main_agent)
    t.serve(Reply(FRESH))
    t.get(path=path)
    top = eventually(lambda: status_of(t.agent)['objects'], 'the count')
    same(top[0]['name'], t.url('/a'))


def test_the_page_shows_the_agent_and_keeps_text_as_text(t):
    nasty = '/<img/src=x/onerror="document.title=1">\'&amp'
    tree = Tree(t)
    for path in '/a?secret', nasty:
        tree.files.put(path, b'x' * 1024)
    middle, edge = tree.chain('middle', 'edge')
    add_metrics(middle).reload()
    tree.covered(edge, '/a?secret')
    tree.covered(middle, nasty)

    page = render(f'http://{middle.metrics}/', t.directory)
    text = html.unescape(re.sub('<[^>]*>', '|', page))
    contains(page, '<title>middle – tpot</title>')
    contains(text, nasty)
    assert '<img' not in page and 'secret' not in page
    assert re.search(r'Below\|+127.0.0.1\|+[^|]*: 1 subscription.*middle.*'
                     r'Above\|+127.0.0.1\|+[^|]*: 2 subscriptions', text), text
    saved = middle.stats()['saved_bytes']
    assert saved >= 1024
    contains(text, f'Saved||{saved / 1024:.1f} KiB')
    assert re.search(r'<rect class="saved"[^>]* height="[1-9]', page)
    contains(text, 'Tunnels need the module')
    assert re.search('<p id="trouble"[^>]* hidden', page)

# SPDX-License-Identifier: GPL-2.0-or-later
"""Who may report a miss to the feed's master, and what it then fetches."""
import pytest

from ..harness import FRESH, Reply, cases, eventually, network, same
from ..harness.network import (ON_LINK, ON_LINK_6, OWN, PRIVATE, PUBLIC,
                               Endpoint, add_server)
from .common import Feed, await_count


@pytest.fixture(autouse=True)
def names(namespaces):
    network.names['lan.test'] = PRIVATE


def start_feed(t, site=None, **keys):
    """The master has no [site] but that one, for site.test."""
    feed = Feed(t, **{'source': '127.0.0.1', 'threshold': 1,
                      'receivers': '127.0.0.1', **keys})
    section = feed.master.config.pop('site *')
    feed.master.config[f'site {site or "site.test"}'] = {
        **section, 'backend': t.host}
    feed.master.start()
    return feed


def was_sent(feed, url):
    def outcomes():
        stats = feed.master.stats()
        return stats['feed_sent'], stats['feed_refused']

    before = outcomes()
    feed.report(url)
    eventually(lambda: outcomes() != before, 'the master to decide')
    return outcomes()[0] > before[0]


def test_what_enough_receivers_miss_is_sent_to_all(t):
    t.host = str(add_server(t, PUBLIC, Reply(
        FRESH, 'Vary: Accept-Encoding', body=b'popular')).at)
    feed = start_feed(t, threshold=None)
    one, two, three = (feed.receiver() for _ in range(3))
    feed.get(one, '/once')
    for receiver in one, two:
        feed.get(receiver, '/', 'Accept-Encoding: gzip')
    await_count(three, 'feed_stored')
    assert 'hit' in feed.get(three, '/', 'Accept-Encoding: gzip').cache_status
    same([feed.master.stats()[f'feed_{name}']
          for name in ('reports_received', 'sent')], [3, 1])


def test_only_public_misses_are_reported_behind_a_parent_proxy(t):
    t.host = str(add_server(t, PUBLIC, Reply('Cache-Control: private'),
                            Reply(FRESH)).at)
    feed = start_feed(t)
    parent, child = feed.receiver(True), feed.receiver()
    child.config['agent']['parent'] = parent.port
    child.reload()
    for path in '/private', '/':
        feed.get(child, path).expect(200)
    await_count(feed.master, 'feed_sent')
    same([child.stats()[name]
          for name in ('parent_requests', 'feed_reports_sent')], [2, 1])


@cases(by_default=None, beside_others='127.0.0.2')
def test_only_listed_receivers_report(t, receivers):
    server = add_server(t, PUBLIC, Reply(FRESH))
    feed = start_feed(t, receivers=receivers)
    feed.report(f'http://{server.at}/')
    eventually(lambda: server.streams or
               feed.master.stats()['feed_reports_dropped'], 'the report')
    same(server.streams, [])
    same(bool(feed.master.logged("add 'receivers'")), not receivers)
    same(feed.master.tpotctl('broadcast', f'http://{server.at}/'),
         'sent 1 object\n')


@cases(PRIVATE, ON_LINK, ON_LINK_6, OWN, '127.0.0.1', 'lan.test')
def test_a_report_reaches_only_public_addresses(t, name):
    server = add_server(t, network.names.get(name, name), Reply(FRESH))
    url = f'http://{Endpoint(name, server.at.number)}/'
    feed = start_feed(t)
    assert not was_sent(feed, url)
    same(server.streams, [])
    # The operator's word does, and leaves no connection for a report to use.
    feed.master.tpotctl('broadcast', url)
    assert not was_sent(feed, url + 'other')
    same(len(server.requests), 1)


def test_a_redirect_is_not_followed(t):
    inside = add_server(t, PRIVATE, Reply(FRESH))
    server = add_server(t, PUBLIC, Reply(
        FRESH, f'Location: http://{inside.at}/', status=302))
    assert not was_sent(start_feed(t), f'http://{server.at}/')
    same((len(server.requests), inside.streams), (1, []))


@cases(loopback=('127.0.0.1', False), private=(PRIVATE, False),
       public=(PUBLIC, True))
def test_a_sites_backend_must_be_public_too(t, address, is_public):
    backend = add_server(t, address, Reply(FRESH))
    t.host = str(backend.at)
    same(was_sent(start_feed(t), 'http://site.test/'), is_public)
    same(len(backend.requests), is_public)


def test_a_catch_all_site_does_not_answer_for_a_reported_host(t):
    backend = add_server(t, PUBLIC, Reply(FRESH))
    t.host = str(backend.at)
    assert not was_sent(start_feed(t, '*'), 'http://site.test/')
    same(backend.requests, [])


def test_what_is_not_for_everyone_is_not_sent(t):
    server = add_server(
        t, PUBLIC, Reply(FRESH, 'Set-Cookie: a=b', 'Cache-Control: public'),
        Reply('Cache-Control: private'), Reply(status=403),
        Reply('ETag: "1"', body=bytes(1 << 20)))
    feed = start_feed(t)
    feed.report(f'http://{server.at}/ HTTP/1.1\r\nX: y')
    feed.report(*(f'http://{server.at}/{number}' for number in range(4)))
    await_count(feed.master, 'feed_refused', 4)
    stats = feed.master.stats()
    same((stats['feed_reports_dropped'], stats['cast_bytes_sent']), (1, 0))
    same(len(server.requests), 4)

# SPDX-License-Identifier: GPL-2.0-or-later
"""How long hits and waits take."""
import statistics
import time

from ...harness import Client, noise, same
from ...harness.programs import start_nginx, start_squid
from ...harness.tree import HOST, Tree, site_of, url
from .delay import far_from

ROUND_TRIP = 0.1
WAITS = 1000


def percentile(samples, share):
    return sorted(samples)[int(share * (len(samples) - 1))]


def ms(seconds):
    return f'{1000 * seconds:.3g} ms'


def timed_get(client):
    began = time.monotonic()
    client.send(f'GET /a HTTP/1.1\r\nHost: {HOST}\r\n\r\n')
    response = client.response().expect(200)
    return time.monotonic() - began, response


def hits(t, targets):
    """Default settings, and a watched file that has only just been written."""
    root = start_nginx(t, 'expires 0;')
    (root / 'a').write_bytes(noise(10240))
    tree = Tree(t, lease=None, mechanism=None, watch=root)
    tree.root.start()
    edge = tree.add('edge', far_from(t, tree.root.port, ROUND_TRIP))
    client = Client(edge.port.number)
    began, count = time.monotonic(), 1
    while 'hit' not in timed_get(client)[1].cache_status:
        count += 1
        assert count < 1000, 'it never became a hit'
    warm = time.monotonic() - began
    before = edge.stats()['upstream_requests']
    ours = [timed_get(client)[0] for _ in range(1000)]
    same(edge.stats()['upstream_requests'], before, 'upstream requests')
    nginx = t.main_agent.config['site *']['backend']
    client = Client(start_squid(t, far_from(t, nginx, ROUND_TRIP),
                                'minimum_expiry_time 0 seconds').number)
    theirs = [timed_get(client)[0] for _ in range(51)][1:]
    validations = (t.directory / 'access.log').read_text().count(' 304')
    assert validations >= 49, f'Squid validated {validations} times'
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    targets.at_most('requests until the first hit', count, 50)
    targets.at_most('seconds until the first hit', warm, 5)
    targets.at_least("Squid's latency over tpotd's", theirs / ours, 20)
    return [['A hot 10 KiB object, 100 ms away', 'Measured', 'Target'],
            ['First hit', f'request {count}, after {warm:.2f} s',
             '50 requests, 5 s'],
            ['Median latency of tpotd', ms(ours), ''],
            ['Median latency of Squid, validating', ms(theirs), ''],
            ['Ratio', f'1/{theirs / ours:.0f}', 'under 1/20']]


def grow(tree, tiers):
    """Returns the agents, tier by tier."""
    above, agents = [tree.root], []
    for count in tiers:
        above = [tree.add('agent%d' % (len(agents) + number),
                          above[number % len(above)], agent={'workers': 1})
                 for number in range(count)]
        agents += above
    return agents, above


def time_waits(t, targets, tiers):
    tree = Tree(t)
    tree.files.put('/', b'hot')
    agents, edges = grow(tree, tiers)
    for edge in edges:
        tree.covered(edge)
    tree.outwait_start()
    same(site_of(edges[-1])['hops'], len(tiers))
    sent = tree.root.stats()['channel_bytes_sent']
    waits = []
    for _ in range(WAITS):
        waits.append(tree.publish('/'))
        time.sleep(0.005)
    sent = tree.root.stats()['channel_bytes_sent'] - sent
    same(edges[-1].control('object', url=url())[0]['fresh'], False)
    for agent in agents[::-1]:
        agent.stop()
    targets.at_most(f'the 99th percentile of waits for {len(agents)} agents, '
                    'in ms,', 1000 * percentile(waits, 0.99), 10)
    return [f'{len(agents)} ({" + ".join(map(str, tiers))})',
            ms(percentile(waits, 0.5)), ms(percentile(waits, 0.99)),
            f'{sent / WAITS:.0f}']


def waits(t, targets):
    return [['Agents', 'Median wait', '99th percentile',
             'Bytes that the publisher sends per change'],
            time_waits(t, targets, [2]), time_waits(t, targets, [2, 8, 40])]

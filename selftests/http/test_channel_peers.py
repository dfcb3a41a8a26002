# SPDX-License-Identifier: GPL-2.0-or-later
"""Who may be at the other end of a channel, and how much one host may have."""
import time

import pytest

from ..harness import (FRESH, Agent, Reply, cases, eventually, network, raises,
                       same, within)
from ..harness.channel import UPGRADE, Channel, frame, join
from ..harness.network import (ON_LINK, ON_LINK_6, OWN, OWN_6, PRIVATE,
                               PRIVATE_2, PUBLIC, Endpoint, Visitor)
from ..harness.transport import IS_TLS
from ..harness.tree import HOST, Tree, site_of, url
from ..harness.wire import encode

pytestmark = pytest.mark.usefixtures('namespaces')

# One host, or one network, and then another.
HOSTS = {'ipv4': ([PRIVATE], PRIVATE_2),
         'ipv6': (['fd00:0:0:1::1', 'fd00:0:0:1::2'], 'fd00:0:0:2::1')}


def open_up(agent: Agent, **keys):
    agent.doors = Endpoint(OWN), Endpoint(OWN_6)
    agent.config['site *']['listen'] = ', '.join(
        map(str, [agent.port, *agent.doors]))
    agent.config['spread'].update(keys)
    return agent


def knock(t, agent, source):
    """It shows no identity, so it is judged by its address."""
    return knock_with(Visitor(t, source, agent.doors[':' in source],
                              protocol='http/1.1'), HOST)


def knock_with(client, host):
    """Returns the status, or None if the agent hangs up, and the channel."""
    client.send(encode('GET /.well-known/spread HTTP/1.1',
                       [f'Host: {host}', *UPGRADE]))
    channel, head = Channel(client), b''
    try:
        while not head.endswith(b'\r\n\r\n'):
            head += channel.take(1)
    except EOFError:
        return None, channel
    return int(head[9:12]), channel


def subscribe(t, agent, source, ids):
    """Returns how many of them a new child is given."""
    channel = knock(t, agent, source)[1]
    channel.expect('welcome')
    channel.stream.send(b''.join(frame('subscribe', n, 1) for n in ids))
    return [channel.receive()[0] for _ in ids].count('confirm')


@cases(by_default=(None, [101, 101, 403, 403, 403]),
       listed=(PUBLIC, [403, 403, 101, 403, 403]), none=('none', [403] * 5))
def test_a_child_has_a_private_address_or_is_listed(t, children, statuses):
    root = open_up(Tree(t).root, children=children).start()
    same([knock(t, root, source)[0] for source in (
        PRIVATE, 'fd00:0:0:1::1', PUBLIC, ON_LINK, ON_LINK_6)], statuses)


def test_a_refused_child_says_what_its_parent_lacks(t):
    tree = Tree(t)
    tree.root.config['spread']['children'] = 'none'
    tree.files.put('/', b'old')
    edge, = tree.chain('edge')
    tree.get(edge)
    eventually(lambda: edge.logged(r'its \[spread\] children'), 'the log')


@cases(**HOSTS)
def test_one_host_leaves_subscriptions_for_others(t, greedy, other):
    root = open_up(Tree(t, '1min').root, subscriptions=1000).start()
    taken = [subscribe(t, root, greedy[n % len(greedy)],
                       range(1000 * n, 1000 * n + 400)) for n in range(1, 27)]
    within(sum(taken), 333, 400)
    same(subscribe(t, root, other, range(40)), 40)


@cases(**HOSTS)
def test_one_host_leaves_channels_for_others(t, greedy, other):
    root = open_up(Tree(t, '1min').root)
    root.command = ['prlimit', '--nofile=256', *root.command]
    root.start()
    same([knock(t, root, greedy[n % len(greedy)])[0] for n in range(40)],
         [101] * 32 + [None] * 8)
    same([knock(t, root, other)[0] for _ in range(4)], [101] * 4)


def fill_up(t, tree):
    """Returns an agent below the root that can take no more children."""
    middle = tree.make('middle', tree.root.start().port)
    middle.command = ['prlimit', '--nofile=256', *middle.command]
    middle.start()
    for _ in range(32):
        join(t, middle)
    return middle


def test_a_full_agent_passes_a_channel_upward(t):
    tree = Tree(t, '1min')
    tree.files.put('/', b'old')
    middle = fill_up(t, tree)
    leaf = tree.add('leaf', middle)
    tree.covered(leaf).expect(200, b'old')
    same(middle.stats()['channels_passed'], 1)
    same([len(site_of(each)['children']) for each in (tree.root, middle)],
         [2, 32])
    tree.files.put('/', b'new')
    tree.root.control('publish', urls=[url('/')])
    eventually(lambda: tree.get(leaf).body == b'new', 'the new page')


def test_a_channel_that_was_passed_up_goes_with_the_backend(t):
    tree = Tree(t, '1min')
    middle = fill_up(t, tree)
    channel = join(t, middle)
    middle.config['site *']['backend'] = t.host
    middle.reload()
    with raises(EOFError):
        channel.send('ask', 2)
        channel.expect('grant')


def test_a_host_gets_back_what_it_gives_up(t):
    root = open_up(Tree(t, '1min').root, subscriptions=1000)
    root.command = ['prlimit', '--nofile=256', *root.command]
    root.start()
    for _ in range(3):
        same([subscribe(t, root, PRIVATE, range(20 * n, 20 * n + 10))
              for n in range(32)], [10] * 32)
        while t.clients:
            t.clients.pop().close()
        eventually(lambda: not site_of(root)['objects'], 'them to go')


def test_one_host_leaves_sites_for_others(t):
    tree = Tree(t)
    t.serve(Reply(status=404))
    agent = open_up(tree.make('middle', '127.0.0.1:1'))
    door = agent.doors[0]
    # So many handshakes would take a minute, so the greedy host is plain.
    if IS_TLS:
        door, site = Endpoint(OWN), agent.config['site *']
        site.update({'listen': door, 'listen-tls': site['listen']})
    agent.start()
    for number in range(4096):
        knock_with(Visitor(t, PRIVATE, door, protocol=None),
                   f'{number}.test')[1].stream.close()
    same(knock(t, agent, PRIVATE_2)[0], 101)


def test_a_child_with_no_subscription_is_told_no_tag_or_prefix(t):
    tree = Tree(t, '1min')
    tree.root.start()
    idle, busy = join(t, tree.root), join(t, tree.root, '/')
    tree.root.control('publish', tag='customer-7')
    tree.root.control('publish', prefix=url('/customers/7/'))
    for _ in 'tag', 'prefix':
        _, hashed, _, _, length = idle.expect('prefix')
        same((hashed, length), (0, 0))
    busy.expect('tag')
    same(busy.expect('prefix')[-1], len('/customers/7/'))


def publish_at(t, name):
    """Returns a tree whose edge finds its publisher by that name."""
    tree = Tree(t, '1min')
    tree.files.put('/', b'old')
    network.names[name] = '127.0.0.1'
    tree.root.start()
    edge = tree.add('edge', f'{name}:{tree.root.port.number}')
    leaf = tree.add('leaf', edge)
    tree.covered(leaf)
    tree.covered(edge)
    return tree, edge, leaf


def await_body(tree, agent, body):
    """The least TTL is 5 s."""
    began = time.monotonic()
    eventually(lambda: tree.get(agent).body == body, 'the new page')
    within(time.monotonic() - began, 0, 9, 'seconds')


@cases(to_a_plain_server=False, to_another_publisher=True)
def test_a_channel_goes_with_the_address(t, is_published):
    name = f'moved-{is_published}.test'.lower()
    tree, edge, leaf = publish_at(t, name)
    at = Endpoint(OWN, tree.root.port.number)
    server = network.add_server(t, OWN, Reply(FRESH, body=b'new'),
                                port=0 if is_published else at.number)
    if is_published:
        successor = t.add_agent('successor', at, server.at)
        successor.config['site *']['publish'] = 'yes'
        successor.config['spread'] = {'children': OWN}
        successor.start()
    network.names[name] = OWN
    await_body(tree, leaf, b'new')
    tree.get(edge).expect(200, b'new')
    eventually(lambda: not any('peer' in child for child in
                               site_of(tree.root)['children']), 'it to close')
    if is_published:
        tree.covered(leaf).expect(200, b'new')


def test_a_channel_goes_with_the_backend(t):
    tree, edge, leaf = publish_at(t, 'reloaded.test')
    edge.config['site *']['backend'] = network.add_server(
        t, OWN, Reply(FRESH, body=b'new')).at
    edge.reload()
    await_body(tree, leaf, b'new')


def test_a_channel_outlasts_a_failing_dns_but_not_its_name(t):
    tree, edge, leaf = publish_at(t, 'failing.test')
    network.names['failing.test'] = None
    eventually(lambda: edge.stats()['dns_failures'] >= 2, 'two look-ups')
    assert 'hit' in tree.get(edge).cache_status
    del network.names['failing.test']
    eventually(lambda: tree.get(leaf).status >= 500, 'the copy to be doubted')

# SPDX-License-Identifier: GPL-2.0-or-later
"""No member, sibling or parent brings back what was removed."""
import shutil

from ..harness import FRESH, Resource, cases, eventually, same
from ..harness.tree import pause, resume
from .common import Cluster, add_proxy, begin, get
from .siblings import add_agent, start_squid

TAGGED = 'Cache-Groups: "news"'


def purge(t, agent):
    agent.try_tpotctl('purge', t.url('/a'))


def purge_prefix(t, agent):
    agent.try_tpotctl('purge', '--prefix', t.url('/'))


def purge_tag(t, agent):
    agent.try_tpotctl('purge', '--tag', 'news')


def put(t, agent):
    get(t, agent.port, '/a', 'Content-Length: 0', method='PUT').expect(200)


REMOVALS = {f.__name__: f for f in (purge, purge_prefix, purge_tag, put)}


def cluster_with_copy(t, size=3):
    """Returns it, the member that has the old /a, and another."""
    t.serve(Resource(b'old', FRESH, TAGGED))
    cluster = Cluster(t, size, timeout='1s', copy_rate=0)
    for member in cluster.members:
        member.config['cache']['directory'] = member.directory / 'cache'
    holder = cluster.start().owner('/a')
    holder.control('purge', tag='wait-for-the-disk')
    # Even the ETag is the same, so that a validation would not do.
    t.serve(Resource(b'new', FRESH))
    return cluster, holder, cluster.others(holder)[0]


def stop(cluster, member):
    member.stop()
    cluster.settle()


@cases(**REMOVALS)
def test_a_member_that_was_down_hears_though_the_sender_restarted(t, remove):
    cluster, holder, sender = cluster_with_copy(t)
    stop(cluster, holder)
    remove(t, sender)
    for end in sender.kill, sender.stop:
        end()
        sender.start()
    holder.start()
    get(t, holder.port, '/a').expect(200, b'new')
    cluster.settle()
    for member in cluster.members:
        get(t, member.port, '/a').expect(200, b'new')
    same(holder.stats()['cluster_removals_applied'], 1)


def test_a_sender_with_no_disk_remembers_too(t):
    cluster, holder, sender = cluster_with_copy(t, 2)
    sender.stop()
    sender.config['cache']['directory'] = None
    sender.start()
    stop(cluster, holder)
    put(t, sender)
    sender.kill()
    sender.start()
    holder.start()
    cluster.settle()
    get(t, holder.port, '/a').expect(200, b'new')


@cases(at_once=False, later=True)
def test_one_that_returns_before_the_sender_serves_nothing_old(t, is_later):
    cluster, holder, sender = cluster_with_copy(t)
    stop(cluster, holder)
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    put(t, sender)
    sender.kill()
    holder.start()
    if is_later:
        third, = cluster.others(holder, sender)
        up = f'cluster_member_up[{third.door}]'
        eventually(lambda: holder.stats()[up], 'the third member')
        pause(third)
        eventually(lambda: not holder.stats()[up], 'a timeout to pass')
    get(t, holder.port, '/a').expect(200, b'new')


def test_nor_does_one_that_was_only_stalled(t):
    cluster, holder, sender = cluster_with_copy(t)
    pause(holder)
    put(t, sender)
    pause(sender)
    client = begin(t, holder.port, '/a')
    resume(holder)
    client.response().expect(200, b'new')


def test_a_sender_whose_file_is_damaged_has_the_others_validate(t):
    cluster, holder, sender = cluster_with_copy(t)
    stop(cluster, holder)
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    put(t, sender)
    sender.kill()
    (sender.directory / 'cache/backlog').write_bytes(b'damaged')
    sender.start()
    holder.start()
    cluster.settle()
    get(t, holder.port, '/a').expect(200, b'new')


@cases(stopped=False, stalled=True)
def test_so_does_one_that_has_lost_its_files(t, is_stalled):
    cluster, holder, sender = cluster_with_copy(t, 2)
    pause(holder) if is_stalled else stop(cluster, holder)
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    put(t, sender)
    sender.kill()
    shutil.rmtree(sender.directory / 'cache')
    sender.start().stop()
    sender.start()
    resume(holder) if is_stalled else holder.start()
    # The sender has answered the holder by the time that this is confirmed.
    cluster.settle()
    holder.control('purge', tag='wait-for-the-others')
    get(t, holder.port, '/a').expect(200, b'new')


def test_so_does_one_that_lists_a_member_again(t):
    cluster, holder, sender = cluster_with_copy(t, 2)
    holder.stop()
    sender.config['cluster']['members'] = sender.door
    sender.reload()
    eventually(lambda: f'cluster_member_up[{holder.door}]' not in
               sender.stats(), 'the shorter list')
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    put(t, sender)
    cluster.start()
    get(t, holder.port, '/a').expect(200, b'new')


def test_a_cluster_that_missed_nothing_restarts_warm(t):
    cluster, holder, sender = cluster_with_copy(t)
    get(t, sender.port, '/b', 'Content-Length: 0', method='PUT').expect(200)
    for member in cluster.members:
        member.stop()
    cluster.start()
    # Each has answered the holder by the time that this is confirmed.
    holder.control('purge', tag='wait-for-the-others')
    for member in cluster.members:
        get(t, member.port, '/a').expect(200, b'old')


def remove_and_restart(t, agent, remove):
    t.serve(Resource(b'new', FRESH, etag='"2"'))
    remove(t, agent)
    agent.kill()
    agent.start()


@cases(**REMOVALS)
def test_a_parent_cannot_undo_a_removal_after_a_restart(t, remove):
    t.serve(Resource(b'old', FRESH, TAGGED))
    parent, child = add_proxy(t, 'parent').start(), add_proxy(t, 'child')
    child.config['site *']['backend'] = parent.site
    get(t, child.start().site, '/a', as_proxy=False).expect(200, b'old')
    remove_and_restart(t, child, remove)
    get(t, child.site, '/a', as_proxy=False).expect(200, b'new')


@cases(**REMOVALS)
def test_nor_can_a_sibling(t, remove):
    t.serve(Resource(b'old', FRESH, TAGGED))
    sibling = add_agent(t, 'sibling')
    agent = add_agent(t, 'agent', sibling.listed).start()
    sibling.config['icp']['siblings'] = agent.listed
    get(t, sibling.start().port, '/a')
    remove_and_restart(t, agent, remove)
    get(t, agent.port, '/a').expect(200, b'new')
    same(sibling.stats()['icp_hits_answered'], 1)


def test_nor_can_squid(t):
    t.serve(Resource(b'old', FRESH))
    agent = add_agent(t, 'agent')
    squid = start_squid(t, agent)
    get(t, squid, '/a').expect(200, b'old')
    eventually(lambda: get(t, squid, '/a')['Age'], "Squid's hit")
    remove_and_restart(t, agent, purge)
    get(t, agent.port, '/a').expect(200, b'new')
    same(agent.stats()['icp_false_hits'], 1)

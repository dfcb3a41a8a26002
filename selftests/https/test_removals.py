# SPDX-License-Identifier: GPL-2.0-or-later
"""The two schemes' objects are kept apart, and are removed together."""
import json
import subprocess

import pytest

from ..harness import (FRESH, Client, Port, Reply, cases, contains,
                       eventually, network, same)
from ..harness.agent import BUILD
from .peering import (SCHEMES, Capture, World, exchange, secure,
                      strip_identity)

pytestmark = pytest.mark.usefixtures('namespaces')
TAGGED = 'Cache-Groups: "hidden-tag"'


def purge(world, agent, url):
    agent.try_tpotctl('purge', url)


def purge_prefix(world, agent, url):
    agent.try_tpotctl('purge', '--prefix', url[:-1])


def purge_tag(world, agent, url):
    agent.try_tpotctl('purge', '--tag', 'hidden-tag')


def put(world, agent, url):
    world.get(agent, url, method='PUT').expect(200)


BY_URL = purge, purge_prefix, put


def with_disk(agent):
    agent.config['cache'].update(directory=agent.directory / 'cache',
                                 disk='256M')
    return agent


def expect(world, agent, rest, version):
    """Returns the responses for the URLs of both schemes."""
    return [world.get(agent, f'{scheme}://{rest}').expect(
        200, world.body(scheme, version)) for scheme in SCHEMES]


@cases('url', 'host-path', 'path')
def test_each_scheme_has_its_own_copy_in_memory_and_on_disk(t, key):
    world = World(t)
    agent = with_disk(world.agent())
    agent.config['rule all'] = {'match': '*.test/*', 'key': key}
    expect(world, agent.start(), 'a.test/f', 'old')
    world.version = 'new'
    expect(world, agent, 'a.test/f', 'old')
    agent.stop()
    expect(world, agent.start(), 'a.test/f', 'old')
    expect(world, agent, 'b.test/f', 'old' if key == 'path' else 'new')


@cases(*SCHEMES)
def test_a_removal_covers_both_schemes_across_a_restart(t, scheme):
    world = World(t)
    agent = with_disk(world.agent()).start()
    for remove in BY_URL:
        expect(world, agent, f'a.test/{remove.__name__}/f', 'old')
        expect(world, agent, f'a.test./{remove.__name__}/F?q', 'old')
    expect(world, agent, 'a.test/kept', 'old')
    agent.stop()
    agent.start()
    world.version = 'new'
    for remove in BY_URL:
        remove(world, agent, f'{scheme}://A.test/{remove.__name__}/f')
    agent.kill()
    agent.start()
    for remove in BY_URL:
        expect(world, agent, f'a.test/{remove.__name__}/f', 'new')
        expect(world, agent, f'a.test./{remove.__name__}/F?q', 'new')
    expect(world, agent, 'a.test/kept', 'old')


@cases(*((asked, ruled) for asked in SCHEMES
         for ruled in ('http://', 'https://', '')))
def test_a_removal_reaches_what_a_rule_shares_in_the_other_scheme(t, asked,
                                                                  ruled):
    world = World(t)
    agent = world.agent()
    agent.config['rule all'] = {'match': f'{ruled}*.test/*', 'key': 'path'}
    agent.start()
    scheme = ruled[:-3] or next(each for each in SCHEMES if each != asked)
    for remove in BY_URL:
        shared = f'{scheme}://b.test/{remove.__name__}/f'
        world.version = 'old'
        world.get(agent, shared).expect(200, world.body(scheme))
        world.version = 'new'
        remove(world, agent, f'{asked}://a.test/{remove.__name__}/f')
        world.get(agent, shared).expect(200, world.body(scheme))


def test_a_location_in_the_other_scheme_is_removed(t):
    world = World(t)
    agent = world.agent().start()
    expect(world, agent, 'a.test/f', 'old')
    expect(world, agent, 'b.test/f', 'old')
    world.version = 'new'
    world.fields = ['Location: http://a.test/f',
                    'Content-Location: https://b.test/f']
    put(world, agent, 'https://a.test/form')
    expect(world, agent, 'a.test/f', 'new')
    expect(world, agent, 'b.test/f', 'old')


def add_site(world, agent):
    """Returns a function that asks it, for a scheme and a path."""
    ports = {scheme: Port() for scheme in SCHEMES}
    certificate = world.web.issue(f'site-{agent.name}', 'a.test')
    agent.config['site a.test'] = {
        'listen': ports['http'], 'listen-tls': ports['https'],
        'certificate': certificate, 'certificate-key': certificate.key_path,
        'backend': f'{network.PUBLIC}:80'}

    def ask(scheme, path, method='GET'):
        client = Client(ports[scheme].number)
        if scheme == 'https':
            secure(client, world.web.client_context(), 'a.test')
        return exchange(client, method, path,
                        f'a.test:{ports[scheme].number}').expect(200)
    return ask


@cases(*SCHEMES)
def test_a_sites_schemes_are_apart_and_go_together(t, scheme):
    world = World(t)
    agent = world.agent()
    ask = add_site(world, agent)
    agent.start()
    world.origins['http'].serve(Reply(FRESH))
    old = [ask(each, '/f').body for each in SCHEMES]
    same(len(set(old)), 2, 'different bodies')
    same([ask(each, '/f').body for each in SCHEMES], old)
    ask(scheme, '/f', 'POST')
    assert not {ask(each, '/f').body for each in SCHEMES} & set(old)


def test_every_member_hears_of_a_removal_that_no_packet_shows(t):
    world = World(t)
    world.fields = [TAGGED]
    cluster = world.cluster(3, local_copies=1, copy_rate=0)
    sender, other, bare = cluster.members
    strip_identity(bare)
    ask_bare = add_site(world, bare)
    cluster.start()
    for remove in *BY_URL, purge_tag:
        path = f'/hidden-{remove.__name__}/f'
        world.version = 'old'
        expect(world, other, f'a.test{path}', 'old')
        world.get(bare, f'http://a.test{path}').expect(200, world.body('http'))
        ask_bare('https', path)
        world.fields = []
        world.get(other, f'https://a.test/kept-{remove.__name__}')
        world.fields = [TAGGED]
        world.version = 'new'
        capture = Capture(t, 4)
        remove(world, sender, f'https://a.test{path}')
        same(capture.shown('tpn1', 'hidden'), ['tpn1'])
        expect(world, other, f'a.test{path}', 'new')
        world.get(bare, f'http://a.test{path}').expect(200, world.body('http'))
        same(ask_bare('https', path).body, world.body('http'))
        world.get(other, f'https://a.test/kept-{remove.__name__}').expect(
            200, world.body('https', 'old'))
    capture = Capture(t, 4)
    purge(world, sender, 'http://a.test/shown')
    same(capture.shown('a.test/shown'), ['a.test/shown'])


@cases(same_secret=False, new_secret=True)
def test_a_member_that_was_down_hears_later_and_as_privately(t, is_rekeyed):
    world = World(t)
    cluster = world.cluster(2, timeout='1s', copy_rate=0)
    for member in cluster.members:
        with_disk(member)
    url = 'https://a.test/hidden'
    holder = world.owner(cluster.start(), url)
    sender, = cluster.others(holder)
    holder.stop()
    cluster.settle()
    world.version = 'new'
    capture = Capture(t, 4)
    put(world, sender, url)
    sender.kill()
    if is_rekeyed:
        cluster.secret.write_text('sixteen other bytes\n')
    cluster.start()
    world.get(holder, url).expect(200, world.body('https'))
    same(holder.stats()['cluster_removals_applied'], 1)
    same(capture.shown('tpn1', 'hidden'), ['tpn1'])


def test_tpotctl_takes_https_urls(t):
    world = World(t)
    agent, url = world.agent().start(), 'https://a.test/f'
    contains(agent.tpotctl('prefetch', url), '1 fetched')
    assert 'hit' in world.get(agent, url).cache_status
    same([each['url'] for each in json.loads(
        agent.tpotctl('-j', 'object', 'HTTPS://A.test:443/f'))], [url])
    same(agent.control('object', url='http://a.test/f'), [])
    contains(agent.tpotctl('path', url), 'https://a.test (the origin')
    same(agent.tpotctl('purge', url), 'purged 1 object\n')
    same(agent.control('object', url=url), [])
    same(world.origins['http'].requests, [])


def test_tpotctl_names_what_is_wrong_with_an_https_url(t):
    world = World(t)
    network.names['c.test'] = network.PUBLIC
    world.add_server(8443, Reply(FRESH), world.web.issue('other', 'c.test'))
    agent = world.agent().start()
    for command, url, cause in [
            ('prefetch', 'https://a.test:8443/', 'certificate'),
            ('path', 'https://a.test:8443/', 'certificate'),
            ('prefetch', 'https://c.test:8443/', 'not-opened')]:
        done = agent.try_tpotctl(command, url)
        same(done.returncode, 1)
        contains(done.stderr, cause)


@cases('combined', 'squid', 'json')
def test_logs_lists_and_the_simulator_tell_the_schemes_apart(t, form):
    world = World(t)
    agent, log, metrics = world.agent(), t.directory / 'log', Port()
    agent.config['agent'].update({'access-log': log, 'metrics': metrics,
                                  'access-log-format': form})
    agent.start()
    for _ in range(3):
        expect(world, agent, 'a.test/f', 'old')
    eventually(lambda: [log.read_text().count(f'{scheme}://a.test/f')
                        for scheme in SCHEMES] == [3, 3], 'the lines')
    page = exchange(Client(metrics.number), 'GET', '/status.json',
                    str(metrics)).expect(200).body.decode()
    for scheme in SCHEMES:
        contains(page, f'"{scheme}://a.test/f"')
    report = json.loads(subprocess.run(
        [BUILD / 'tpot-sim', '-j', log], check=True,
        capture_output=True).stdout)
    same((report['requests'], report['objects']), (6, 2))

# SPDX-License-Identifier: GPL-2.0-or-later
"""tpot-sim on synthetic loads and on made-up logs."""
import gzip
import json
import subprocess
import xml.dom.minidom
from pathlib import Path

import pytest

from .common import contains, equal, run

pytestmark = pytest.mark.usefixtures('empty_folder')

FIXED = 'validate', 'invalidate', 'replicate'


def simulate(*arguments, **options):
    return json.loads(run('tpot-sim', '-j', *arguments, **options).stdout)


def common(second, path='/a', size=1000, status=200, method='GET',
           client='192.0.2.1', zone='+0000'):
    return (f'{client} - - [29/Feb/2028:10:{second // 60:02}:{second % 60:02} '
            f'{zone}] "{method} {path} HTTP/1.1" {status} {size}')


def replay(data, *arguments):
    Path('log').write_bytes(data if isinstance(data, bytes) else data.encode())
    result = simulate('log', '--tree', '1', *arguments)
    for policy in result['policies'].values():
        del policy['replay_seconds']
    return result


LINES = [common(second, size=1000 + second // 10 * 200)
         for second in range(30)]
LOG = '\n'.join(LINES) + '\n'


def test_spread_beats_each_fixed_mechanism_and_is_never_stale():
    for extra in [], ['--periodic']:
        policies = simulate('--objects', '1000', '--rate', '20', '--duration',
                            '10min', *extra)['policies']
        cost = {name: p['bytes_per_second'] for name, p in policies.items()}
        assert cost['spread'] < min(cost[name] for name in FIXED), cost
        assert cost['spread'] < 1.05 * cost['oracle'], cost
        upstream = 'upstream_requests_per_second'
        assert (policies['spread'][upstream] <
                policies['validate'][upstream] / 2)
        equal([name for name, p in policies.items() if p['stale']], ['ttl'])


def test_one_object_costs_what_the_formulas_say():
    policies = simulate('--objects', '1', '--tree', '1', '--rate', '3',
                        '--periods', '1s', '--duration', '20000s', '--lease',
                        '1h', '--size', '10000', '--request-head', '100',
                        '--response-head', '200')['policies']
    for name, wanted in (('validate', 0.75 * 10000 + 3 * 300),
                         ('invalidate', 0.75 * 10300 + 42),
                         ('replicate', 10242)):
        got = policies[name]['bytes_per_second']
        assert abs(got / wanted - 1) < 0.03, (name, got)


def test_options_have_their_effects():
    def spread(*extra):
        return simulate('--objects', '300', '--rate', '10', '--duration',
                        '5min', '--only', 'spread',
                        *extra)['policies']['spread']
    usual = spread()
    equal(spread()['hits'], usual['hits'])
    assert spread('--seed', '2')['hits'] != usual['hits']
    assert spread('--goal', 'latency')['mean_wait'] < usual['mean_wait']
    assert spread('--rtt', '1s')['mean_wait'] > usual['mean_wait']
    assert spread('--delta', '0.05')['bytes_per_second'] < \
        usual['bytes_per_second']
    small = spread('--memory', '200KiB', '--tree', '1,2,8')
    assert small['hits'] < usual['hits'] and not small['stale']
    assert small['subscriptions'] < usual['subscriptions'] / 2


def test_new_size_is_a_new_version():
    result = replay(LOG)
    equal((result['requests'], result['updates']), (30, 2))
    equal(result['policies']['ttl']['stale'], 20)
    equal(result['policies']['invalidate']['hits'], 27)


def test_compressed_variant_is_not_a_version_each_time():
    equal(replay('\n'.join(common(second, size=[1000, 300][second % 2])
                           for second in range(30)))['updates'], 0)


def test_every_way_of_saving_a_log_reads_the_same():
    wanted = replay(LOG)
    half = len(LOG) // 2
    for data in (LOG.replace('\n', '\r\n'), LOG.replace('\n', '\r'),
                 '\ufeff' + LOG, LOG.rstrip(), gzip.compress(LOG.encode()),
                 gzip.compress(LOG[:half].encode()) +
                 gzip.compress(LOG[half:].encode()),
                 '\n'.join(reversed(LINES)),
                 LOG.replace('\n', ' "-" "an \\"agent\\" [x]"\n'),
                 LOG.replace('192.0.2.1 ', 'example.org:80 192.0.2.1 '),
                 LOG.replace('- - [', '- A User ['),
                 LOG.replace('29/Feb/2028:10:00:1', '01/Mar/2028:00:00:1', 10)
                 .replace(' +0000] "GET /a HTTP/1.1" 200 1200',
                          ' +1400] "GET /a HTTP/1.1" 200 1200')):
        equal(replay(data), wanted)
    with open('log') as log:
        equal(simulate('-', stdin=log)['requests'], 30)


def test_squid_log():
    def line(time, code, size):
        return (f'{1791640536 + time}.123     12 192.0.2.1 {code} {size} GET '
                'http://example.org/a - HIER_DIRECT/192.0.2.2 text/html\n')
    result = replay(line(0, 'TCP_MISS/200', 5000) +
                    line(1, 'TCP_MEM_HIT/200', 5009) +
                    line(2, 'TCP_MISS_ABORTED/200', 77) +
                    line(3, 'TCP_REFRESH_MODIFIED/200', 5000) +
                    line(4, 'TCP_DENIED/403', 3000))
    equal((result['requests'], result['updates'], result['lines']['ignored']),
          (4, 1, 1))


def test_odd_lines_are_counted_and_the_first_is_shown():
    Path('log').write_bytes('\n'.join([
        LINES[0], '', ' \t', 'junk\x1b[2J', 'x' * 3000000, 'a\0b', LINES[1],
        common(2, status=404), common(3, method='POST'),
        common(4, size='-', status=304)]).encode())
    done = run('tpot-sim', '-j', 'log')
    contains(done.stderr, 'log:4: ', r'junk\x1b[2J')
    result = json.loads(done.stdout)
    equal(result['lines'],
          {'total': 10, 'malformed': 3, 'blank': 2, 'ignored': 1})
    equal((result['requests'], result['updates']), (3, 1))


def test_what_cannot_be_read_is_named():
    packed = gzip.compress(LOG.encode())
    for data, cause in ((packed[:-20], 'damaged or cut short'),
                        (LOG.encode('utf-16'), 'UTF-16'), (b'', 'no GET'),
                        (b'\xfd7zXZ\0', 'xzcat'),
                        ((LOG + LOG.replace('2028', '2032')).encode(),
                         'days')):
        Path('log').write_bytes(data)
        contains(run('tpot-sim', 'log', status=1).stderr, cause)
    contains(run('tpot-sim', 'absent', status=1).stderr, 'absent: No such')
    contains(run('tpot-sim', '.', status=1).stderr, 'Is a directory')
    contains(run('tpot-sim', '--rate', '1e7', status=1).stderr, 'at most')


def test_bad_options_are_named():
    for option, value in (('--tree', '8,2'), ('--tree', '1,2,3,4,5'),
                          ('--ttl', '5'), ('--size', '10Q'), ('--zipf', 'nan'),
                          ('--objects', '1.5'), ('--only', 'lru'),
                          ('--periods', '1d,1s'), ('--goal', 'speed')):
        contains(run('tpot-sim', option, value, status=2,
                     stdout=subprocess.DEVNULL).stderr, option)


def test_table_plot_and_events():
    Path('log').write_text(LOG)
    table = run('tpot-sim', 'log', '--svg', 'plot', '--events',
                'events').stdout
    contains(table, '30 requests and 2 updates of 1 objects', 'stale answers')
    plot = xml.dom.minidom.parse('plot')
    equal(len(plot.getElementsByTagName('rect')), 1 + 6 * 5)
    words = Path('events').read_text().split()
    equal(list(map(words.count, ('object', 'request', 'update'))), [1, 30, 2])
    contains(run('tpot-sim', 'log', '--svg', 'no/plot', status=1).stderr,
             'no/plot')


def many_clients(line):
    """The result of eight clients' requests, on four edges."""
    result = replay('\n'.join(line(second, f'192.0.2.{second + 1}')
                              for second in range(8)), '--tree', '4')
    return {key: result[key] for key in ('requests', 'objects', 'policies')}


def test_what_proxies_and_log_shippers_add_changes_nothing():
    wanted = many_clients(lambda second, client: common(second, client=client))
    assert wanted['policies']['ttl']['hits'] < 7
    for shape in ('{client}, 10.0.0.1{rest}', '{client},10.0.0.1{rest}',
                  'a.example:443 {client}, 10.0.0.1, 10.0.0.2{rest}',
                  '{client}:5000{second}{rest}',
                  '10.0.0.1{rest} "-" "agent" "{client}, 10.0.0.2"',
                  '{client}{rest} "-" "agent" "-"',
                  'Feb 29 10:00:0{second} www nginx: {client}{rest}',
                  '<190>Mar  1 10:00:00 www nginx[12]: {client}{rest}',
                  '2028-02-29T10:00:00.1+01:00 www nginx: {client}{rest}',
                  '<190>1 2028-02-29T10:00:00Z www nginx 1 - - {client}{rest}',
                  '2028-02-29T10:00:00.123456789Z stdout F {client}{rest}',
                  '2028-02-29T10:00:00.123456789Z {client}{rest}',
                  'web-1  | {client}{rest}',
                  '[steam] {client} / -{rest} "-" "agent" "-" "a.example" "-"',
                  '[steam] 10.0.0.1 / {client}{rest}'):
        assert many_clients(lambda second, client: shape.format(
            client=client, second=second,
            rest=common(second, client=''))) == wanted, shape
    Path('log').write_text('who knows what ' + LINES[0])
    contains(run('tpot-sim', 'log', status=1).stderr, 'no known format')


def test_w3c_logs():
    wanted = many_clients(lambda second, client: common(second, client=client))
    for fields, shape in (
            ('date time s-ip cs-method cs-uri-stem cs-uri-query c-ip '
             'cs(User-Agent) sc-status sc-bytes',
             '2028-02-29 10:00:0{} 10.0.0.1 GET /a - {} "an agent" 200 1000'),
            ('date time sc-bytes c-ip cs-method cs(Host) cs-uri-stem '
             'sc-status cs(User-Agent) x-forwarded-for',
             '2028-02-29\t10:00:0{}\t1000\t10.0.0.1\tGET\ta.example\t/a\t200'
             '\tan agent\t{}')):
        equal(many_clients(lambda *values: f'#Version: 1.0\n#Fields: {fields}'
                           f'\n{shape.format(*values)}'), wanted)
    head = ('#Fields: date time c-ip cs-method cs-uri-stem cs-uri-query '
            'sc-status')
    equal(replay(head + ' sc-bytes\n' + ''.join(
        f'2028-02-29 10:00:00 ::1 GET /a n={n % 3} 200 9\n'
        for n in range(9)))['objects'], 3)
    Path('log').write_text(head)
    contains(run('tpot-sim', 'log', status=1).stderr, 'log:1: ', 'sc-bytes')


@pytest.mark.parametrize('sizes, updates', [
    ([16384, 150000, 61000, 61000, 150000, 147000, 150000, 70001], 0),
    ([900000000, 31000001, 5000003], 0),
    ([150000, 150000, 100001, 100001], 1),
    ([150000, 40960, 150000, 160000, 8192, 160000], 1),
    ([5000001, 5000100, 5000050], 2),
    ([4000, 6000, 5000, 7000], 3),
])
def test_cut_downloads_are_not_edits(sizes, updates):
    result = replay('\n'.join(common(second, size=size)
                              for second, size in enumerate(sizes)))
    equal((result['requests'], result['updates']), (len(sizes), updates))


def test_ranges_are_replayed_and_one_client_saves_nothing_on_its_own():
    def download(client, start):
        return [common(start + n, status=206, size=10**6, client=client)
                for n in range(5)]

    def percent(lines):
        result = replay('\n'.join(lines))
        equal((result['requests'], result['updates']), (len(lines), 0))
        return round(result['policies']['ttl']['saved_percent'])

    equal(percent(download('192.0.2.1', 0)), 0)
    equal(percent(download('192.0.2.1', 0) + download('192.0.2.2', 9)), 50)
    equal(percent([f'[wsus] 192.0.2.{n} / -' +
                   common(n, status=206, size=10**6, client='') +
                   f' "-" "-" "-" "a.example" "bytes={n % 2}000000-"'
                   for n in range(8)]), 75)


def squid(second, code, url='http://a.example/a', method='GET', size=50000,
          client='192.0.2.1', asked='HIER_DIRECT/192.0.2.2'):
    return (f'{1791640536 + second}.123 12 {client} {code} {size} {method} '
            f'{url} - {asked} text/html\n')


def test_stripped_queries_are_named_and_not_taken_for_one_url():
    stripped = ''.join(squid(n, 'TCP_MISS/200', 'http://a.example/item?')
                       for n in range(4))
    Path('log').write_text(stripped)
    contains(run('tpot-sim', 'log', status=1).stderr, 'strip_query_terms off')
    equal(replay(stripped + squid(5, 'TCP_MISS/200'))['requests'], 1)


def own(second, cache, **more):
    return json.dumps({
        'time': f'2028-02-29T10:00:0{second}.000Z', 'client': f'::{second}',
        'method': 'GET', 'url': 'http://a.example/a', 'status': 200,
        'bytes': 50000, 'cache': cache, **more}) + '\n'


def saved(*logs):
    for number, log in enumerate(logs):
        Path(f'log{number}').write_text(log)
    return round(simulate('--tree', '1', *(
        f'log{number}' for number in range(len(logs))))
        ['policies']['spread']['saved_percent'], -1)


def five(line):
    return ''.join(line(n).rstrip() + '\n' for n in range(5))


def test_a_miss_that_shared_a_fetch_is_a_saving():
    equal(saved(five(lambda n: own(n, 'uri-miss', collapsed=n > 0))), 80)
    equal(saved(five(lambda n: squid(n, 'TCP_MISS/200', asked='HIER_NONE/-')
                     if n else squid(n, 'TCP_MISS/200'))), 80)


def test_missed_ranges_save_nothing_unless_squid_may_have_missed_them():
    equal(saved(five(lambda n: own(n, 'uri-miss', status=206))), 0)
    equal(saved(five(lambda n: squid(n, 'TCP_MISS/206', client=f'::{n}'))), 80)
    contains(run('tpot-sim', 'log0').stdout, '5 requests are assumed')


def test_hidden_tokens_are_not_taken_for_one_url():
    equal(saved(five(lambda n: common(n, '/a?token=***', 50000))), 0)
    equal(saved(five(lambda n: own(n, 'hit', url='http://a.example/?***'))),
          80)


def test_squids_common_and_combined_formats():
    for more in '', ' "-" "agent"':
        equal(saved(five(lambda n: common(n, size=50000 + n) + more +
                         ' TCP_MEM_HIT:HIER_NONE')), 80)
        equal(saved(five(lambda n: common(n, size=50000) + more +
                         ' TCP_MISS:HIER_DIRECT')), 0)


def test_what_a_cache_could_not_keep_saves_nothing():
    equal(saved(''.join(own(n, 'uri-miss') for n in range(5))), 0)
    equal(saved(''.join(own(n, 'bypass') for n in range(5))), 0)
    equal(saved(''.join(squid(n, 'TCP_MISS/200') for n in range(5))), 0)
    contains(run('tpot-sim', 'log0').stdout, '5 requests are not cacheable')
    equal(saved(own(0, 'uri-miss') +
                ''.join(own(n, 'hit') for n in range(1, 5))), 80)
    equal(saved(*(own(n, 'uri-miss') for n in range(5))), 80)


def test_assumptions_are_stated():
    Path('log').write_text(LOG + squid(0, 'TCP_TUNNEL/200', 'a.example:443',
                                       'CONNECT', 108000))
    contains(run('tpot-sim', 'log').stdout, 'with no cache',
             '30 requests are assumed to be cacheable', 'one address',
             "75% of the log's bytes")

# SPDX-License-Identifier: GPL-2.0-or-later
"""tpot-sim's studies of multicast and of the feed, against the papers."""
import functools
import json
import math
import xml.dom.minidom

import pytest

from .common import equal, run

pytestmark = pytest.mark.usefixtures('empty_folder')


@functools.cache
def study(name, seed=1):
    """Returns its tables, each a dictionary of rows, and its drawing."""
    done = run('tpot-sim', '-j', '--study', name, '--seed', str(seed),
               '--svg', 'plot.svg')
    return ({key: {row['case']: row for row in table['rows']}
             for key, table in json.loads(done.stdout)['tables'].items()},
            xml.dom.minidom.parse('plot.svg'))


def rows(name, table):
    return study(name)[0][table]


def near(got, wanted, share=0.0, points=0.0):
    assert math.isclose(got, wanted, rel_tol=share, abs_tol=points), (
        f'got {got}, wanted {wanted}')


def follow_formulas(table, columns, **tolerance):
    assert len(table) >= 4, table
    for row in table.values():
        for column in columns:
            near(row[column], row[f'{column}_formula'], **tolerance)


def test_waits_follow_chapter_2():
    table = rows('multicast', 'wait')
    follow_formulas(table, ['caches', 'multicast'], share=0.02)
    for case, row in table.items():
        asked = [float(case) * 600 / caches for caches in (4096, 64, 1)]
        links = 1 + sum(3 * (1 - math.exp(-x)) / x for x in asked)
        near(row['caches'], 80 * links, share=0.02)
        assert row['multicast'] < row['caches'], row


def test_caches_overtake_multicast_between_10_and_15_minutes():
    table = rows('multicast', 'bandwidth')
    follow_formulas(table, ['caches', 'multicast'], share=0.02)
    equal([case for case, row in table.items()
           if row['caches'] < row['multicast']], ['15', '30', '60'])


def test_pushes_follow_chapter_3():
    table = rows('multicast', 'push')
    follow_formulas(table, ['unicast', 'caches', 'multicast', 'tiers'],
                    share=0.02)
    for case, row in table.items():
        p = float(case)
        links = [(1 - (1 - p) ** 4 ** level) / 4 ** level / p
                 for level in range(12)]
        near(row['multicast'], sum(links), share=0.02)
        near(row['caches'], 4 * sum(links[::4]), share=0.02)
        assert row['multicast'] <= row['tiers'] <= row['caches'] < 12, row


def test_multicast_to_the_sites_pays_once_a_third_subscribe():
    table = rows('multicast', 'push')
    near(table['0.3']['tiers'], table['0.3']['caches'], share=0.03)
    assert table['0.5']['tiers'] < 0.7 * table['0.5']['caches']
    near(table['1']['tiers'], table['1']['multicast'], share=1e-9)


def test_the_seed_decides_the_result():
    equal(study('multicast', seed=1)[0], study('multicast')[0])
    assert study('multicast', seed=2)[0] != study('multicast')[0]


def test_an_objects_hit_rate_follows_the_papers_formula():
    table = rows('satellite', 'object')
    follow_formulas(table, ['alone', 'feed'], points=1)
    for case, row in table.items():
        for column, x in ('alone', float(case)), ('feed', 8 * float(case)):
            near(row[column], 100 * x / (1 + x), points=1)


def test_a_skewed_load_gains_from_each_site_with_and_without_the_filter():
    table = rows('satellite', 'sites')
    follow_formulas(table, ['alone', 'feed'], points=1)
    equal(table['1']['feed'], table['1']['alone'])
    for fewer, more in ('1', '2'), ('2', '4'), ('4', '8'):
        assert (table[fewer]['feed'] < table[more]['filtered'] <
                table[more]['feed']), table


def test_the_filter_keeps_most_of_the_gain_for_about_half_the_bytes():
    table = rows('satellite', 'filter')
    for case in 'filter of 2', 'filter of 2, no own tastes':
        assert table[case]['gain'] > 75, table[case]
        near(table[case]['kept'], 50, points=10)
    for column in 'gain', 'kept':
        assert (100 > table['filter of 1 request'][column] >
                table['filter of 2'][column] > table['filter of 10'][column])


def test_only_the_threshold_spares_the_link():
    table = rows('satellite', 'filter')
    assert table['filter of 2']['sent'] >= 100
    row = table['threshold of 2 sites']
    assert row['sent'] < row['gain'] < 100, row


def test_each_dot_is_drawn_on_its_formulas_line():
    drawing = study('multicast')[1]
    dots = [(float(dot.getAttribute('cx')), float(dot.getAttribute('cy')))
            for dot in drawing.getElementsByTagName('circle')]
    points = [tuple(map(float, point.split(',')))
              for line in drawing.getElementsByTagName('polyline')
              for point in line.getAttribute('points').split()]
    equal(len(points), sum(len(row) // 2
                           for table in study('multicast')[0].values()
                           for row in table.values()))
    for point in points:
        assert min(math.dist(point, dot) for dot in dots) < 2, point

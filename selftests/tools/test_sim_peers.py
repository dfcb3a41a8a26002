# SPDX-License-Identifier: GPL-2.0-or-later
"""tpot-sim's studies of the other sources for a miss, against the papers."""
import json
import math

import pytest

from .common import run

pytestmark = pytest.mark.usefixtures('empty_folder')


def rows(name):
    done = run('tpot-sim', '-j', '--study', name)
    table, = json.loads(done.stdout)['tables'].values()
    return {row['case']: row for row in table['rows']}


def test_second_copies_make_a_loss_cost_under_three_points():
    table = rows('cluster')
    for room in 'roomy', 'small':
        plain, ours = table[f'plain, {room}'], table[f'duplicated, {room}']
        assert ours['cost'] < 3 < plain['cost'], table
        assert ours['orphans'] > plain['orphans'] + 10, table


def test_icp_costs_what_kawai_says_and_the_rule_less():
    table = rows('icp')
    always, rule = table['always asked'], table['by the break-even rule']
    assert math.isclose(always['packets'], 106545 * 0.66 * (18.35 + 8 * 2),
                        rel_tol=0.01), table
    assert rule['packets'] < 0.7 * always['packets'], table


def test_mirrors_add_up_and_never_lose_to_the_fastest():
    table = rows('mirrors')
    assert 64 * 2**20 / table['steady']['dynamic'] > 0.9 * 7e6, table
    for row in table.values():
        assert row['dynamic'] < 1.05 * row['fastest'] and row['twice'] < 5, row
    slowed = table['the fastest slows to 1 MB/s']
    assert slowed['dynamic'] < 0.6 * slowed['history'], slowed


def test_a_lower_threshold_spares_the_server_more():
    saved = [row['saved'] for row in rows('share').values()]
    assert 0 < saved[0] < saved[1] < saved[2] and saved[2] > 41, saved

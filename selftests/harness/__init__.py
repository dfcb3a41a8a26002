# SPDX-License-Identifier: GPL-2.0-or-later
"""Black-box tests of tpotd: a scripted origin, the agent and a raw client.

    def test_fresh_response_is_reused(t):
        t.serve(Reply('Cache-Control: max-age=60'))
        first = t.miss()
        same(t.hit().body, first.body)

The fixture `t` is a Scene with an origin and an agent of its own, so tests run
side by side, and a crash or a leak is blamed on the test that caused it.
"""
from .agent import Agent, Port
from .cases import cases
from .check import SOAK, contains, eventually, raises, same, within
from .origin import Gate, Origin, hang_up
from .replies import FRESH, STALE, Reply, Resource, date, noise, raw
from .scene import Scene
from .wire import Client, Truncated

KIB = 1024
MIB = 1024 * KIB

__all__ = [
    'Agent', 'Client', 'FRESH', 'Gate', 'KIB', 'MIB', 'Origin', 'Port',
    'Reply', 'Resource', 'SOAK', 'STALE', 'Scene', 'Truncated', 'cases',
    'contains', 'date', 'eventually', 'hang_up', 'noise', 'raises', 'raw',
    'same', 'within',
]

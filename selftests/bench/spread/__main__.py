# SPDX-License-Identifier: GPL-2.0-or-later
"""Measures consistency: hits, waits, and tpot-sim beside real agents."""
import sys

from ..parts import main
from . import latency, model

sys.exit(main('bench-spread', __doc__, {
    'hits': latency.hits, 'waits': latency.waits, 'choice': model.choice,
    'replay': model.replay, 'logs': model.logs}))

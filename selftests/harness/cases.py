# SPDX-License-Identifier: GPL-2.0-or-later
"""Tables of arguments for a test."""
import inspect
from typing import Any, Callable


def label(value: Any) -> str:
    if isinstance(value, (tuple, list)):
        return ' | '.join(map(label, value))
    return ascii(value).strip("'")


def cases(*rows: Any, **named_rows: Any) -> Callable:
    """pytest's parametrize, for the arguments after `t`. A row is one
    argument or a tuple of them, and its keyword is its id."""
    # The benchmarks use the rest of the harness without pytest.
    import pytest

    def parametrize(test: Callable) -> Callable:
        table = [*((label(row), row) for row in rows), *named_rows.items()]
        return pytest.mark.parametrize(
            list(inspect.signature(test).parameters)[1:],
            [row if isinstance(row, tuple) else (row,) for _, row in table],
            ids=[name for name, _ in table])(test)
    return parametrize

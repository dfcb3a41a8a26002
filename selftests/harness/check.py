# SPDX-License-Identifier: GPL-2.0-or-later
"""Assertions that say what they saw."""
import contextlib
import os
import time
from typing import Any, Callable, Iterator

# Only a failing case waits this long, so it can allow for a loaded machine.
PATIENCE = float(os.environ.get('TPOT_PATIENCE', 30))
SOAK = os.environ.get('TPOT_SOAK') == '1'


def brief(value: Any) -> str:
    text = repr(value[:400] if isinstance(value, (bytes, str)) else value)
    if len(text) > 400:
        return f'{text[:80]}... ({len(value)} long)'
    return text


def same(got: Any, wanted: Any, what: str = 'value') -> None:
    assert got == wanted, f'{what}: got {brief(got)}, wanted {brief(wanted)}'


def within(got: float, low: float, high: float, what: str = 'value') -> None:
    assert low <= got <= high, f'{what}: got {got}, wanted {low} to {high}'


def contains(whole: Any, part: Any) -> None:
    assert whole and part in whole, f'no {part!r} in {brief(whole)}'


@contextlib.contextmanager
def raises(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except kind:
        return
    raise AssertionError(f'no {kind.__name__}')


def eventually(condition: Callable[[], Any], what: str) -> Any:
    """Polls until condition() is true, and returns its value."""
    deadline = time.monotonic() + PATIENCE
    pause = 0.002
    while not (value := condition()):
        assert time.monotonic() < deadline, f'gave up waiting for {what}'
        time.sleep(pause)
        pause = min(pause * 2, 0.1)
    return value

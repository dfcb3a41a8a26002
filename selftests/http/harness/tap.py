# SPDX-License-Identifier: GPL-2.0
"""Runs a file's cases and prints TAP. Arguments select cases by name."""
import functools
import os
import resource
import sys
import traceback
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Callable, NoReturn

from .scene import Scene
from .wire import Request

SOAK = os.environ.get('TPOT_SOAK') == '1'
# A soak repeats each case through the forward proxy, and with a disk.
SETTINGS = {'': {}, ' [forward]': {'forward': True}, ' [disk]': {'disk': True}}

Case = Callable[[Scene], None]
registered: list[tuple[str, Case]] = []


class Skip(Exception):
    """The case cannot run here, for the reason given."""


def case(function: Case) -> Case:
    registered.append((function.__name__.replace('_', ' '), function))
    return function


def run_row(function: Callable, row: tuple, scene: Scene) -> None:
    function(scene, *row)


def cases(*rows: Any, **named_rows: Any) -> Callable:
    """A case for each row, which is an argument or a tuple of them."""
    def register(function: Callable) -> Callable:
        for label, row in [*((None, r) for r in rows), *named_rows.items()]:
            row = row if isinstance(row, tuple) else (row,)
            label = (label.replace('_', ' ') if label
                     else ' | '.join(ascii(v).strip("'") for v in row))
            name = f'{function.__name__.replace("_", " ")}: {label}'
            registered.append((name.replace('#', r'\#'),
                               functools.partial(run_row, function, row)))
        return function
    return register


def explain(error: Exception) -> list[str]:
    frames = [f for f in traceback.extract_tb(error.__traceback__)
              if not isinstance(error, AssertionError) or
              os.path.dirname(f.filename) != os.path.dirname(__file__)]
    return [*(f'{os.path.basename(f.filename)}:{f.lineno}: {f.line}'
              for f in frames[-4:]), f'{type(error).__name__}: {error}']


def run(function: Case, settings: dict) -> tuple[str, list[str]]:
    """Returns a TAP directive and the problems, if any."""
    scene = Scene(**settings)
    directive, problems = '', []
    try:
        function(scene)
    except Skip as reason:
        directive = f' # SKIP {reason}'
    except Exception as error:
        problems = explain(error)
    problems += scene.close()
    if problems:
        problems += [f'{"origin" if isinstance(m, Request) else "client"} '
                     f'got: {m}' for m in scene.transcript[-8:]]
        for agent in scene.agents:
            problems += agent.log[-80:]
    return directive, problems


def main(jobs: int = 4) -> NoReturn:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    chosen = [(name + suffix, function, settings)
              for name, function in registered
              for suffix, settings in SETTINGS.items() if SOAK or not suffix
              if any(word in name + suffix for word in sys.argv[1:] or [''])]
    print(f'TAP version 13\n1..{len(chosen)}', flush=True)
    failed = not chosen
    with ThreadPoolExecutor(jobs) as pool:
        results = pool.map(lambda c: (c[0], *run(c[1], c[2])), chosen)
        for number, (name, directive, problems) in enumerate(results, 1):
            for line in '\n'.join(problems).splitlines():
                print(f'# {line}')
            print(f'{"not ok" if problems else "ok"} {number} {name}'
                  f'{directive}', flush=True)
            failed |= bool(problems)
    sys.exit(failed)

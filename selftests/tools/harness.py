# SPDX-License-Identifier: GPL-2.0
"""Runs the tools, and reports a file's test_ functions as TAP."""
import os
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any, NoReturn

TOP = Path(__file__).resolve().parents[2]
BUILD = TOP / os.environ.get('BUILD', 'build')


def run(program: str, *args: Any, status: int = 0,
        **options: Any) -> subprocess.CompletedProcess:
    options.setdefault('stdout', subprocess.PIPE)
    done = subprocess.run([BUILD / program, *args], stderr=subprocess.PIPE,
                          encoding='ascii', timeout=120, **options)
    assert done.returncode == status, done
    assert 'Sanitizer' not in done.stderr, done.stderr
    return done


def equal(got: Any, wanted: Any) -> None:
    assert got == wanted, f'got {got!r}, wanted {wanted!r}'


def contains(text: str, *parts: str) -> None:
    for part in parts:
        assert part in text, f'{part!r} is not in {text!r}'


def main(names: dict[str, Any]) -> NoReturn:
    """Each test runs in an empty folder of its own."""
    tests = {name[5:].replace('_', ' '): test for name, test in names.items()
             if name.startswith('test_')}
    failed = False
    print(f'TAP version 13\n1..{len(tests)}')
    for number, (name, test) in enumerate(tests.items(), 1):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            try:
                test()
                print(f'ok {number} {name}', flush=True)
            except Exception:
                for line in traceback.format_exc().splitlines():
                    print(f'# {line}')
                print(f'not ok {number} {name}', flush=True)
                failed = True
            os.chdir(TOP)
    sys.exit(failed)

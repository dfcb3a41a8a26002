# SPDX-License-Identifier: GPL-2.0-or-later
"""Runs the tools."""
import subprocess
from typing import Any

from ..harness.agent import BUILD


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

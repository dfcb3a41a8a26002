# SPDX-License-Identifier: GPL-2.0-or-later
"""What the tests of the installed files share."""
import os
import re
import subprocess
from pathlib import Path
from typing import Any

from ..harness.agent import TREE

VERSION = re.findall(r'^VERSION := (.*)', (TREE / 'Makefile').read_text(),
                     flags=re.M)[0]


def sh(*command: Any, **options: Any) -> str:
    """Returns both of its outputs, and fails with them unless it succeeds."""
    done = subprocess.run(command, stdout=subprocess.PIPE, encoding='utf-8',
                          stderr=subprocess.STDOUT, **options)
    assert done.returncode == 0, f'{command} failed:\n{done.stdout[-5000:]}'
    return done.stdout


def make(*args: Any, tree: Path = TREE) -> str:
    """Free of the make that runs the tests. Another tree has its own BUILD."""
    hidden = ['MAKEFLAGS', 'MAKELEVEL'] + ([] if tree == TREE else ['BUILD'])
    return sh('make', '-s', f'-j{os.cpu_count()}', '-C', tree, *args,
              env={k: v for k, v in os.environ.items() if k not in hidden})

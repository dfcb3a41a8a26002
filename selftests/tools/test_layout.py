# SPDX-License-Identifier: GPL-2.0-or-later
"""The layout's check finds each kind of fault, in a small tree."""
import subprocess
from pathlib import Path

import pytest

LAYOUT = Path(__file__).parent.parent / 'layout'
TREE = {
    'docs/internals/architecture.md': '| `low/` |\n| `high/` |\n',
    'agent/low/a.h': 'int a(void);\n',
    'agent/low/a.c': '#include "low/a.h"\nint a(void) { return 0; }\n',
    'agent/low/b.h': '#include "low/a.h"\n#define B() a()\nint b(void);\n',
    'agent/low/b.c': '#include "low/b.h"\nint b(void) { return a(); }\n',
    'agent/high/c.h': 'int c(void);\n',
    'agent/high/c.c': '#include "low/b.h"\nint c(void) { return b(); }\n',
}


def check(top, changes):
    for name, text in (TREE | changes).items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text)
    for source in top.glob('agent/*/*.c'):
        built = top / 'obj' / source.relative_to(top).with_suffix('.o')
        built.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run(['gcc', '-c', '-I', top / 'agent', '-o', built, source],
                       check=True)
    return subprocess.run([LAYOUT, '--top', top, top], text=True,
                          stdout=subprocess.PIPE)


def test_a_sound_tree_passes(tmp_path):
    result = check(tmp_path, {})
    assert (result.returncode, result.stdout) == (0, '')


@pytest.mark.parametrize('name, text, complaint', [
    ('low/d.c', '#include "high/c.h"\nint d(void) { return c(); }\n',
     'high/c.h is further down the table'),
    ('high/d.c', '#include "low/b.h"\nint d(void) { return a() + b(); }\n',
     'include low/a.h, for a'),
    ('high/d.c', '#include "low/a.h"\nint d;\n', 'nothing in low/a.h is used'),
    ('other/d.c', 'int d;\n', 'its folder is not in the table'),
    ('low/a.c', '#include "low/b.h"\n#include "low/a.h"\n'
     'int a(void) { return b(); }\n', 'low/b.c calls low/a.c'),
])
def test_a_fault_is_named(tmp_path, name, text, complaint):
    result = check(tmp_path, {f'agent/{name}': text})
    assert result.returncode == 1
    assert complaint in result.stdout

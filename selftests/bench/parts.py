# SPDX-License-Identifier: GPL-2.0-or-later
"""Runs a benchmark whose parts each take a Scene and the Targets, and return a
table."""
import argparse
import re

from ..harness import Scene
from ..harness.agent import TREE
from .targets import Targets


def table(lines):
    lines = [lines[0], ['---'] * len(lines[0]), *lines[1:]]
    return ''.join(f'| {" | ".join(line)} |\n' for line in lines)


def without_targets(text):
    """The manual has figures only. Targets are a row, or the last column."""
    lines = [line for line in text.splitlines()
             if not line.startswith('| Target |')]
    if lines[0].endswith('| Target |'):
        lines = [re.sub(r'[^|]*\|$', '', line) for line in lines]
    return ''.join(f'{line}\n' for line in lines)


def publish(name, part, text):
    text = without_targets(text)
    page = TREE / 'docs/reference/performance.md'
    begin, end = f'<!-- {name} {part} -->\n', f'<!-- /{name} -->\n'
    page.write_text(re.sub(f'{begin}.*?{end}', lambda _: begin + text + end,
                           page.read_text(), count=1, flags=re.S))


def main(name, description, parts):
    """Returns the exit status."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument('parts', nargs='*', metavar='PART',
                        help=f'some of {", ".join(parts)}')
    parser.add_argument('--publish', action='store_true',
                        help='also rewrite the figures in the manual')
    options = parser.parse_args()
    if set(options.parts) - set(parts):
        parser.error(f'the parts are {", ".join(parts)}')
    targets = Targets()
    for part in options.parts or parts:
        scene = Scene()
        try:
            text = table(parts[part](scene, targets))
        finally:
            problems = scene.close()
        assert not problems, problems
        print(text, flush=True)
        if options.publish:
            publish(name, part, text)
    return targets.report()

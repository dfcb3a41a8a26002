# SPDX-License-Identifier: GPL-2.0-or-later
"""Reads a program's --help, from which its man page and completion come."""
import re
import subprocess
from dataclasses import dataclass, field


@dataclass
class Entry:
    """A line such as "  -s, --socket PATH   the agent's socket"."""
    term: str
    text: str

    @property
    def name(self) -> str:
        return self.term.split()[0]

    @property
    def flags(self) -> list[str]:
        return re.findall(r'(?<![\w-])--?\w[\w-]*', self.term)


@dataclass
class Usage:
    synopsis: list[str] = field(default_factory=list)
    prose: list[str] = field(default_factory=list)
    lists: dict[str, list[Entry]] = field(default_factory=dict)

    def entries(self, title: str) -> list[Entry]:
        """Those of the lists whose titles start so."""
        return [entry for name, entries in self.lists.items()
                if name.startswith(title) for entry in entries]


def parse_entries(lines: list[str]) -> list[Entry]:
    """The texts start in one column; a longer term has its text below it."""
    starts = [gap.end() for line in lines
              if (gap := re.search(r'\S  +|^ {8,}', line))]
    column = max(starts, key=starts.count)
    entries = []
    for line, below in zip(lines, lines[1:] + ['.']):
        if not line[:column].strip():
            entries[-1].text = f'{entries[-1].text} {line.strip()}'.strip()
        elif '  ' in line.strip():
            entries.append(Entry(*re.split('  +', line.strip(), maxsplit=1)))
        elif not below[:column].strip():
            entries.append(Entry(line.strip(), ''))
        else:
            cut = line.index(' ', column - 1)
            entries.append(Entry(line[:cut].strip(), line[cut:].strip()))
    return entries


def read_usage(program: str) -> Usage:
    text = subprocess.check_output([program, '--help'], text=True)
    first, *paragraphs = text.rstrip().split('\n\n')
    usage = Usage([line.strip()
                   for line in first.removeprefix('Usage:').splitlines()])
    for paragraph in paragraphs:
        lines = paragraph.splitlines()
        if not lines[-1].startswith('  '):
            usage.prose.append(' '.join(lines))
            continue
        title = 'Options' if lines[0][0] == ' ' else lines.pop(0).rstrip(':')
        usage.lists.setdefault(title, []).extend(parse_entries(lines))
    return usage

# SPDX-License-Identifier: GPL-2.0-or-later
"""The manual's links lead somewhere, and what it quotes is the programs'."""
import re
import subprocess
import tempfile
from pathlib import Path

from ..harness import cases, same
from ..harness.agent import BUILD, TREE
from ..harness.fleet import Fleet

PAGES = ['README.md', 'CHANGELOG.md',
         *sorted(str(path.relative_to(TREE))
                 for path in (TREE / 'docs').rglob('*.md'))]
BLOCK = re.compile(r'^```(\w*)\n(.*?)^```$', re.M | re.S)
IDENTITY = '/etc/tpot/identity.pem'


def prose(path):
    return BLOCK.sub('', path.read_text())


def anchors(path):
    """As GitHub makes them, where a repeated heading gets a number."""
    found = []
    for heading in re.findall(r'^#+ (.*)', prose(path), re.M):
        anchor = re.sub(r'[^\w -]', '', heading.lower()).replace(' ', '-')
        yield f'{anchor}-{found.count(anchor)}' if anchor in found else anchor
        found.append(anchor)


def broken_links(page):
    text = re.sub(r'`[^`\n]*`', 'code', prose(page))
    for link in re.findall(r'\]\(([^)\s]*)', text):
        if re.match(r'[a-z]+:', link):
            continue
        name, _, anchor = link.partition('#')
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def with_identity(text, folder):
    """The reader has made the file that a page names."""
    if IDENTITY not in text:
        return text
    listed = re.findall(r'^decrypt = ([^;\n]*)', text, re.M) or ['a.test']
    fleet = Fleet(Path(tempfile.mkdtemp(dir=folder)))
    return text.replace(IDENTITY, str(
        fleet.issue('reader', decrypt=listed[0].replace(' ', ''))))


def refused_settings(page, folder):
    for language, text in BLOCK.findall(page.read_text()):
        if language != 'ini':
            continue
        (folder / 'block.conf').write_text(with_identity(text, folder))
        done = subprocess.run([BUILD / 'tpotd', '--check', '-c', 'block.conf'],
                              cwd=folder, capture_output=True, text=True,
                              timeout=30)
        if done.returncode:
            yield done.stderr


@cases(*PAGES)
def test_links_and_settings_are_sound(t, name):
    same(list(broken_links(TREE / name)), [], 'broken links')
    same(list(refused_settings(TREE / name, t.directory)), [], 'refusals')


def test_faults_in_a_page_are_found(t):
    page = t.directory / 'page.md'
    page.write_text('## [site NAME]\n[a](#site-name) [b](#site) [c](gone.md)\n'
                    '```ini\n# Site\n[cache]\nmemroy = 1G\n```\n')
    same(list(broken_links(page)), ['#site', 'gone.md'])
    same(len(list(refused_settings(page, t.directory))), 1)


def test_troubleshooting_quotes_real_counters_and_messages(t):
    source = ''.join(path.read_text() for part in ('agent', 'kmod', 'tools')
                     for path in (TREE / part).rglob('*.[ch]'))
    page = TREE / 'docs/guides/troubleshooting.md'
    quoted = re.findall(r'`([^`]*)`', prose(page))
    counters = [text for text in quoted if not text.startswith('nft_') and
                re.fullmatch(r'[a-z]+(_[a-z]+)+', text)]
    details = re.findall(r'detail=([a-z-]+)', ' '.join(quoted))
    phrases = [part for text in quoted if '…' in text
               for part in text.split('…')]

    same(bool(counters and details and phrases), True, 'something is quoted')
    same([name for name in counters + details
          if f'X({name},' not in source and f'"{name}"' not in source], [])
    same([phrase for phrase in phrases if phrase not in source], [])

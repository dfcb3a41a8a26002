# SPDX-License-Identifier: GPL-2.0-or-later
"""What "make install" gives agrees with the source. It takes seconds."""
import functools
import os
import pty
import re
import shlex
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest

from ..harness.agent import BUILD, TREE
from ..tools.common import contains, equal
from .common import VERSION, make, sh

pytestmark = pytest.mark.usefixtures('empty_folder')

SCRATCH = tempfile.TemporaryDirectory()
SOURCES = {'tpotd': 'agent/main.c', 'tpotctl': 'tools/tpotctl/main.c',
           'tpot-trace': 'tools/trace/main.c',
           'tpot-sim': 'tools/sim/options.c'}


@functools.cache
def prefix():
    make('install', f'DESTDIR={SCRATCH.name}', 'PREFIX=/usr')
    return Path(SCRATCH.name, 'usr')


def found(pattern, path):
    names = re.findall(pattern, (TREE / path).read_text(), flags=re.M)
    assert names, f'nothing in {path} matches {pattern}'
    return set(names)


def flags_of(program):
    names = found(r'\{ "([\w-]+)", (?:\w+_argument|AT\()', SOURCES[program])
    return {f'--{name}' for name in names}


def commands():
    return found(r'\{ "([\w-]+)[ a-z]*",\s+cmd_', SOURCES['tpotctl'])


def module_keys():
    return found(r'\{ "([\w-]+)", TPOT_KEY_', 'tools/tpotctl/keys.c')


@functools.cache
def page(name):
    text = sh('man', '--warnings', '-M', prefix() / 'share/man', name,
              env={**os.environ, 'MANWIDTH': '100', 'LC_ALL': 'C.UTF-8'})
    equal(re.findall(r'.*(?:troff:|@[A-Z]+@|@include|```|\| ---).*', text), [])
    return text


def missing_from(name, wanted):
    return wanted - set(re.findall(r'[\w-]+', page(name)))


def bash_offers(lines):
    script = f'''
        source /usr/share/bash-completion/bash_completion
        for file in {prefix()}/share/bash-completion/completions/*; do
            source $file
        done
        compopt() {{ :; }}
        for COMP_LINE; do
            read -ra COMP_WORDS <<<"$COMP_LINE"
            [[ $COMP_LINE != *' ' ]] || COMP_WORDS+=('')
            COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)) COMP_POINT=${{#COMP_LINE}}
            COMPREPLY=()
            [[ $(complete -p "$COMP_WORDS") =~ -F\\ ([^ ]+) ]]
            ${{BASH_REMATCH[1]}}
            echo "${{COMPREPLY[*]}}"
        done'''
    return [set(line.split())
            for line in sh('bash', '-c', script, '-', *lines).splitlines()]


def zsh_offers(lines):
    """Each line is typed into a line editor, where Tab inserts every match."""
    Path('.script').write_text(f'''
        fpath=({prefix()}/share/zsh/site-functions $fpath)
        autoload compinit && compinit -u -D
        _all() {{ _main_complete; compstate[insert]=all }}
        zle -C all complete-word _all
        zle-line-init() {{
            BUFFER=$typed CURSOR=$#typed
            zle all
            print -r -- "${{BUFFER#${{typed% *}}}}" >>.offers
            zle accept-line
        }}
        zle -N zle-line-init
        lines=({shlex.join(lines)})
        precmd() {{ (($#lines)) || exit; typed=$lines[1]; shift lines }}
        for name in {' '.join(SOURCES)}; do functions[$name]=:; done
        ''')
    ours, theirs = pty.openpty()
    os.write(ours, b'source ./.script\n')
    with subprocess.Popen(['timeout', '--foreground', '-sKILL', '120', 'zsh',
                           '-fi'], stdin=theirs, stdout=theirs, stderr=theirs,
                          start_new_session=True):
        os.close(theirs)
        with open(ours, 'rb', buffering=0) as screen, suppress(OSError):
            while screen.read(4096):
                pass
    return [set(line.split()) - {'-'}
            for line in Path('.offers').read_text().splitlines()]


def check_completion(offers):
    Path('only.conf').touch()
    wanted = {f'{program} --': flags_of(program)
              for program in SOURCES if program != 'tpotctl'}
    wanted |= {'tpotctl ': commands(), 'tpotctl -s x ': commands(),
               'tpotctl -j set ': module_keys(),
               'tpotctl fleet ': {'init', 'issue', 'show'},
               'tpotctl fleet show o': {'only.conf'},
               'tpotctl stats --a': {'--all'}, 'tpotctl tunnels --a': set(),
               'tpotctl publish --w': {'--wait'},
               'tpotctl purge --tag ': set(), 'tpotd -c o': {'only.conf'},
               'tpot-sim o': {'only.conf'}, 'tpot-trace -i lo': {'lo'}}
    lines = [*wanted, *(f'tpotctl {name} --' for name in commands())]
    got = offers(lines)
    equal(len(got), len(lines))
    for line, names in zip(wanted, got):
        # With nothing to offer, zsh leaves the word as it was typed.
        if not wanted[line]:
            names -= {line.split()[-1]}
        equal((line, names), (line, wanted[line]))
    equal(set().union(*got[len(wanted):]), flags_of('tpotctl'))


def test_bash_completes_every_command_and_flag():
    check_completion(bash_offers)


def test_zsh_completes_every_command_and_flag():
    check_completion(zsh_offers)


def test_man_pages_have_every_command_and_flag():
    for program in SOURCES:
        equal(missing_from(program, flags_of(program)), set())
    for name in commands() | module_keys():
        assert re.search(rf'^ {{7}}{name}\b', page('tpotctl'), re.M), name


def test_the_man_page_has_every_setting():
    keys = found(r'(?:KEY\(\w+,\s+|TIMEOUT\()"([\w-]+)"',
                 'agent/config/keys.c')
    for name in keys:
        assert re.search(rf'^ {{7}}{name}\b', page('tpot.conf'), re.M), name
    equal(page('tpotd.conf'), page('tpot.conf'))


def test_the_man_page_has_every_function():
    names = found(r'^\t(tpot_\w+);', 'lib/libtpot.map')
    equal(missing_from('libtpot', names), set())


def test_the_shipped_settings_open_nothing_and_their_examples_are_valid():
    shipped = prefix().parent / 'etc/tpot/tpotd.conf'
    settings = sh(BUILD / 'tpotd', '-c', shipped, '--check')
    equal(re.findall(r'^(?:listen|\[intercept|metrics = (?!off)).*', settings,
                     flags=re.M), [])
    sh(BUILD / 'tpotctl', 'fleet', 'init', 'fleet')
    sh(BUILD / 'tpotctl', 'fleet', 'issue', 'fleet', 'edge', 'identity.pem',
       '--decrypt', 'pypi')
    Path('all.conf').write_text(shipped.read_text().replace('\n;', '\n')
                                .replace('/etc/tpot/identity', 'identity'))
    contains(sh(BUILD / 'tpotd', '-c', 'all.conf', '--check'),
             '[intercept]', '[proxy]', '[site example.org]')


def test_the_packages_have_the_trees_version_and_libraries():
    equal(found(r'\Atpot \((.*)\)', 'debian/changelog'), {VERSION})
    equal(found(r'^MODULE_VERSION\("(.*)"', 'kmod/main.c'), {VERSION})
    (needed,) = found(r'\[build\]="([^"]*)"', 'mk/deps')
    equal({name for name in needed.split() if name.endswith('-dev')} -
          found(r'^ ([\w+.-]+),$', 'debian/control'), {'libc6-dev'})


def test_settings_outlive_install_and_uninstall_and_nothing_else_does():
    where = [f'DESTDIR={Path("a root").resolve()}', 'PREFIX=/opt/tpot']
    settings = Path('a root/opt/tpot/etc/tpot/tpotd.conf')
    settings.parent.mkdir(parents=True)
    settings.write_text('[proxy]\n')
    make('install', *where)
    unit = Path('a root/opt/tpot/lib/systemd/system/tpot.service')
    contains(unit.read_text(),
             '=/opt/tpot/sbin/tpotd -c /opt/tpot/etc/tpot/tpotd.conf\n')
    make('uninstall', *where)
    equal([each for each in Path().rglob('*') if not each.is_dir()],
          [settings])
    equal(settings.read_text(), '[proxy]\n')

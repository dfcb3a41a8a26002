# SPDX-License-Identifier: GPL-2.0-or-later
"""[agent] include, and the settings that put profiles in force."""
import os
import re
import subprocess

from ..harness import Reply, cases, contains, same
from ..harness.agent import BUILD, TREE

PROFILES = sorted(path.stem for path in (TREE / 'profiles').iterdir())


def write(t, files):
    """The folder's name would be a pattern, if it were taken for one."""
    folder = t.directory / 'e[t]c*'
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def check(t, files):
    folder = write(t, files)
    done = subprocess.run([BUILD / 'tpotd', '-c', folder / 'main', '--check'],
                          capture_output=True, text=True, timeout=30)
    return (done.stderr if done.returncode else done.stdout).replace(
        f'{folder}/', '')


def rule(name):
    return f'[rule {name}]\nmatch = {name}.test/*\nimmutable = yes\n'


def test_files_are_read_depth_first_and_by_name(t):
    printed = check(t, {
        'main': '[agent]\ninclude = d/*.conf, last, no/*\n' + rule('one'),
        'd/b.conf': rule('four'),
        'd/a.conf': '[agent]\ninclude = inner\n' + rule('two'),
        'd/inner': rule('three'), 'd/a.conf~': 'nonsense', 'd/e.conf': '',
        'last': rule('five')})
    same(re.findall(r'\[rule (.*)\]', printed),
         ['one', 'two', 'three', 'four', 'five'])
    assert 'include' not in printed


def test_a_file_adds_keys_to_a_section_of_another(t):
    contains(check(t, {'main': '[cache]\ndisk = 1G\n[agent]\ninclude = more',
                       'more': '[cache]\ndirectory = /c'}),
             'directory = /c\ndisk = 1G\n')


@cases(
    key=('\n[cache]\nmemroy = 1G', 'a:3: unknown key'),
    utf16=('\0', 'a:1: control character'),
    twice=('[cache]\nmemory = 2G',
           "a:2: 'memory' is given twice; first on line 4 of main"),
    section=('[cache]\n[cache]', 'a:2: [cache] is given twice; first on line '
             '1\n'),
    named=(rule('one'), 'a:1: [rule one] is given twice; first on line 5 of '
           'main'),
    unfinished=('\n\n[rule b]', "a:3: [rule b] needs 'match'"),
    late=('[cache]\ndisk = 1G', "a:2: 'disk' needs a 'directory'"),
    later=('\n[https]\norigin-ca = /none', 'a:2: origin-ca: cannot use'),
    continues=('match = b/*', "a:1: 'match' comes before any [section]"),
    missing=('[agent]\ninclude = gone',
             "a:2: include: can't read gone: No such file"),
    cycle=('[agent]\ninclude = ./main',
           "a:2: include: can't read ./main: it has been read already"),
    itself=('[agent]\ninclude = a*', "can't read a: it has been read already"),
    folder=('[agent]\ninclude = .', 'it is not a regular file'),
    profile=('[cache]\nprofiles = npm, pipy', "a:2: profiles: 'pipy': there "
             "is no such profile; the nearest is 'pypi'"),
    own=('[profile carg]\nhosts = a.test',
         "a:1: there is no profile 'carg'; the nearest is 'cargo'"),
    **{f'host {text}': (f'[profile npm]\nhosts = {text}', 'a:2: hosts: ')
       for text in ('*', '*.', 'a*.test', 'ftp://a', 'a.test/*', 'a?b', '/')})
def test_a_fault_gets_its_own_file_and_line(t, text, error):
    contains(check(t, {
        'main': '[agent]\ninclude = a, z\n[cache]\nmemory = 1G\n' +
        rule('one'), 'a': text, 'z': '\n\n\n'}), error)


def test_a_pipe_is_not_waited_for(t):
    os.mkfifo(write(t, {'main': ''}) / 'pipe')
    contains(check(t, {'main': '[agent]\ninclude = pipe'}), 'not a regular')


def test_the_files_have_limits(t):
    files = {f'd/{n}': '' for n in range(1023)}
    contains(check(t, {'main': '[agent]\ninclude = d/*', **files}), '[cache]')
    contains(check(t, {'d/more': ''}), 'main:2: include: that makes more than')
    large = ('#' * 1023 + '\n') * 9 * 1024
    contains(check(t, {'main': '[agent]\ninclude = a, b', 'a': large,
                       'b': large}), 'with b the files are larger than 16 MiB')


def test_a_reload_finds_a_new_file(t):
    t.configure('agent', include='*.more')
    t.not_reused(Reply())
    (t.agent.directory / 'a.more').write_text(
        '[rule all]\nmatch = */*\nimmutable = yes')
    t.agent.reload()
    t.reused(Reply())


def test_every_profile_can_be_put_in_force_and_on_own_hosts(t):
    hosts = ', '.join(f'http://h{n}.test:81/a' for n in range(32))
    text = f'profiles = {", ".join(PROFILES)}\n'
    printed = check(t, {'main': '[proxy]\n[cache]\n' + text + ''.join(
        f'[profile {name}]\nhosts = {hosts}\n' for name in PROFILES)})
    contains(printed, text)
    same(printed.count(f'hosts = {hosts}\n'), len(PROFILES))
    same(check(t, {'main': printed}), printed)


HOSTS = '# Updates\n*.cdn.example\n\nDL.example  # the old one\n'
EXPANDED = 'match = *.cdn.example/*, dl.example/*, last.example/*\n'


def listing(name):
    return f'[rule a]\nmatch = {name}, last.example\nkey = path\n'


@cases('u.txt', 'lists/u.txt', 'conf.d/u.txt', './u')
def test_a_file_of_hosts_stands_for_them(t, name):
    for text in (HOSTS, HOSTS.rstrip(), '\ufeff' + HOSTS.replace('\n', '\r\n'),
                 HOSTS.replace('\n', '\r')):
        contains(check(t, {'main': listing(name), name: text}), EXPANDED)


def test_several_files_of_hosts_and_patterns_that_look_like_them(t):
    contains(check(t, {'main': listing('l/*.txt'), 'l/a.txt': '*.cdn.example',
                       'l/b.txt': 'dl.example'}), EXPANDED)
    patterns = ('a.example/robots.txt, */*.txt, http://wiki/a.txt, '
                'wiki/*.txt, localhost/a.txt')
    contains(check(t, {'main': listing(patterns)}), f'match = {patterns}, ')
    contains(check(t, {'main': '[profile debian]\nhosts = u.txt\n',
                       'u.txt': HOSTS}), 'hosts = *.cdn.example, DL.example')


@cases(absent=('no/u.txt', '', "can't read the list of hosts no/u.txt: No "),
       no_match=('./no*', '', "no file matches './no*'"),
       ambiguous=('u.list', '', 'start it with ./ to read'),
       folder=('lists/', '', 'start it with ./ to read'),
       squids_domain=('u.txt', '.a.example', 'write *.DOMAIN'),
       hosts_file=('u.txt', 'a.example\n::1 b.example', 'u.txt:2: '),
       nonsense=('u.txt', '{"a":1}', 'u.txt:1: '),
       large=('u.txt', '#' * 2**21, 'larger than 1 MiB'),
       long=('u.txt', 'a.example\n' * 1024, 'over 1024 items'))
def test_a_bad_file_of_hosts_is_named(t, name, text, cause):
    said = check(t, {'main': listing(name), 'u.txt': text, 'u.list': '',
                     'lists/a': ''})
    contains(said, 'main:2: match: ')
    contains(said, cause)

# SPDX-License-Identifier: GPL-2.0-or-later
"""Configs as people save them, through tpotd --check."""
import json
import re
import subprocess

from ..harness import Port, cases, contains, same
from ..harness.agent import BUILD, TREE

# Written as --check prints it.
CLEAN = '''\
[agent]
name = edge-1
control = /run/tpot/edge.sock
workers = 3
max-connections = 100000
header-timeout = 90s
idle-timeout = 5min
connect-timeout = 15s
origin-timeout = 1min
drain = 30min
access-log = off
access-log-format = combined
metrics = off
admin = off

[cache]
memory = 1G
directory = /var/cache/tpot
disk = 100G
lock-timeout = 2s
linked-mirrors = yes

[intercept]
ports = 80, 8000-8099
address = 198.18.0.2, 2001:db8::2
clients = 192.0.2.0/24, 2001:db8:1::/48

[proxy]
listen = 127.0.0.1:3128, [::1]:3128
clients = 127.0.0.0/8
ports = 80, 443, 1024-65535
connect-ports = 443

[spread]
lease = 10s
mechanism = replicate
goal = latency
reopen = 1min
children = 192.0.2.0/24
subscriptions = 4000000

[site a-name-that-is-longer-than-fifty-characters.in.example.org]
listen = 0.0.0.0:80
wait-for-certificate = no
backend = localhost:8080
publish = yes
watch = /srv/www
poll = off

[rule games]
match = *.cdn.example/depot/*
key = path
ignore-query = no
ignore-escapes = no
immutable = yes
check = no
secret-segment = 0
digest = none
lifetime = off
stale-if-error = off
refresh = off

[cluster]
listen = 198.18.1.1:3129
members = 198.18.1.1:3129, 198.18.1.2:3129*2
secret-file = /etc/tpot/cluster.key
timeout = 2s
copy-rate = 10M
local-copies = 0

[icp]
listen = [2001:db8::1]:3130
siblings = [2001:db8::9]:3128:3130
timeout = 250ms
window = 500

[mirrors debian]
urls = http://a.example/debian/, http://b.example:81/pub/debian/

[share]
listen = 198.18.1.1:3131
peers = 198.18.0.0/15
threshold = 1M
uploads = 32
'''


def check(t, text):
    path = t.directory / 'tpot.conf'
    path.write_bytes(text.encode())
    return subprocess.run([BUILD / 'tpotd', '-c', path, '--check'],
                          capture_output=True, text=True, timeout=30)


def settings(t, text):
    done = check(t, text)
    same(done.returncode, 0, f'exit status ({done.stderr})')
    return done.stdout


def edit(pattern, replacement):
    return lambda text: re.sub(pattern, replacement, text, flags=re.M)


@cases(clean=str, crlf=edit('\n', '\r\n'), cr=edit('\n', '\r'),
       byte_order_mark=edit(r'\A', '\ufeff'), tabs=edit(' ', '\t'),
       indented=edit('^', '    '), trailing_blanks=edit('$', ' \t'),
       tight=edit(' ?([=,]) ', r'\1'), colons=edit(' =', ':'),
       padded_sections=edit(r'^\[(.*)\]', r'[ \1 ]'),
       upper_case=edit(r'^(?!name|control|dir|[mw]atch|secret|urls).*|^\w+',
                       lambda match: match[0].upper()),
       double_quotes=edit('= (.*)', r'= "\1"'),
       single_quotes=edit('= (.*)', r"= '\1'"),
       quoted_items=edit(r'(?<=[=,] )[^,\n]+', r'"\g<0>"'),
       quoted_names=edit(r'^\[(\w+) (.*)\]', r'[\1 "\2"]'),
       semicolon_comments=edit('$', ' ; it\'s "a = b"'),
       hash_comments=edit('$', '\t# [x]'),
       long_comment=edit(r'\A', '# ' + 'x' * 100_000 + '\n'),
       wrapped_lists=edit(', ', ',  ; first\n\n\t'),
       trailing_commas=edit('^(ports|members|clients).*', r'\g<0>,'),
       no_final_newline=str.rstrip,
       spelled_out=lambda text: text.replace('1G', '1 GiB').replace(
           '100G', '100gb').replace('5min', '5 min').replace('90s', '1.5m'))
def test_it_means_the_same(t, change):
    same(settings(t, change(CLEAN)), CLEAN)


def test_a_very_long_list_is_kept_whole(t):
    line = 'clients = ' + ', '.join(f'10.{n // 256}.{n % 256}.0/24'
                                    for n in range(5000)) + '\n'
    contains(settings(t, f'[proxy]\n{line}'), line)


def test_an_empty_section_shows_its_defaults(t):
    contains(settings(t, '[intercept]'), '[intercept]\nports = 80\n')


@cases(('memory = 1G', 'memroy = 1G', 17, "did you mean 'memory'"),
       ('disk = 100G', 'memory = 1G', 19, 'given twice; first on line 17'),
       ('5min', '5', 7, 'add a unit'),
       ('[rule games]', '[rules games]', 50, 'did you mean [rule]'))
def test_a_fault_gets_its_file_line_and_cause(t, good, bad, line, cause):
    done = check(t, CLEAN.replace(good, bad))
    same((done.returncode, done.stdout), (1, ''))
    contains(done.stderr, f'{t.directory}/tpot.conf:{line}: ')
    contains(done.stderr, cause)


@cases('[site a]\nbackend = https://ann:hunter2@a.test',
       '[site a]\nbackend = ann:hunter2@a.test:80',
       '[rule a]\nmatch = http://ann:hunter2@a.test/*',
       '[mirrors a]\nurls = http://a.test/, http://ann:hunter2@b.test/')
def test_an_error_shows_no_password(t, text):
    done = check(t, text)
    same(done.returncode, 1)
    contains(done.stderr, '***@')
    assert 'hunter2' not in done.stderr, done.stderr


@cases(cluster='[cluster]\nlisten = {at}\nmembers = {at}\nsecret-file = {key}',
       feed='[broadcast]\nrole = master\ngroup = 232.1.1.1:5800\n'
       'source = 127.0.0.1\nkey-file = {key}')
def test_a_secret_that_anyone_can_read_is_refused(t, text):
    key = t.directory / 'key'
    subprocess.run([BUILD / 'tpotctl', 'keygen', key], capture_output=True)
    text = text.format(at=Port(), key=key)
    text += f'\n[agent]\ncontrol = {t.directory}/control.sock'
    settings(t, text)
    key.chmod(0o644)
    checked = check(t, text)
    same(checked.returncode, 1)
    started = subprocess.run(checked.args[:-1], capture_output=True,
                             text=True, timeout=30)
    same((started.returncode, started.stderr), (1, checked.stderr))
    subprocess.run(re.search("'(chmod .*?)'", checked.stderr)[1].split())
    settings(t, text)


@cases('none', '192.0.2.0/24')
def test_children_are_shown_only_if_they_are_given(t, value):
    contains(settings(t, f'[spread]\nchildren = {value}'), f'en = {value}\n')
    assert 'children' not in settings(t, '[spread]')


@cases(*sorted(path.name for path in (TREE / 'examples').glob('*.conf')))
def test_an_example_is_valid(t, name):
    text = (TREE / 'examples' / name).read_text()
    printed = settings(t, text)
    for header in re.findall(r'^\[.*', text, flags=re.M):
        contains(printed, header)


def test_doctor_asks_no_module_or_routing_of_a_forward_or_reverse_proxy(t):
    assert t.agent
    # A new namespace has no role, and would be a poor router.
    done = subprocess.run(
        ['unshare', '-rn', 'sh', '-ec', 'cd /proc/sys/net/ipv4; echo 0 | '
         'tee ip_forward >tcp_syncookies; exec "$@"', '-', BUILD / 'tpotctl',
         '-s', t.agent.control_path, '-j', 'doctor'],
        capture_output=True, text=True, timeout=30)
    same([row for row in json.loads(done.stdout)
          if row['check'] != 'settings'], [])


def test_what_would_stop_a_start_is_warned_of(t):
    text = ('[agent]\naccess-log = {0}/a.log\n[site a]\nlisten = 127.0.0.1:80'
            '\nbackend = b:80\npublish = yes\nwatch = {0}\n')
    same(check(t, text.format(t.directory)).stderr, '')
    done = check(t, text.format('/absent'))
    same(done.returncode, 0)
    contains(done.stderr, 'access-log: /absent/: No such')
    contains(done.stderr, 'watch: /absent: No such')

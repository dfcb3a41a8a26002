#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The first of the seeded schedules; `make schedules` runs them all."""
import os
import subprocess
import sys

PROGRAM = os.path.join(os.environ.get('BUILD', 'build'), 'selftests/schedules')


def run(*arguments):
    done = subprocess.run([PROGRAM, *arguments], capture_output=True,
                          text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def guarantee_holds():
    with open(PROGRAM, 'rb') as program:
        count = 200 if b'san_init' in program.read() else 2000
    tally = dict(pair.split('=') for pair in run('1', str(count)).split())
    idle = [name for name, value in tally.items() if int(value) < count]
    assert not idle, f'the schedules hardly had any {idle}'


def seed_replays_the_same():
    assert run('--trace', '7') == run('--trace', '7') != run('--trace', '8')


def main():
    tests = guarantee_holds, seed_replays_the_same
    failed = False
    print(f'TAP version 13\n1..{len(tests)}')
    for number, test in enumerate(tests, 1):
        try:
            test()
        except AssertionError as error:
            failed = True
            print(*(f'# {line}' for line in str(error).splitlines()),
                  'not ', sep='\n', end='')
        print('ok', number, test.__name__.replace('_', ' '))
    return failed


sys.exit(main())

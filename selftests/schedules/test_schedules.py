# SPDX-License-Identifier: GPL-2.0-or-later
"""The first of the seeded schedules; `make schedules` runs them all."""
import subprocess

from ..harness.agent import BUILD

PROGRAM = BUILD / 'selftests/schedules'


def run(*arguments):
    done = subprocess.run([PROGRAM, *arguments], capture_output=True,
                          text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_guarantee_holds():
    with open(PROGRAM, 'rb') as program:
        count = 200 if b'san_init' in program.read() else 2000
    tally = dict(pair.split('=') for pair in run('1', str(count)).split())
    idle = [name for name, value in tally.items() if int(value) < count]
    assert not idle, f'the schedules hardly had any {idle}'


def test_seed_replays_the_same():
    assert run('--trace', '7') == run('--trace', '7') != run('--trace', '8')

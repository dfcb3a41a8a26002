# SPDX-License-Identifier: GPL-2.0-or-later
"""The memory file that large bodies are sent from, under huge pages."""
import fcntl
import subprocess
import sys
import termios

import pytest

from ..harness import FRESH, KIB, MIB, Reply, cases, eventually, noise, same
from .shop import preload


def in_mounts_of(t, *command):
    done = subprocess.run(
        ['nsenter', '-U', '-m', '--preserve-credentials', '-t',
         str(t.agent.process.pid), *command], capture_output=True, text=True)
    same(done.returncode, 0, f'exit status of {command[0]} ({done.stderr})')


def unread(client):
    return int.from_bytes(fcntl.ioctl(client.sock, termios.FIONREAD, bytes(4)),
                          sys.byteorder)


@cases(*[(policy, policy) for policy in ('never', 'advise', 'within_size',
                                         'always')], ('never', 'always'))
def test_a_purge_spares_a_body_that_is_in_the_socket(t, at_start, later):
    """A tmpfs of the agent's own stands in for shmem_enabled."""
    point, body = t.directory / 'shmem', noise(40 * KIB)
    point.mkdir()
    mount = ['unshare', '-Urm', 'sh', '-c',
             f'mount -t tmpfs -o huge={at_start} tpot "$0" && exec "$@"',
             point]
    if subprocess.run([*mount, 'true'], capture_output=True).returncode:
        pytest.skip('no mount namespace, or no huge pages')
    t.main_agent.command = [*mount, *t.main_agent.command]
    preload(t.main_agent, SHMEM=str(point))
    in_mounts_of(t, 'mount', '--options-mode=ignore', '-o',
                 f'remount,huge={later}', point)

    t.reused(Reply(FRESH, body=body))
    client = t.begin()
    eventually(lambda: unread(client) > len(body), 'the body to be sent')
    t.agent.control('purge', urls=[t.url()])
    eventually(lambda: t.agent.control('purge', urls=[t.url()]) and
               not is_in_file(t, body), 'its pages to be freed')
    client.response().expect(200, body)


def merge(t, body):
    """Uses the object until each whole pair of its slices is a huge page."""
    wanted = t.agent.stats()['slices_merged'] + len(body) // (2 * MIB)

    def is_merged():
        for _ in range(8):
            t.get().expect(200, body)
        return t.agent.stats()['slices_merged'] == wanted
    eventually(is_merged, 'the slices to be merged')
    t.get().expect(200, body)


def file_size(t):
    return next(link.stat().st_blocks * 512
                for link in t.agent.proc('fd').iterdir()
                if 'memfd:tpot' in str(link.readlink()))


def test_much_used_slices_move_to_huge_pages_and_leave_whole(t):
    body = noise(5 * MIB)
    t.serve(Reply(FRESH, body=body))
    merge(t, body)
    t.get(f'Range: bytes={MIB - 5}-{3 * MIB}').expect(
        206, body[MIB - 5:3 * MIB + 1])
    same(len(t.origin.requests), 1, 'requests at the origin')
    eventually(lambda: file_size(t) == len(body), 'the old pages to be freed')

    client = t.begin()
    eventually(lambda: unread(client) > 32 * KIB, 'the body to be begun')
    t.agent.control('purge', urls=[t.url()])
    client.response().expect(200, body)
    eventually(lambda: not file_size(t), 'the huge pages to be freed')


def is_in_file(t, body):
    """Does the memory file still start with it, as it would be sent?"""
    for link in t.agent.proc('fd').iterdir():
        if '/shmem/' in str(link.resolve()):
            with open(link, 'rb') as file:
                return body in file.read(4096 * KIB)
    raise AssertionError('the agent has no memory file')

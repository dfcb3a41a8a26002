# SPDX-License-Identifier: GPL-2.0-or-later
"""Slow hits from a file that is being written to."""
import itertools
import os
import socket
import time
from pathlib import Path

import pytest

from ..harness import KIB, MIB, cases, same, within
from .shop import Shop

SIZE, STEP = 4 * MIB, 64 * KIB
PATH = f'/{SIZE}/big'


@pytest.fixture(autouse=True)
def small_send_buffers(namespaces):
    """A larger one would take the whole body at once."""
    Path('/proc/sys/net/ipv4/tcp_wmem').write_text('4096 65536 131072')


class Download:
    """A hit from the segment that takes each new object."""

    def __init__(self, t):
        self.t, self.shop = t, Shop(t, disk='4G', memory='1M')
        self.numbers = itertools.count()
        self.shop.stock([PATH])
        self.file, = self.shop.files()
        self.body = self.shop.body(PATH, 0)
        self.got = b''

    def bytes_read(self):
        """By the agent, from files, with sendfile() too."""
        return int(self.t.agent.proc('io').read_text().split()[1])

    def begin(self):
        self.client = self.t.connect()
        self.client.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, STEP)
        self.client.send(self.t.request(path=PATH))
        assert 'hit' in self.client.head().cache_status

    def read_to(self, end):
        while len(self.got) < end:
            self.shop.stock([f'/900/new{next(self.numbers)}'])
            # This is what makes it slow.
            time.sleep(0.02)
            self.got += self.client.read(STEP)


def test_each_byte_is_checked_about_once(t):
    download = Download(t)
    before = download.bytes_read()
    download.begin()
    download.read_to(SIZE)
    same(download.got, download.body)
    same(download.shop.files(), [download.file], 'segments')
    # The first slice is also checked whole, as is one that follows a stall.
    within((download.bytes_read() - before) / SIZE, 0.5, 1.8, 'times read')


@cases(first_slice=0, later_slice=2)
def test_a_byte_that_changes_ahead_of_the_client_is_not_served(t, number):
    download = Download(t)
    download.begin()
    download.read_to(number * MIB + STEP)
    at = (number + 1) * MIB - 100
    offset = download.file.read_bytes().index(download.body[at:at + 100])
    with open(download.file, 'r+b') as file:
        os.pwrite(file.fileno(), bytes([download.body[at] ^ 1]), offset)
    download.read_to(SIZE)
    same(download.got, download.body)
    same(download.shop.stat('damaged'), 1, 'damaged records')


def test_pieces_that_have_left_the_page_cache_are_read_again(t):
    download = Download(t)
    download.begin()
    for end in range(MIB // 2, SIZE + 1, MIB // 2):
        with open(download.file, 'rb') as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        download.read_to(end)
    same(download.got, download.body)
    same(download.shop.fetch([PATH]), [], 'misses')
    same(download.shop.stat('damaged'), 0, 'damaged records')

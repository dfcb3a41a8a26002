# SPDX-License-Identifier: GPL-2.0-or-later
"""Samples what a server costs in memory, the kernel's for its sockets too."""
import contextlib
import os
import re
import subprocess
import threading
import time
from pathlib import Path
from typing import Any

from ..http.rows import KIB
from ..http.servers import Failure, Server, Tpotd, program


def host_sockets() -> int:
    pages = re.findall(r'TCP:.* mem (\d+)',
                       Path('/proc/net/sockstat').read_text())[0]
    return int(pages) * os.sysconf('SC_PAGE_SIZE')


class PeakMemory(threading.Thread):
    """Resident memory, a store in memory whether it is mapped or not, and
    sockets. peak is that sum, its sockets' part, and all of the host's."""

    def __init__(self, server: Server) -> None:
        super().__init__()
        self.server = server
        self.pids = list(server.pids())
        self.peak = (0, 0, 0)
        self.done = threading.Event()
        self.memory_files = [
            fd for fd in Path(f'/proc/{server.process.pid}/fd').iterdir()
            if self.target(fd).startswith('/memfd:')]
        if isinstance(server, Tpotd) and not self.memory_files:
            raise Failure("the store's memory file was not found")

    @staticmethod
    def target(fd: Path) -> str:
        with contextlib.suppress(FileNotFoundError):
            return os.readlink(fd)
        return ''

    def resident(self, pid: int) -> int:
        kinds = ('RssAnon:', 'RssFile:',
                 *(() if self.memory_files else ('RssShmem:',)))
        lines = Path(f'/proc/{pid}/status').read_text().splitlines()
        return sum(int(line.split()[1]) * KIB for line in lines
                   if line.startswith(kinds))

    def store(self) -> int:
        files = self.memory_files
        if self.server.directory.is_relative_to('/dev/shm'):
            files = list(self.server.directory.rglob('*'))
        blocks = 0
        for file in files:
            with contextlib.suppress(FileNotFoundError):
                blocks += file.stat().st_blocks
        return blocks * 512

    def sockets(self) -> int:
        """The server's part of what /proc/net/sockstat counts. A page of the
        store is counted again for each socket that has it to send."""
        listing = subprocess.run(
            [program('ss'), '-tmnH', f'sport = :{self.server.port} or '
             f'dport = :{self.server.origin}'],
            check=True, capture_output=True, text=True).stdout
        return sum(int(size) for sizes in re.findall(
            r'skmem:\(r(\d+),.*,f(\d+),w(\d+),', listing) for size in sizes)

    def sample(self) -> None:
        with contextlib.suppress(OSError):
            sockets = self.sockets()
            total = sockets + self.store() + sum(map(self.resident, self.pids))
            self.peak = max(self.peak, (total, sockets, host_sockets()))

    def run(self) -> None:
        pause = 2.0
        while not self.done.wait(pause):
            began = time.monotonic()
            self.sample()
            # Thousands of sockets are slow to list, on the load's own core.
            pause = max(2, 30 * (time.monotonic() - began))
        self.sample()

    def __enter__(self) -> 'PeakMemory':
        self.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        self.done.set()
        self.join()

# SPDX-License-Identifier: GPL-2.0-or-later
"""A running tpotd."""
import contextlib
import json
import os
import re
import secrets
import signal
import socket
import subprocess
import threading
from pathlib import Path
from typing import Any, Callable, Optional, Sequence

from .check import PATIENCE, same

TREE = Path(__file__).resolve().parents[2]
BUILD = TREE / os.environ.get('BUILD', 'build')
SANITIZER_REPORT = re.compile(r'Sanitizer|runtime error:')
# Below those that Linux picks by itself, which any UDP socket might be given.
PORTS = range(10000, 18000)

Config = dict[str, dict[str, Any]]


class Port:
    """A loopback port that nobody else can be given. It refuses connections
    until a server binds it with SO_REUSEADDR."""

    def __init__(self) -> None:
        self.holder = socket.socket()
        for _ in PORTS:
            self.number = secrets.choice(PORTS)
            with contextlib.suppress(OSError):
                self.holder.bind(('127.0.0.1', self.number))
                break
        else:
            raise AssertionError('no port is free')
        # Set only now, so that the bind had to be the port's only one.
        self.holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)

    def __str__(self) -> str:
        return f'127.0.0.1:{self.number}'


class Agent:
    """config maps sections to keys to values; a value of None is left out.
    command is what runs the program, for tests that wrap it. rewrite turns
    config into what the file says."""

    def __init__(self, directory: Path, config: Config) -> None:
        self.directory = directory
        self.config = config
        self.control_path = directory / 'control.sock'
        self.config_path = directory / 'tpotd.conf'
        self.command: Sequence[Any] = [BUILD / 'tpotd']
        self.rewrite: Callable[[Config], Config] = dict
        self.process: Optional[subprocess.Popen] = None
        self.log: list[str] = []
        # So that self.process stands for the agent after a restart too.
        self.environment: dict[str, str] = {'TPOT_SUPERVISED': '1'}
        config.setdefault('agent', {})['control'] = self.control_path

    def write_config(self) -> None:
        with open(self.config_path, 'w') as file:
            for section, keys in self.rewrite(self.config).items():
                print(f'[{section}]', file=file)
                for key, value in keys.items():
                    if value is not None:
                        print(f'{key} = {value}', file=file)

    def start(self) -> 'Agent':
        """Returns once it is ready. It may be started again after it ends."""
        self.write_config()
        self.log = []
        tsan = 'atexit_sleep_ms=0 ' + os.environ.get('TSAN_OPTIONS', '')
        self.process = subprocess.Popen(
            [*self.command, '-c', self.config_path], stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE, text=True, errors='replace',
            env={**os.environ, 'TSAN_OPTIONS': tsan, **self.environment})
        settled = threading.Event()
        self.reader = threading.Thread(target=self.read_log, daemon=True,
                                       args=(self.process.stderr, settled))
        self.reader.start()
        settled.wait(PATIENCE)
        assert self.logged(r'\bready\b'), 'tpotd did not start'
        return self

    def read_log(self, pipe: Any, settled: threading.Event) -> None:
        with pipe:
            for line in pipe:
                self.log.append(line.rstrip())
                if re.search(r'\bready\b', line):
                    settled.set()
        settled.set()

    def logged(self, pattern: str) -> list[str]:
        return [line for line in self.log if re.search(pattern, line)]

    def end(self, how: signal.Signals, status: int) -> None:
        process, self.process = self.process, None
        if not process:
            return
        # Sent later, it could undo the stop that LeakSanitizer waits for.
        if how != signal.SIGKILL:
            process.send_signal(signal.SIGCONT)
        process.send_signal(how)
        try:
            process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
            raise AssertionError(f'tpotd outlived {how.name}') from None
        self.reader.join()
        assert not any(map(SANITIZER_REPORT.search, self.log)), \
            'a sanitizer reported on tpotd'
        same(process.returncode, status, 'exit status of tpotd')

    def stop(self) -> None:
        """Fails unless it exits cleanly."""
        self.end(signal.SIGTERM, 0)

    def kill(self) -> None:
        self.end(signal.SIGKILL, -signal.SIGKILL)

    def reload(self) -> list[str]:
        """Puts self.config in force; returns what needs a restart."""
        self.write_config()
        return self.control('reload')['needs_restart']

    def control(self, command: str, **arguments: Any) -> Any:
        """The result of a request on the control socket."""
        with socket.socket(socket.AF_UNIX) as sock:
            sock.settimeout(PATIENCE)
            sock.connect(str(self.control_path))
            request = json.dumps({'command': command, **arguments})
            sock.sendall(request.encode() + b'\n')
            reply = json.loads(sock.makefile().readline())
        assert 'result' in reply, f'{command}: {reply}'
        return reply['result']

    def stats(self) -> dict[str, int]:
        return {row['name']: row['value'] for row in self.control('stats')}

    def try_tpotctl(self, *arguments: Any,
                    **options: Any) -> subprocess.CompletedProcess:
        return subprocess.run(
            [BUILD / 'tpotctl', '-s', self.control_path, *arguments],
            capture_output=True, text=True, timeout=PATIENCE, **options)

    def tpotctl(self, *arguments: Any, **options: Any) -> str:
        done = self.try_tpotctl(*arguments, **options)
        same(done.returncode, 0, f'exit status of tpotctl ({done.stderr})')
        return done.stdout

    def proc(self, name: str) -> Path:
        assert self.process
        return Path(f'/proc/{self.process.pid}/{name}')

    def memory(self, kind: str = 'RssAnon') -> int:
        """In bytes; kind is a line of /proc/PID/status."""
        status = self.proc('status').read_text()
        return int(status.partition(f'{kind}:')[2].split()[0]) * 1024

    def descriptors(self) -> int:
        return len(os.listdir(self.proc('fd')))

    def is_sanitized(self) -> bool:
        """A test that checks less if it is needs the mark "memory"."""
        return bool(re.search(rb'__[at]san_init',
                              (BUILD / 'tpotd').read_bytes()))

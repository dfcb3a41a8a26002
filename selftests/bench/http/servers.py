# SPDX-License-Identifier: GPL-2.0-or-later
"""Starts each server on one core, and accounts for the CPU that it uses."""
import argparse
import contextlib
import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterable, Iterator

HERE = Path(__file__).resolve().parent
TREE = HERE.parents[2]
BUILD = TREE / os.environ.get('BUILD', 'build')
CPUS = sorted(os.sched_getaffinity(0))
LOAD_CPU, SERVER_CPU = CPUS[0], CPUS[-1]
# Varnish has no access log to turn off; this masks most of its records.
VARNISH_QUIET = 'vsl_mask=' + ','.join(f'-{record}' for record in (
    'ReqHeader', 'RespHeader', 'RespUnset', 'ReqUnset', 'BereqHeader',
    'BerespHeader', 'VCL_call', 'VCL_return', 'Timestamp'))


class Failure(Exception):
    """A server did not do what the row is meant to measure."""


@dataclass(frozen=True)
class Storage:
    """Sizes in MiB."""
    memory: int
    disk: int = 0


def some_of(choices: Iterable[str]) -> Callable[[str], list[str]]:
    def names(text: str) -> list[str]:
        if unknown := set(text.split(',')) - set(choices):
            raise argparse.ArgumentTypeError(
                f'{unknown.pop()} is not one of {", ".join(choices)}')
        return [name for name in choices if name in text.split(',')]
    return names


def program(name: str) -> str:
    path = shutil.which(name, path=f'{os.environ["PATH"]}:/usr/sbin')
    if not path:
        raise Failure(f'{name} is not installed; see "make deps"')
    return path


class Server:
    """Runs for the length of a with statement."""
    name = ''
    version_command: tuple[Any, ...] = ()
    connections = 4096      # for the peers that must be told
    is_cache = True
    way = 'plain'           # see load.c

    def __init__(self, content: Path, origin: int = 0,
                 storage: Storage = Storage(0), cpu: int = SERVER_CPU) -> None:
        self.content = content
        self.origin = origin
        self.storage = storage
        self.cpu = cpu
        self.environment = dict(os.environ)
        with socket.create_server(('127.0.0.1', 0)) as probe:
            self.port: int = probe.getsockname()[1]

    @property
    def certificate(self) -> Path:
        """With its key, for a server that speaks TLS."""
        return self.content.with_name('bench.pem')

    def command(self) -> list[Any]:
        """Writes the configuration, and returns what to run."""
        raise NotImplementedError

    def configure(self, template: str, extra: str = '') -> Path:
        values = {'DIR': self.directory, 'PORT': self.port,
                  'ORIGIN': self.origin, 'MEMORY': self.storage.memory,
                  'STORE': self.storage.disk or self.storage.memory,
                  'CONNECTIONS': self.connections,
                  'CERTIFICATE': self.certificate}
        text = re.sub(r'@([A-Z]+)@', lambda match: str(values[match[1]]),
                      (HERE / 'peers' / template).read_text())
        return self.write(template, text + extra)

    def write(self, name: str, text: str) -> Path:
        (self.directory / name).write_text(text)
        return self.directory / name

    def parent_directory(self) -> Path:
        return self.content.parent

    def __enter__(self) -> 'Server':
        self.directory = Path(tempfile.mkdtemp(prefix=f'{self.name}-',
                                               dir=self.parent_directory()))
        try:
            # Started by root, nginx and Squid change to users of their own.
            self.directory.chmod(0o777 if os.geteuid() == 0 else 0o700)
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def start(self) -> None:
        with open(self.directory / 'log', 'w') as log:
            self.process = subprocess.Popen(
                ['taskset', '-c', str(self.cpu), *map(str, self.command())],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                cwd=self.directory, env=self.environment,
                start_new_session=True)
        deadline = time.monotonic() + 60
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(('127.0.0.1', self.port)) == 0:
                    return self.pin()
            time.sleep(0.01)
        raise Failure(f'{self.name} did not start:\n' +
                      (self.directory / 'log').read_text()[-2000:])

    def __exit__(self, *exception: Any) -> None:
        if hasattr(self, 'process'):
            for pid in list(self.pids()):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            self.process.wait()
        shutil.rmtree(self.directory, ignore_errors=True)

    def pids(self) -> Iterator[int]:
        """The process and its descendants, which share its session."""
        for pid in map(int, filter(str.isdigit, os.listdir('/proc'))):
            with contextlib.suppress(ProcessLookupError):
                if os.getsid(pid) == self.process.pid:
                    yield pid

    def pin(self) -> None:
        """Brings back any thread that chose a core for itself."""
        for pid in self.pids():
            for thread in os.listdir(f'/proc/{pid}/task'):
                os.sched_setaffinity(int(thread), {self.cpu})

    def cpu_seconds(self) -> float:
        # The clock IDs are those that clock_getcpuclockid() gives.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids())

    def memory(self, field: str) -> int:
        """A field of the first process's status, in bytes."""
        status = Path(f'/proc/{self.process.pid}/status').read_text()
        return int(status.partition(f'{field}:')[2].split()[0]) * 1024

    @classmethod
    def version(cls) -> str:
        if not cls.version_command:
            return ''
        name, option = cls.version_command
        done = subprocess.run([program(str(name)), option], text=True,
                              capture_output=True)
        return re.findall(r'\d+\.\d+(?:\.\d+)?', done.stdout + done.stderr)[0]


class Floor(Server):
    name = 'floor'
    is_cache = False

    def command(self) -> list[Any]:
        return [BUILD / 'bench/floor', self.port, self.content]


class Tpotd(Server):
    name = 'tpotd'
    version_command = (BUILD / 'tpotd', '--version')
    wrapper: tuple[Any, ...] = ()
    sites: Iterable[str] = ('*',)
    rules = ''

    def command(self) -> list[Any]:
        disk = (f'directory = {self.directory}/cache\n'
                f'disk = {self.storage.disk}M\n' if self.storage.disk else '')
        sites = ''.join(f'[site {name}]\nlisten = 127.0.0.1:{self.port}\n'
                        f'backend = 127.0.0.1:{self.origin}\n'
                        for name in self.sites)
        return [*self.wrapper, BUILD / 'tpotd', '-c', self.write(
            'tpotd.conf',
            f'[agent]\nworkers = 1\ncontrol = {self.directory}/control\n'
            f'[cache]\nmemory = {self.storage.memory}M\n{disk}'
            f'{sites}{self.rules}')]


class Nginx(Server):
    name = 'nginx'
    version_command = ('nginx', '-v')

    def parent_directory(self) -> Path:
        return self.content.parent if self.storage.disk else Path('/dev/shm')

    def command(self) -> list[Any]:
        return [program('nginx'), '-e', 'stderr', '-c',
                self.configure('nginx.conf')]


class Varnish(Server):
    name = 'varnish'
    version_command = ('varnishd', '-V')

    def command(self) -> list[Any]:
        store = (f'file,{self.directory}/store,{self.storage.disk}M'
                 if self.storage.disk else f'malloc,{self.storage.memory}M')
        return [program('varnishd'), '-F', '-j', 'none', '-T', 'none',
                '-n', self.directory / 'work', '-s', store,
                '-a', f'127.0.0.1:{self.port}', '-p', 'thread_pools=1',
                '-p', 'thread_pool_min=200', '-p', VARNISH_QUIET,
                '-p', 'listen_depth=4096', '-f', self.configure('varnish.vcl')]


class Squid(Server):
    name = 'squid'
    version_command = ('squid', '-v')

    def command(self) -> list[Any]:
        extra = ('maximum_object_size_in_memory 64 MB\n'
                 if not self.storage.disk else
                 f'cache_dir ufs {self.directory}/cache {self.storage.disk} '
                 '4 16\n')
        command = [program('squid'), '-N', '-d1', '-n', f'bench{self.port}',
                   '-f', self.configure('squid.conf', extra)]
        if self.storage.disk:
            subprocess.run([*command, '-z'], capture_output=True)
        return command

    def __exit__(self, *exception: Any) -> None:
        super().__exit__()
        for segment in Path('/dev/shm').glob(f'bench{self.port}-*.shm'):
            segment.unlink()


class TrafficServer(Server):
    name = 'trafficserver'
    version_command = ('traffic_server', '-V')

    def parent_directory(self) -> Path:
        return self.content.parent if self.storage.disk else Path('/dev/shm')

    def command(self) -> list[Any]:
        self.configure('records.config')
        self.write('remap.config', 'map http://bench.test/ '
                   f'http://127.0.0.1:{self.origin}/\n')
        self.write('storage.config', f'{self.directory} '
                   f'{self.storage.disk or self.storage.memory}M\n')
        self.write('ip_allow.yaml', 'ip_allow: [{apply: in, action: allow, '
                   'ip_addrs: 127.0.0.1, methods: ALL}]\n')
        self.environment['PROXY_CONFIG_CONFIG_DIR'] = str(self.directory)
        return [program('traffic_server')]


PEERS = (Nginx, Varnish, Squid, TrafficServer)
SERVERS = {kind.name: kind for kind in (Tpotd, *PEERS, Floor)}

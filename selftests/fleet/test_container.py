# SPDX-License-Identifier: GPL-2.0-or-later
"""tpotd as a container's PID 1: an unknown user with no capabilities, on a
read-only root that has only the program, its libraries and its settings."""
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from ..harness import (FRESH, MIB, Port, Reply, Resource, contains,
                       eventually, noise, same)
from ..harness.agent import BUILD
from ..harness.check import PATIENCE
from ..operator.common import add_metrics, ask, status_of

USER = 54321
# The second unshare keeps no capability, as its user is not root.
ENTER = f'''
root=$1 volume=$2 proc=$3 output=$4
exec >"$output"
mount --bind "$root" "$root" && mount -o remount,bind,ro "$root" || exit
[ -z "$volume" ] || mount --bind "$volume" "$root/data" || exit
exec env -i "$(command -v unshare)" --map-user={USER} --map-group={USER} \
    --pid --fork --kill-child $proc --root="$root" /tpotd
'''


@pytest.fixture(scope='module')
def image(tmp_path_factory):
    root = tmp_path_factory.mktemp('image')
    needed = subprocess.check_output(['ldd', BUILD / 'tpotd'], text=True)
    for library in re.findall(r'(/\S+) \(0x', needed):
        copy = root / library[1:]
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, copy)
    shutil.copy(BUILD / 'tpotd', root)
    yield root
    shutil.rmtree(root)


class Container:
    """files are added to the image. volume is the host's folder for /data."""

    def __init__(self, t, image, agent, files=(), volume=''):
        self.agent, self.root = agent, agent.directory / 'root'
        shutil.copytree(image, self.root, copy_function=os.link)
        for name, text in dict(files).items():
            (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / name).write_text(text)
        agent.config['agent'].update(workers=None, control=None)
        if volume:
            (self.root / 'data').mkdir()
            agent.config['agent']['control'] = '/data/control.sock'
        # The sanitizers can't do without it.
        proc = '--mount-proc' if agent.is_sanitized() else ''
        if proc:
            (self.root / 'proc').mkdir()
        agent.config_path = self.root / 'etc/tpot/tpotd.conf'
        agent.config_path.parent.mkdir(parents=True)
        self.output = agent.directory / 'stdout'
        agent.command = ['unshare', '-rm', 'sh', '-c', ENTER, 'sh', self.root,
                         volume, proc, self.output]
        t.cleanups.insert(0, self.stop)
        t.agents.remove(agent)

    def start(self):
        self.agent.start()
        parent = self.agent.process.pid
        self.pid = int(self.agent.proc(f'task/{parent}/children').read_text())
        return self.agent

    def stop(self):
        """unshare passes no signal on, but it does the exit status."""
        if self.agent.process and self.agent.process.poll() is None:
            os.kill(self.pid, signal.SIGTERM)
            self.agent.process.wait(PATIENCE)
        self.agent.stop()
        print(*self.agent.log, sep='\n')


def test_it_serves_with_nothing_but_its_settings(t, image):
    box = Container(t, image, add_metrics(t.main_agent))
    t.configure('agent', access_log='/dev/stdout')
    t.configure('cache', memory=None, profiles='debian, pypi, oci')
    t.configure('profile pypi', hosts=f'http://{t.host}')
    t.configure('site *', publish='yes')
    agent = box.start()
    status = Path(f'/proc/{box.pid}/status').read_text()
    assert re.search(r'^NSpid:.*\s1$', status, re.M)
    assert re.search(r'^CapEff:\s0+$', status, re.M)

    body = noise(2 * MIB)
    t.serve(Resource(body, FRESH))
    t.miss()
    eventually(lambda: 'hit' in t.get().expect(200, body).cache_status,
               'a hit')
    child = t.add_agent('child', port := Port(), t.site_port)
    child.config['spread'] = {'mechanism': 'invalidate'}
    child.start()
    eventually(lambda: 'hit' in ask(port, '/').cache_status, 'a lease')
    child.stop()

    t.forward = True
    t.serve(Reply(body=body))
    t.miss(path='/packages/a.whl')
    t.hit(path='/packages/a.whl').expect(200, body)
    t.get(host=f'localhost:{t.origin.port}').expect(200, body)
    ask(agent.metrics, '/healthz').expect(200)
    os.kill(box.pid, signal.SIGHUP)
    eventually(lambda: agent.logged('reloaded'), 'the reload')
    box.stop()
    contains(box.output.read_text(), '/packages/a.whl')
    same(agent.logged("(?i)cannot|can't|fail|error|denied|module"), [])


def test_tpotctl_and_the_disk_need_only_a_volume(t, image):
    box = Container(t, image, add_metrics(t.main_agent),
                    volume=t.main_agent.directory)
    t.configure('cache', directory='/data/cache', disk='64M')
    t.serve(Resource(noise(MIB), FRESH))
    box.start()
    t.miss()
    box.stop()
    agent = box.start()
    eventually(lambda: not agent.stats()['disk_loading'], 'the index')
    t.hit().expect(200, noise(MIB))
    agent.tpotctl('purge', t.url())
    agent.tpotctl('restart')
    ask(agent.metrics, '/healthz').expect(200)
    t.miss()
    box.stop()
    same(agent.logged("(?i)cannot|can't|fail|error|denied|module"), [])


@pytest.mark.parametrize('files', [
    {'cpu.max': '50000 100000\n', 'memory.max': f'{128 * MIB}\n',
     'memory.high': 'max\n'},
    {'cpu/cpu.cfs_quota_us': '100000\n', 'cpu/cpu.cfs_period_us': '100000\n',
     'memory/memory.limit_in_bytes': f'{128 * MIB}\n'}], ids=['v2', 'v1'])
def test_defaults_fit_the_cgroup(t, image, files):
    box = Container(t, image, add_metrics(t.main_agent), {
        f'sys/fs/cgroup/{name}': text for name, text in files.items()})
    t.configure('cache', memory=None)
    shown = status_of(box.start())['agent']
    same((shown['workers'], shown['cache']['memory_limit']), (1, 48 * MIB))
    box.stop()

    t.configure('cache', memory='1G')
    same(status_of(box.start())['agent']['cache']['memory_limit'], 1024 * MIB)
    assert box.agent.logged('may use only 128 MiB')

# SPDX-License-Identifier: GPL-2.0-or-later
"""Usage: python3 -m selftests.operator.soak [MINUTES]

Mixed traffic through an edge and a publisher for 30 minutes, while both are
reloaded and scraped. It fails on any wrong answer, or if memory or descriptors
grow once the caches are full.

    clients -- edge (memory and disk) -- root (publisher) -- nginx (TLS)
"""
import contextlib
import hashlib
import random
import statistics
import sys
import threading
import time

from ..harness import KIB, MIB, Port, Scene, noise, same
from ..harness.fleet import Certificate
from ..harness.programs import start_nginx
from .common import add_metrics, ask

CLIENTS = 4
PAUSE = 0.01  # between one client's requests
RELOAD_SECONDS = 0.5
SIZES = [0, 300, 4 * KIB, 40 * KIB, 200 * KIB] * 40 + [3 * MIB] * 2
MEMORY_SLACK = 512 * KIB
DESCRIPTOR_SLACK = 8


def one_request(t, chance, client, digests):
    number = int(len(SIZES) * chance.random() ** 2)
    path, kind = f'/{number}', chance.randrange(10)
    if kind < 2:
        path += f'?{chance.getrandbits(64)}'
    if kind == 2:
        client.send(t.request(path='/absent'))
        client.response().expect(404)
    elif kind == 3:
        client.send(t.request(path='/form', method='POST', body=b'x' * 5000))
        client.response().expect(204)
    elif kind == 4 and SIZES[number]:
        client.send(t.request('Range: bytes=100-199', path=path))
        same(len(client.response().expect(206).body), 100)
    elif kind == 5:
        quitter = t.begin(path=path)
        quitter.head()
        quitter.reset()
    else:
        client.send(t.request(path=path))
        body = client.response().expect(200).body
        same(hashlib.sha1(body).digest(), digests[number], path)


def browse(t, seed, until, digests, tally):
    chance = random.Random(seed)
    while time.monotonic() < until:
        client = t.connect()
        try:
            for _ in range(chance.randrange(1, 40)):
                one_request(t, chance, client, digests)
                tally.append(None)
                time.sleep(PAUSE)
        except Exception as error:
            tally.append(repr(error))
            time.sleep(1)
        client.close()


def stir(t, root, turn):
    edge = t.agent
    edge.config.pop('site extra.test', None)
    if turn % 2:
        t.configure('site extra.test', listen=Port(), backend='127.0.0.1:1')
    t.configure('rule soak', match=f'other.test/{turn}', immutable='yes')
    for agent in edge, root:
        agent.config['agent'].update({
            'access-log': agent.directory / 'access.log',
            'access-log-format': ('combined', 'squid', 'json')[turn % 3]})
        (agent.directory / 'access.log').unlink(missing_ok=True)
        same(agent.reload(), [])
        ask(agent.metrics, '/metrics' if turn % 2 else '/status.json')
    root.control('publish', urls=[t.url(f'/{turn % len(SIZES)}')])
    t.transcript.clear()
    t.clients.clear()


def memory_of(agent):
    """With the memory file that holds the cache's large bodies."""
    for path in agent.proc('fd').iterdir():
        with contextlib.suppress(FileNotFoundError):
            if 'memfd:tpot' in str(path.readlink()):
                return agent.memory() + path.stat().st_blocks * 512
    raise AssertionError('the agent has no memory file')


def is_flat(name, samples):
    """Compares the last sixth of the run with the third."""
    sixth = len(samples) // 6
    rows = [[statistics.median(column)
             for column in zip(*samples[i * sixth:(i + 1) * sixth])]
            for i in range(6)]
    print(f'{name}, in sixths of the run:',
          ', '.join(f'{memory / MIB:.2f}' for memory, _ in rows), 'MiB;',
          ', '.join(f'{count:.0f}' for _, count in rows), 'descriptors')
    return (rows[5][0] <= rows[2][0] + MEMORY_SLACK and
            rows[5][1] <= rows[2][1] + DESCRIPTOR_SLACK)


def set_up(t):
    secure, port = Port(), Port()
    authority = Certificate.authority(t.directory)
    authority.issue('server', 'localhost')
    www = start_nginx(t, f'''listen {secure} ssl; ssl_certificate server.pem;
        ssl_certificate_key server.key; access_log off;
        location = /form {{ return 204; }}''')
    digests = []
    for number, size in enumerate(SIZES):
        (www / str(number)).write_bytes(body := noise(size, number))
        digests.append(hashlib.sha1(body).digest())
    root = t.add_agent('root', port, f'https://localhost:{secure.number}')
    root.config['site *'].update({'publish': 'yes', 'backend-ca': authority})
    t.configure('site *', backend=port)
    t.use_disk('32M')
    for agent in root, t.main_agent:
        agent.config['cache']['memory'] = '8M'
        add_metrics(agent).start()
    return root, digests


def soak(t, minutes):
    root, digests = set_up(t)
    until, tally = time.monotonic() + minutes * 60, []
    samples = {'edge': [], 'root': []}
    for seed in range(CLIENTS):
        threading.Thread(target=browse, args=(t, seed, until, digests, tally),
                         daemon=True).start()
    while time.monotonic() < until:
        stir(t, root, len(samples['edge']))
        for name, agent in ('edge', t.agent), ('root', root):
            samples[name].append((memory_of(agent), agent.descriptors()))
        time.sleep(RELOAD_SECONDS)
    time.sleep(2)  # for the last connections to end

    failures = [each for each in tally if each]
    print(f'{minutes:g} minutes, {len(tally)} requests, {len(failures)} '
          f'failed, {len(samples["edge"])} reloads of each agent',
          *failures[:5], sep='\n')
    return all([is_flat(*each) for each in samples.items()]) and not failures


scene = Scene()
try:
    is_sound = soak(scene, float(sys.argv[1]) if sys.argv[1:] else 30)
finally:
    problems = scene.close()
print(*problems, sep='\n', end='')
sys.exit(not is_sound or bool(problems))

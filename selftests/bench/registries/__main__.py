# SPDX-License-Identifier: GPL-2.0-or-later
"""Many real clients install the same thing at once, behind one cache and a
long link: first with the cache empty, and then again on new computers."""
import argparse
import os
import shutil
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ...harness import MIB, Scene, network
from ...harness.programs import SQUID_COMMON
from ...registries.hosts import Hosts
from ...registries.kinds import Apt, Images, start_registry, start_server
from ...registries.offices import Computer, add_dns
from ..targets import Targets
from . import link

CACHE = '10.1.0.1'
PACKAGES = [f'package{n}' for n in range(4)]
SIZE = 4 * MIB
SQUID_CONF = '''
http_port {cache}:3130 ssl-bump generate-host-certificates=off \
tls-cert={leaf} tls-key={leaf.key_path}
tls_outgoing_options cafile={web}
acl opened dstdomain {opened}
ssl_bump bump opened
ssl_bump splice all
cache_mem 256 MB
maximum_object_size 64 MB
maximum_object_size_in_memory 64 MB
collapsed_forwarding on
refresh_pattern (/pool/|/by-hash/) 129600 100% 129600
cache_log /dev/stderr
''' + SQUID_COMMON


def start_caches(t, hosts, squid):
    t.main_agent.config.pop('site *')
    t.use_disk()
    t.configure('cache', profiles='debian, oci')
    t.configure('proxy', listen=f'{CACHE}:3128', clients='10.1.0.0/24')
    t.main_agent.environment['SSL_CERT_FILE'] = str(hosts.authority)
    assert t.agent

    (folder := t.directory / 'acng').mkdir()
    start_server(t, 'here', (CACHE, 3142), 'apt-cacher-ng', 'ForeGround=1',
                 f'BindAddress={CACHE}', 'Port=3142', f'CacheDir={folder}',
                 f'LogDir={folder}', f'SocketPath={folder}/socket')
    start_registry(t, 'here', 'pull-through', (CACHE, 5001),
                   {'SSL_CERT_FILE': hosts.authority},
                   proxy={'remoteurl': f'https://{Images.names[0]}'})

    (path := t.directory / 'squid.conf').write_text(SQUID_CONF.format(
        cache=CACHE, leaf=hosts.authority.issue('squid', *Images.names),
        web=hosts.authority, opened=' '.join(Images.names)))
    # It will not run as root.
    start_server(t, 'here', (CACHE, 3130), 'unshare', '--map-user=1000',
                 '--map-group=1000', squid, '-N', '-f', path, '-n',
                 f'tpot{os.getpid()}')


def measure(computers, install):
    """Returns the link's bytes, the seconds until the last has ended, and how
    many failed."""
    before, began = link.bytes_carried(), time.monotonic()
    with ThreadPoolExecutor(len(computers)) as pool:
        errors = [job.exception()
                  for job in [pool.submit(install, pc) for pc in computers]]
    took, errors = time.monotonic() - began, list(filter(None, errors))
    if errors:
        print(errors[0], file=sys.stderr)
    for pc in computers:
        shutil.rmtree(pc.home)
    return link.bytes_carried() - before, took, len(errors)


def compare(t, options, targets):
    link.lay(t, options.round_trip / 1000, options.megabits)
    hosts = Hosts(t, *Apt.names, *Images.names, *Images.closed)
    archive, images = Apt(t, hosts), Images(t, hosts)
    archive.size, images.size = SIZE // len(PACKAGES), SIZE
    archive.retries = 3     # apt's default
    archive.publish(PACKAGES)
    images.publish(['image'])
    start_caches(t, hosts, options.squid.resolve())

    def apt(pc):
        archive.update(pc)
        archive.apt(pc, 'install', '--download-only', *PACKAGES)

    def skopeo(pc):
        images.pull(pc, 'image')

    print(f'{options.clients} clients fetch {SIZE // MIB} MiB each, over '
          f'{options.megabits} Mbit/s and {options.round_trip} ms\n\n'
          '| Client | Cache | Cold, WAN KiB | Cold, s | Warm, WAN KiB | '
          'Warm, s | Failed |\n' + '| --- ' * 7 + '|')
    for install, name, port, way in (
            (apt, 'tpot', 3128, 'proxy'),
            (apt, 'apt-cacher-ng', 3142, 'proxy'),
            (apt, 'Squid', 3130, 'proxy'),
            (skopeo, 'tpot', 3128, 'mirror'),
            (skopeo, 'docker-registry', 5001, 'mirror'),
            (skopeo, 'Squid with ssl-bump', 3130, 'proxy')):
        cold, warm = (measure([
            Computer(t, 'lan', f'{CACHE}:{port}', way, hosts.authority)
            for _ in range(options.clients)], install) for _ in range(2))
        print(f'| {install.__name__} | {name} |', *(
            f'{carried / 1024:,.0f} | {seconds:.1f} |'
            for carried, seconds, _ in (cold, warm)),
            f'{cold[2] + warm[2]} |', flush=True)
        if name == 'tpot':
            targets.at_most(f'failures of {install.__name__}',
                            cold[2] + warm[2], 0)
            targets.at_most(f'copies that crossed for {install.__name__}',
                            (cold[0] + warm[0]) / SIZE, 1.9)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('squid', type=Path, help='one built with OpenSSL')
    parser.add_argument('--clients', type=int, default=50)
    parser.add_argument('--round-trip', type=int, default=100, metavar='MS')
    parser.add_argument('--megabits', type=int, default=100)
    options, targets = parser.parse_args(), Targets()
    with tempfile.TemporaryDirectory() as folder:
        network.enter(Path(folder))
        add_dns('lan')
        t = Scene()
        try:
            compare(t, options, targets)
        finally:
            targets.missed += t.close()
    return targets.report()


if __name__ == '__main__':
    sys.exit(main())

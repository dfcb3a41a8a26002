# SPDX-License-Identifier: GPL-2.0-or-later
"""Installing, from the packages that "make deb" built and from a clone.

It needs root, and leaves $BUILD/package-root for test_service.sh to boot.
"""
import os
import shutil
from pathlib import Path

import pytest

from ..harness.agent import BUILD, TREE
from ..tools.common import contains, equal
from .common import VERSION, make, sh

pytestmark = pytest.mark.usefixtures('empty_folder')

ROOT = BUILD / 'package-root'
GUEST = TREE / 'selftests/guest'


def in_root(script, network=False):
    """With its own mounts and processes, and no network unless asked."""
    return sh('unshare', '--mount', '--pid', '--fork', '--kill-child',
              f'--mount-proc={ROOT}/proc', *([] if network else ['--net']),
              'chroot', ROOT, 'sh', '-ec', script,
              env={'PATH': '/usr/sbin:/usr/bin', 'INITRD': 'No',
                   'DEBIAN_FRONTEND': 'noninteractive',
                   **{name: value for name, value in os.environ.items()
                      if name.endswith('_proxy')}})


def test_lintian_has_no_error_or_warning():
    (changes,) = BUILD.glob('deb/*.changes')
    equal(sh('lintian', '--allow-root', '--no-override', changes), '')


def test_the_packages_install_in_a_clean_root():
    clean = sh(TREE / 'selftests/package/root').splitlines()[-1]
    sh('rm', '-rf', '--one-file-system', ROOT)
    sh('cp', '-a', '--reflink=auto', clean, ROOT)
    shutil.copy('/etc/hosts', ROOT / 'etc')
    shutil.copy('/etc/resolv.conf', ROOT / 'etc')
    for name in 'tpot', 'tpot-dkms', 'libtpot0', 'libtpot-dev':
        (package,) = BUILD.glob(f'deb/{name}_*.deb')
        shutil.copy(package, ROOT / f'srv/{name}.deb')
    install = 'apt-get -qy --no-install-recommends install /srv/*.deb'
    in_root(f'apt-get -q update && {install} --download-only', network=True)
    in_root(install)
    equal(in_root('tpotd --version'), f'tpotd {VERSION}\n')
    equal(in_root('systemctl is-enabled tpot'), 'enabled\n')


def test_dkms_builds_and_signs_the_module_for_both_kernels():
    releases = os.listdir(ROOT / 'lib/modules')
    equal({release.split('.')[1] for release in releases}, {'1', '12'})
    for release in releases:
        # As the installation of a kernel does.
        in_root(f'/etc/kernel/postinst.d/dkms {release}')
        contains(in_root(f'dkms status -k {release}'), 'tpot', 'installed')
        contains(in_root(f'modinfo -k {release} tpot'), 'updates/dkms/tpot.ko',
                 f' {release} SMP', 'DKMS module signing key')
    assert (ROOT / 'var/lib/dkms/mok.pub').exists()


def test_a_program_builds_with_pkg_config():
    shutil.copy(TREE / 'selftests/package/tunnels.c', ROOT / 'srv')
    in_root('gcc -Wall -Werror -o /srv/tunnels /srv/tunnels.c '
            '$(pkg-config --cflags --libs libtpot)')
    contains(in_root('ldd /srv/tunnels'), 'libtpot.so.0 => /')


def test_systemd_finds_the_unit_valid_and_well_confined():
    equal(in_root('systemd-analyze verify --man=no tpot.service'), '')
    in_root('systemd-analyze security --offline=yes --threshold=20 '
            'tpot.service')


def test_an_installed_clone_does_the_main_job_once_it_is_deleted():
    clone, prefix = Path('clone').resolve(), Path('prefix').resolve()
    sh('git', '-c', 'safe.directory=*', 'clone', '-q', TREE.as_uri(), clone)
    make('install', f'PREFIX={prefix}', tree=clone)
    shutil.rmtree(clone)

    sh('sh', '-c', 'cc "$0" $(pkg-config --cflags --libs libtpot)',
       TREE / 'selftests/package/tunnels.c',
       env={**os.environ, 'PKG_CONFIG_PATH': f'{prefix}/lib/pkgconfig'})
    module = prefix / f'src/tpot-{VERSION}'
    kernel = sh(GUEST / 'kernel', '6.12').splitlines()[-1]
    make(f'M={module}', 'CONFIG_DEBUG_INFO_BTF_MODULES=', 'modules',
         tree=Path(kernel, 'build'))
    contains(sh(GUEST / 'run', 'sh', '-ec', f'''
        modprobe -a $(modinfo -F depends {module}/tpot.ko | tr , ' ')
        insmod {module}/tpot.ko
        BUILD={prefix}/sbin {TREE}/selftests/demo'''), 'core; hit', 'INTACT')

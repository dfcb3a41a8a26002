# SPDX-License-Identifier: GPL-2.0-or-later
"""Headless Chromium, kept off the network."""
import os
import subprocess

FLAGS = ['--headless', '--disable-gpu', '--disable-quic', '--no-first-run',
         '--disable-background-networking', '--disable-component-update',
         '--disable-sync', '--virtual-time-budget=2000',
         '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1']


def render(url, directory, *flags):
    """The page's markup once its scripts have run."""
    sandbox = ['--no-sandbox'] if os.geteuid() == 0 else []
    return subprocess.run(
        ['chromium', *FLAGS, *sandbox, *flags,
         f'--user-data-dir={directory}/chromium', '--dump-dom', url],
        capture_output=True, text=True, check=True, timeout=120).stdout

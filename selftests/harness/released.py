# SPDX-License-Identifier: GPL-2.0-or-later
"""A cache directory that release 0.1.0 wrote: selftests/disk/released/."""
import shutil

from .agent import TREE

FOR_EVER = 'Cache-Control: max-age=2000000000'
DOWNLOAD = 256 * 1024
LONG = b'x' * (1024 * 1024) + b'the last slice'
PROXIED = '127.0.0.1:18080'
RULE = {'match': 'site.test/pkg/*', 'key': 'path', 'immutable': 'yes'}

# Copies of site.test that hold alice's page, and whose ETag is "1".
ALICES = ['/session', '/authorised', '/personal', '/download', '/pkg/personal',
          '/pkg/query', '/pkg/port', '/part', '/forbidden']


def install(agent):
    directory = agent.directory / 'cache'
    shutil.copytree(TREE / 'selftests/disk/released/cache', directory)
    agent.config['cache'].update(directory=directory, disk='256M')
    agent.config['rule packages'] = dict(RULE)

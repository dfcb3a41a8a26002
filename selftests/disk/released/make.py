# SPDX-License-Identifier: GPL-2.0-or-later
"""Usage: python3 -m selftests.disk.released.make TPOTD

Writes cache/ beside this file with the tpotd of release 0.1.0, commit 9ad31d9.
It needs faketime: a record from the future is never fresh."""
import shutil
import sys
from pathlib import Path

from ...harness import MIB, Reply, Resource, Scene
from ...harness.released import DOWNLOAD, FOR_EVER, LONG, PROXIED, RULE

HERE = Path(__file__).resolve().parent

t = Scene(disk=True)
t.main_agent.command = ['env', 'FAKETIME=@2020-01-01 00:00:00',
                        'DONT_FAKE_MONOTONIC=1', 'LD_PRELOAD=' + str(next(
                            Path('/usr/lib').glob('*/*/libfaketimeMT.so.1'))),
                        sys.argv[1]]
t.configure('rule packages', **RULE)
t.configure('site published.test', listen=t.site_port, backend=t.host,
            publish='yes')


def store(path, handler, *fields, host='site.test'):
    t.serve(handler)
    assert 'stored' in t.get(*fields, path=path, host=host).cache_status, path


store('/public', Resource(b'public', FOR_EVER, 'Cache-Groups: "news"'))
store('/slice', Resource(b'slice'.ljust(20000), FOR_EVER))
store('/range', Resource(LONG, FOR_EVER, 'Content-MD5: of-a-range'),
      f'Range: bytes={MIB}-')
for language in 'fi', 'sv':
    store('/vary', Reply(FOR_EVER, 'Vary: Accept-Language',
                         body=language.encode()),
          f'Accept-Language: {language}')
store('/cookie', Resource(b'public', f'{FOR_EVER}, public',
                          'Set-Cookie: id=alice'))
store('/pkg/public', Resource(b'public', FOR_EVER))
store('/page', Resource(b'public', FOR_EVER), host='published.test')

SHARED = FOR_EVER.replace('max-age', 's-maxage')
store('/session', Resource(b'alice', SHARED, 'Set-Cookie: id=alice'))
store('/authorised', Resource(b'alice', SHARED), 'Authorization: alice')
store('/personal', Resource(b'alice'), 'Cookie: id=alice')
store('/download', Resource(b'alice'.ljust(DOWNLOAD)), 'X-Api-Key: alice')
store('/pkg/personal', Resource(b'alice'), 'X-Api-Key: alice')
store('/pkg/query?acl', Resource(b'alice', FOR_EVER))
store('/pkg/port', Resource(b'alice', FOR_EVER), host='site.test:8000')
store('/part', Reply(FOR_EVER, 'Content-Range: bytes 0-4/9', body=b'alice'))
store('/forbidden', Resource(b'alice', FOR_EVER,
                             'CDN-Cache-Control: no-store, max-age=1.5'))
store('/personal', Resource(b'alice'), 'X-Api-Key: alice',
      host='published.test')

t.forward = True
origin = t.add_origin(port=int(PROXIED.partition(':')[2]))
origin.serve(Resource(b'public', FOR_EVER))
assert 'stored' in t.get(host=PROXIED).cache_status

t.agent.stop()
shutil.rmtree(HERE / 'cache', ignore_errors=True)
shutil.copytree(t.directory / 'cache', HERE / 'cache')
t.close()

# SPDX-License-Identifier: GPL-2.0-or-later
"""What the cases run over, which TPOT_TRANSPORT picks: plain, tls or h2.

A case is written for plain HTTP/1.1. On the other two, its URLs are https, its
clients speak TLS or HTTP/2, and its agents' settings are rewritten to match.
docs/internals/development.md has the details.
"""
import atexit
import functools
import os
import shutil
import ssl
import tempfile
from pathlib import Path
from typing import Any

from .agent import Config

NAME = os.environ.get('TPOT_TRANSPORT', 'plain')
assert NAME in ('plain', 'tls', 'h2'), 'TPOT_TRANSPORT is plain, tls or h2'
IS_TLS, IS_HTTP2 = NAME != 'plain', NAME == 'h2'
PROTOCOL = 'h2' if IS_HTTP2 else 'http/1.1'
SCHEME, DEFAULT_PORT = ('https', 443) if IS_TLS else ('http', 80)

OPENED = 'localhost,*.test'
# With the addresses of harness.network at which cases have a site's backend.
SERVERS = ('localhost', 'site.test', 'origin.test', 'one.test', 'two.test',
           '127.0.0.1', '10.1.0.1', '198.51.100.1', '203.0.113.2')


class Plain:
    """A backend that speaks no TLS on any transport."""

    def __init__(self, address: Any) -> None:
        self.address = address

    def __str__(self) -> str:
        return str(self.address)


@functools.cache
def credentials() -> Path:
    """A folder with a fleet, one identity for every agent, and the
    certificates of every site and origin."""
    # The benchmarks use the rest of the harness without python3-cryptography.
    from .fleet import Certificate, Fleet

    folder = Path(tempfile.mkdtemp(prefix='tpot-tls-'))
    atexit.register(shutil.rmtree, folder)
    Fleet(folder).issue('agent', folder / 'agent.pem', decrypt=OPENED,
                        parent=OPENED)
    with open(folder / 'roots.pem', 'w') as roots:
        for name in 'origin', 'site':
            authority = Certificate.authority(folder, f'{name}-ca')
            authority.issue(name, *SERVERS)
            roots.write(authority.text)
    return folder


@functools.cache
def origin_context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(credentials() / 'origin.pem',
                            credentials() / 'origin.key')
    return context


@functools.cache
def client_context(protocol: str) -> ssl.SSLContext:
    """A client doesn't trust the origins, so no case passes by being spliced.
    It takes a site's one certificate for any name."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.set_alpn_protocols([protocol])
    if protocol == 'tpot/1':
        context.verify_mode = ssl.CERT_NONE
        context.load_cert_chain(credentials() / 'agent.pem')
    else:
        for name in 'fleet/ca.pem', 'site-ca.pem':
            context.load_verify_locations(credentials() / name)
    return context


def listen_with_tls(keys: dict[str, Any], folder: Path) -> None:
    if 'listen-tls' not in keys:
        keys['listen-tls'] = keys.pop('listen')
    keys.update({'certificate': folder / 'site.pem',
                 'certificate-key': folder / 'site.key'})


def secure(config: Config, folder: Path, is_tls_proxy: bool) -> Config:
    """Returns the settings that do over TLS what these do in plain."""
    config = {section: dict(keys) for section, keys in config.items()}
    config['agent']['identity'] = folder / 'agent.pem'
    for section, keys in config.items():
        if not section.startswith('site '):
            continue
        listen_with_tls(keys, folder)
        if not is_tls_proxy and not isinstance(keys['backend'], Plain):
            # By its address, it is sent the client's Host, as in plain.
            keys['backend'] = f'https://{keys["backend"]}'.replace(
                'localhost', '127.0.0.1')
    if is_tls_proxy:
        listen_with_tls(config['proxy'], folder)
    elif 'proxy' in config or 'intercept' in config:
        config['https'] = {}
        if 'proxy' in config:
            config['proxy'].setdefault('connect-ports', '443, 1024-65535')
    return config

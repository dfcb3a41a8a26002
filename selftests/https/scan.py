# SPDX-License-Identifier: GPL-2.0-or-later
"""testssl.sh on a site and on an opened host. It takes minutes, so pytest does
not find this file by itself: run "make testssl"."""
import json
import subprocess

from cryptography import x509

from ..harness import Reply, same
from ..harness.fleet import Certificate
from .world import HOST, PUBLIC_REPLY, World, add_tunnel_port

# testssl.sh also judges these fields, which are the web server's to send.
PAGE = Reply(PUBLIC_REPLY, 'Strict-Transport-Security: max-age=31536000',
             'X-Content-Type-Options: nosniff', 'Content-Type: text/plain')
# An opened host's certificate lasts three days, so nobody would revoke it.
SHORT_LIVED = {'cert_expirationStatus', 'cert_notAfter', 'cert_revocation'}


def scan(t, port, authority):
    """Returns the findings that are above "low"."""
    assert t.agent
    report = t.directory / 'report.json'
    subprocess.run(['testssl', '--quiet', '--color', '0', '--warnings', 'off',
                    '--nodns', 'none', '--ip', '127.0.0.1', '--add-ca',
                    authority, '--jsonfile', report, f'{HOST}:{port}'],
                   stdin=subprocess.DEVNULL, timeout=1800)
    rows = {row['id']: row for row in json.loads(report.read_text())}
    for name in 'TLS1_2', 'TLS1_3', 'cert_trust', 'ticketbleed', 'RC4':
        same(rows[name]['severity'], 'OK', name)
    # A warning is about testssl.sh itself.
    return {name: row['finding'] for name, row in rows.items()
            if row['severity'] not in ('OK', 'INFO', 'LOW', 'WARN')}


def test_a_site(namespaces, t):
    web = Certificate.authority(t.directory, 'web')
    revocations = x509.DistributionPoint(
        [x509.UniformResourceIdentifier('http://web.test/crl')], *[None] * 3)
    own = Certificate.make(t.directory, HOST, web, [
        (x509.SubjectAlternativeName([x509.DNSName(HOST)]), False),
        (x509.CRLDistributionPoints([revocations]), False)])
    t.configure(f'site {HOST}', listen_tls='127.0.0.1:443', backend=t.host,
                certificate=own, certificate_key=own.key_path)
    t.serve(PAGE)
    same(scan(t, 443, web), {})


def test_an_opened_host(namespaces, t):
    world = World(t)
    world.origin.serve(PAGE)
    t.configure('proxy', listen=t.proxy_port, clients='127.0.0.0/8')
    found = scan(t, add_tunnel_port(t, HOST), world.fleet.ca)
    same({name: found[name] for name in set(found) - SHORT_LIVED}, {})
    same(t.agent.stats()['spliced_pinned'], 0)

# SPDX-License-Identifier: GPL-2.0-or-later
"""Real clients, which trust only a fleet's authority, behind an agent's proxy.

The agent opens some hosts. It passes the rest on to a thief, who has its
signer's key and makes whatever certificate the client would want.
"""
import json
import os
import re
import ssl
import subprocess
from pathlib import Path

import pytest

from ..harness import FRESH, Client, Reply, network, same
from ..harness.fleet import Certificate, Fleet, signer_of
from ..operator.browser import render
from .world import add_tunnel_port, ask, secure, tunnel

SOURCES = Path(__file__).parent / 'clients'
# The last is too long for a certificate's common name.
OPENED = ['opened.test', 'a.b.wild.test', f'{"long" * 15}.wild.test']
# The signer may certify this one, so it shows that the thief's work is sound.
STOLEN = 'stolen.test'
FORGED = ['bank.test', 'not-opened.test', network.PUBLIC_2,
          f'[{network.ON_LINK_6}]']
BELOW = 'below.opened.test'
HOSTS = [*OPENED, STOLEN, *FORGED, BELOW]


def output(*command, text=''):
    return subprocess.run(command, input=text, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True,
                          timeout=120).stdout


def curl(t, ca):
    return [output('curl', '-qgsS', '--cacert', ca, '--noproxy', '', '--proxy',
                   str(t.proxy_port), f'https://{host}/') for host in HOSTS]


def gnutls(t, ca):
    """It knows no proxies, so it gets a port that leads through this one."""
    def fetch(host):
        name, port = host.strip('[]'), add_tunnel_port(t, host)
        text = output(
            'gnutls-cli', '--x509cafile', ca, '--verify-hostname', name,
            '--sni-hostname', name, f'127.0.0.1:{port}',
            text=f'GET / HTTP/1.0\r\nHost: {host}\r\n\r\n')
        found = re.search(r'from the (origin|thief)', text)
        return found[0] if found else text
    return list(map(fetch, HOSTS))


def python(t, ca):
    def fetch(host):
        client = tunnel(Client(t.proxy_port.number), f'{host}:443')
        try:
            secure(client, ca.client_context(), host.strip('[]'))
        except ssl.SSLCertVerificationError as error:
            return str(error)
        return ask(client, host=host).body.decode()
    return list(map(fetch, HOSTS))


def node(t, ca):
    return output('node', SOURCES / 'fetch.js', ca, str(t.proxy_port.number),
                  *HOSTS).splitlines()


def java(t, ca):
    return output('java', '-XX:TieredStopAtLevel=1', '-XX:-UsePerfData',
                  SOURCES / 'Fetch.java', ca, str(t.proxy_port.number),
                  *HOSTS).splitlines()


def chromium(t, ca):
    """It reads its user's authorities from an NSS database. A page is not told
    why a fetch failed, but the browser's log of the network is."""
    os.environ['HOME'] = str(t.directory)
    (database := t.directory / '.pki/nssdb').mkdir(parents=True)
    for words in (['-N', '--empty-password'],
                  ['-A', '-n', 'fleet', '-t', 'C,,', '-i', ca]):
        subprocess.run(['certutil', '-d', f'sql:{database}', *words],
                       check=True)
    (page := t.directory / 'page.html').write_text('''<body><script>
        document.body.innerText = %s.map(host => {
            const request = new XMLHttpRequest();
            request.open('GET', `https://${host}/`, false);
            try { request.send(); } catch { return host; }
            return request.responseText;
        }).join('|');
        </script>''' % json.dumps(HOSTS))
    text = render(page.as_uri(), t.directory, f'--proxy-server={t.proxy_port}',
                  f'--log-net-log={t.directory}/net.json')
    log = json.loads((t.directory / 'net.json').read_text())
    errors = {number: name
              for name, number in log['constants']['netError'].items()}
    urls, causes = {}, {}
    for event in log['events']:
        source, details = event['source']['id'], event.get('params', {})
        urls.setdefault(source, None)
        urls[source] = urls[source] or details.get('url')
        if details.get('net_error'):
            causes.setdefault(urls[source], []).append(
                errors[details['net_error']])
    return [' '.join(causes[f'https://{each}/']) if each in HOSTS else each
            for each in re.search('<body>(.*)</body>', text)[1].split('|')]


def serve(t, address, body, certificates):
    """The first certificate is for clients that name no host."""
    origin = network.add_server(
        t, address, Reply(FRESH, 'Access-Control-Allow-Origin: *', body=body),
        port=443)
    contexts = {host: each.server_context()
                for host, each in certificates.items()}
    origin.tls = next(iter(contexts.values()))

    def choose(sock, host, _):
        sock.context = contexts.get(host, origin.tls)
    origin.tls.sni_callback = choose
    network.names.update(dict.fromkeys(certificates, address))


@pytest.mark.heavy
@pytest.mark.parametrize('client, refusal', [
    (curl, 'subtree violation'),
    (gnutls, 'violates the signer'),
    (python, 'subtree violation'),
    (node, 'subtree violation'),
    (java, 'name constraints check failed'),
    (chromium, 'ERR_CERT_')], ids=lambda each: getattr(each, '__name__', ''))
def test_a_client_accepts_leaves_only_for_the_signers_hosts(
        namespaces, t, client, refusal):
    fleet = Fleet(t.directory)
    identity = fleet.issue('edge', decrypt=f'opened.test,*.wild.test,{STOLEN}')
    thief = signer_of(identity)
    web = Certificate.authority(t.directory, 'web')
    t.configure('agent', identity=identity)
    t.configure('https', decrypt='opened.test, *.wild.test', origin_ca=web)
    serve(t, network.PUBLIC, b'from the origin',
          dict.fromkeys(OPENED, web.issue('origin', *OPENED)))
    for address, hosts in ((network.PUBLIC_2, [STOLEN, *FORGED[:2], BELOW]),
                           (network.ON_LINK_6, [])):
        serve(t, address, b'from the thief',
              {host: thief.issue(f'forged for {host}', host)
               for host in [address, *hosts]})
    assert t.agent

    results = client(t, fleet.ca)
    same(len(results), len(HOSTS), f'lines in {results}')
    got = dict(zip(HOSTS, results))
    same([got[host] for host in OPENED], ['from the origin'] * len(OPENED))
    same(got[STOLEN], 'from the thief')
    for host in FORGED + [BELOW]:
        assert refusal in got[host], f'{host}: {got[host]}'

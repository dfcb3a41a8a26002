# SPDX-License-Identifier: GPL-2.0-or-later
"""Stand-ins for the registries' hosts, outside in harness.network."""
import gzip
import hashlib
import hmac
import os
import time
import urllib.parse

from ..harness import Reply, Resource, date
from ..harness.fleet import Certificate
from ..harness.network import PUBLIC, add_server, names

SYSTEM_PATH = '/usr/bin:/bin:/usr/sbin:/sbin'


def sha256(data):
    return hashlib.sha256(data).hexdigest()


class Hosts:
    """One server for all the names, on ports 80 and 443. Those that use it
    must trust .authority. .bodies lists each file that it has sent."""

    def __init__(self, t, *hosts):
        self.t, self.routes, self.bodies = t, {}, []
        self.key = os.urandom(16)
        self.authority = Certificate.authority(t.directory, 'web')
        self.servers = [add_server(t, PUBLIC, self.answer, port=port)
                        for port in (80, 443)]
        self.servers[1].tls = self.authority.issue(
            'hosts', *hosts).server_context()
        names.update(dict.fromkeys(hosts, PUBLIC))

    @property
    def requests(self):
        return [each for server in self.servers for each in server.requests]

    def answer(self, request, stream):
        """A route is a host and a path, or a host for all of its paths. It has
        a function that makes a Reply."""
        host = request['Host']
        url = host + urllib.parse.unquote(request.target.partition('?')[0])
        route = self.routes.get(url) or self.routes.get(host)
        reply = route(request) if route else Reply(status=404, body=b'')
        if request.method == 'GET' and reply.status in (200, 206) and \
                'Cache-Control: no-store' not in reply.fields:
            self.bodies.append(url)
        reply(request, stream)

    @staticmethod
    def file(body, *fields):
        return Resource(body, *fields, etag=f'"{sha256(body)[:32]}"',
                        modified=date(-3600)).reply

    def add(self, url, body, *fields):
        self.routes[url] = self.file(body, *fields)

    def add_text(self, url, text, *fields):
        """It is compressed for those who ask."""
        fields += ('Vary: Accept-Encoding',)
        plain = self.file(text.encode(), *fields)
        packed = self.file(gzip.compress(text.encode()), *fields,
                           'Content-Encoding: gzip')
        self.routes[url] = lambda request: (
            packed if 'gzip' in (request['Accept-Encoding'] or '')
            else plain)(request)

    def signature(self, method, url, nonce):
        return hmac.new(self.key, f'{method} {url} {nonce}'.encode(),
                        'sha256').hexdigest()

    def sign(self, url, method='GET'):
        """No two are alike."""
        nonce = time.time_ns()
        signature = self.signature(method, url, nonce)
        return f'https://{url}?verify={nonce}-{signature}'

    def add_signed(self, url, body, *fields):
        """As at S3, a signature is for one method, and a token is refused."""
        file = self.file(body, *fields)

        def route(request):
            nonce, _, given = request.target.partition(
                '?verify=')[2].partition('-')
            if given != self.signature(request.method, url, nonce) or \
                    request['Authorization']:
                return Reply(status=403)
            return file(request)
        self.routes[url] = route

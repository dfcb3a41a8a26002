# SPDX-License-Identifier: GPL-2.0-or-later
"""What a case works with: client -- agent -- origin, all on loopback."""
import shutil
import tempfile
from pathlib import Path
from typing import Any, Callable, Optional

from . import transport
from .agent import Agent, Port
from .check import eventually, same
from .origin import Handler, Origin
from .wire import Client, Message, Response, encode, has_field


class Scene:
    """The agent starts at first use; call configure() before that.

    It is both a reverse and a forward proxy for the origin. Requests go to
    the first unless forward is set. Over TLS, the forward proxy is then asked
    to CONNECT to the origin, and opens it. With tls_proxy, clients speak TLS
    to the proxy itself, and URLs and origins are plain.
    """

    def __init__(self, forward: bool = False, disk: bool = False,
                 tls_proxy: bool = False, falls_back: bool = False) -> None:
        self.forward, self.falls_back = forward, falls_back
        self.is_tls_proxy = tls_proxy and transport.IS_TLS
        self.is_https = transport.IS_TLS and not tls_proxy
        self.scheme = 'https' if self.is_https else 'http'
        self.directory = Path(tempfile.mkdtemp(prefix='tpot-http-'))
        if transport.IS_TLS:
            # Each has a copy, which a case may give to another user.
            self.credentials = Path(shutil.copytree(transport.credentials(),
                                                    self.directory / 'tls'))
        self.transcript: list[Message] = []
        self.cleanups: list[Callable[[], Any]] = []
        self.clients: list[Client] = []
        self.agents: list[Agent] = []
        self.origins: list[Origin] = []
        self.origin = self.add_origin()
        self.host = self.host_at(self.origin.port)
        self.plain_backend: Optional[transport.Plain] = None
        self.site_port, self.proxy_port = Port(), Port()
        self.main_agent = self.add_agent('edge', self.site_port, self.host)
        self.configure('proxy', listen=self.proxy_port)
        if disk:
            self.use_disk()

    @property
    def backend(self) -> Any:
        """Where a site finds the origin."""
        return self.plain_backend or self.host

    def add_origin(self, host: str = '127.0.0.1', port: int = 0) -> Origin:
        self.origins.append(Origin(
            host, port, self.transcript,
            transport.origin_context() if self.is_https else None))
        return self.origins[-1]

    def add_agent(self, name: str, listen: Port, backend: Any) -> Agent:
        """A reverse proxy, not yet started."""
        home = Path(tempfile.mkdtemp(prefix=name, dir=self.directory))
        self.agents.append(Agent(home, {
            'agent': {'name': name, 'workers': 2},
            'cache': {'memory': '128M'},
            'site *': {'listen': listen, 'backend': backend}}))
        agent = self.agents[-1]
        if transport.IS_TLS:
            agent.environment['SSL_CERT_FILE'] = str(self.credentials /
                                                     'roots.pem')
            agent.rewrite = lambda config: transport.secure(
                config, self.credentials, self.is_tls_proxy)
        return agent

    def add_parents(self, *names: str) -> None:
        """Puts agents between the reverse proxy and the origin."""
        self.forward = False
        backend = self.backend
        for name in reversed(names):
            listen = Port()
            self.add_agent(name, listen, backend).start()
            backend = listen
        self.configure('site *', backend=backend)

    def configure(self, section: str, **keys: Any) -> None:
        """Underscores in keys stand for hyphens."""
        self.main_agent.config.setdefault(section, {}).update(
            {key.replace('_', '-'): value for key, value in keys.items()})

    def use_disk(self, size: str = '256M') -> None:
        self.configure('cache', directory=self.directory / 'cache', disk=size)

    @property
    def agent(self) -> Agent:
        if not self.main_agent.process:
            self.main_agent.start()
        return self.main_agent

    def serve(self, *handlers: Handler) -> None:
        self.origin.serve(*handlers)

    def host_at(self, port: int) -> str:
        """What a URL calls the server at that port of this host."""
        return f'{"localhost" if self.is_https else "127.0.0.1"}:{port}'

    def url(self, path: str = '/', host: Optional[str] = None) -> str:
        return f'{self.scheme}://{host or self.host}{path}'

    def connect(self) -> Client:
        assert self.agent
        port = self.proxy_port if self.forward else self.site_port
        client = Client(port.number, transcript=self.transcript)
        self.clients.append(client)
        return self.direct(client)

    def direct(self, client: Client) -> Client:
        """Tells a new client how to reach the origin."""
        client.authority, client.falls_back = self.host, self.falls_back
        client.uses_connect = self.forward and self.is_https
        return client

    def request(self, *fields: str, method: str = 'GET', path: str = '/',
                host: Optional[str] = None, body: Optional[bytes] = None,
                version: str = '1.1') -> bytes:
        """The bytes of a request."""
        host = host or self.host
        is_absolute = self.forward and not self.is_https
        target = self.url(path, host) if is_absolute else path
        if not has_field(fields, 'host'):
            fields = (f'Host: {host}', *fields)
        if body is not None and not has_field(fields, 'content-length',
                                              'transfer-encoding'):
            fields = (*fields, f'Content-Length: {len(body)}')
        start = f'{method} {target} HTTP/{version}'
        return encode(start, fields) + (body or b'')

    def begin(self, *fields: str, **options: Any) -> Client:
        """Sends a request on a new connection, and doesn't wait."""
        client = self.connect()
        client.send(self.request(*fields, **options))
        return client

    def settle(self, *clients: Client) -> None:
        """Waits until the agent has read these clients' requests."""
        for client in clients:
            eventually(client.is_read, 'the agent to read a request')

    def get(self, *fields: str, **options: Any) -> Response:
        """One exchange, on a new connection; options are request()'s."""
        before = len(self.origin.requests)
        client = self.begin(*fields, **options)
        response = client.response(options.get('method', 'GET'))
        client.close()
        # An agent opens its channel in its own time.
        response.upstream = [request
                             for request in self.origin.requests[before:]
                             if request['Upgrade'] != 'spread/2']
        return response

    def miss(self, *fields: str, **options: Any) -> Response:
        """An exchange that must cost the origin exactly one request."""
        response = self.get(*fields, **options)
        same(len(response.upstream), 1, 'requests at the origin')
        return response

    def hit(self, *fields: str, **options: Any) -> Response:
        """An exchange that must be answered from the cache alone."""
        response = self.get(*fields, **options)
        same(len(response.upstream), 0, 'requests at the origin')
        assert 'hit' in response.cache_status, 'Cache-Status is not a hit'
        return response

    def reused(self, *handlers: Handler) -> Response:
        """Checks that a response is stored and served again."""
        self.serve(*handlers)
        first = self.miss()
        return self.hit().expect(first.status, first.body)

    def not_reused(self, *handlers: Handler) -> Response:
        """Checks that the second request gets the origin's second answer."""
        self.serve(*handlers)
        first, second = self.miss(), self.miss()
        assert not first.body or first.body != second.body, 'the old body'
        return second

    def close(self) -> list[str]:
        """Stops everything; returns what went wrong behind the case's back."""
        problems = []
        for client in self.clients:
            client.close()
        for origin in self.origins:
            origin.stop()
            problems += origin.errors
        for cleanup in [a.stop for a in self.agents] + self.cleanups:
            try:
                cleanup()
            except AssertionError as error:
                problems.append(str(error))
        shutil.rmtree(self.directory)
        return problems

# SPDX-License-Identifier: GPL-2.0-or-later
"""A client on harness.network's LAN, the agent on its router, and an origin
outside. The test needs the fixture `namespaces`."""
from typing import Any

from .network import PUBLIC, ROUTED, Endpoint, Visitor, add_server, names
from .scene import Scene
from .wire import Client

ROUTER = '10.1.0.1'


class Entrance:
    """kind is 'intercept', 'proxy' or 'site'. The last is there in any case.
    Afterwards t.get() and the like go in by it, and t.origin is outside."""

    def __init__(self, t: Scene, kind: str, *handlers: Any) -> None:
        self.t = t
        t.origin = add_server(t, PUBLIC, *handlers)
        t.host, t.forward = str(t.origin.at), kind == 'proxy'
        if t.is_https:
            names['origin.test'] = lambda query: query.give(PUBLIC, ttl=86400)
            t.host = f'origin.test:{t.origin.port}'
        self.site, proxy = Endpoint(ROUTER), Endpoint(ROUTER)
        t.configure('agent', workers=1)
        t.configure('site *', listen=self.site, backend=t.origin.at)
        t.configure('proxy', listen=proxy, clients='10.1.0.0/24')
        if kind == 'intercept':
            t.configure('intercept', ports=t.origin.port,
                        clients='10.1.0.0/24')
        self.at = {'intercept': t.origin.at, 'proxy': proxy,
                   'site': self.site}[kind]
        t.connect = self.connect

    def connect(self) -> Client:
        assert self.t.agent
        return self.t.direct(Visitor(self.t, ROUTED, self.at))

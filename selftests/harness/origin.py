# SPDX-License-Identifier: GPL-2.0-or-later
"""A web server that follows a script and records what it is asked."""
import socket
import ssl
import threading
import traceback
from typing import Callable, Optional

from .check import PATIENCE, eventually
from .tls_socket import TlsSocket
from .wire import Message, Request, Stream, Truncated

# A handler answers one request. Its body has been read, unless the handler
# has a true attribute reads_body.
Handler = Callable[[Request, Stream], None]


class Gate:
    """Holds the origin at a point of its script until the test opens it."""

    def __init__(self) -> None:
        self.reached = threading.Event()
        self.opened = threading.Event()

    def hold(self) -> None:
        self.reached.set()
        if not self.opened.wait(2 * PATIENCE):
            raise Truncated('the gate was never opened')

    def wait(self) -> None:
        assert self.reached.wait(PATIENCE), 'the origin was never asked'

    def open(self) -> None:
        self.opened.set()


def hang_up(request: Request, stream: Stream) -> None:
    stream.shutdown()


class Origin:
    def __init__(self, host: str = '127.0.0.1', port: int = 0,
                 transcript: Optional[list[Message]] = None,
                 tls: Optional[ssl.SSLContext] = None) -> None:
        """host may be the path of a unix socket, which has no port."""
        self.tls = tls
        self.path = host if host.startswith('/') else None
        family = socket.AF_INET6 if ':' in host else socket.AF_INET
        self.listener = socket.create_server(
            self.path or (host, port), backlog=1024,
            family=socket.AF_UNIX if self.path else family)
        self.port: int = 0 if self.path else self.listener.getsockname()[1]
        self.transcript = [] if transcript is None else transcript
        self.requests: list[Request] = []
        self.streams: list[Stream] = []
        self.errors: list[str] = []
        self.script: list[Handler] = [hang_up]
        # Replace this to speak something other than HTTP.
        self.converse: Callable[[Stream], None] = self.speak_http
        self.lock = threading.Lock()
        threading.Thread(target=self.accept, daemon=True).start()

    def serve(self, *handlers: Handler) -> None:
        """Each request from now on takes the next handler; the last stays."""
        with self.lock:
            self.script = list(handlers)

    def wait_for(self, count: int) -> None:
        eventually(lambda: len(self.requests) >= count,
                   f'{count} requests at the origin')

    def drop_connections(self) -> None:
        for stream in list(self.streams):
            stream.drop()

    def stop(self) -> None:
        if self.listener.fileno() >= 0:
            self.listener.shutdown(socket.SHUT_RDWR)
            self.listener.close()
        self.drop_connections()

    def accept(self) -> None:
        while True:
            try:
                stream = Stream(self.listener.accept()[0])
            except OSError:
                return
            stream.sock.settimeout(None)
            self.streams.append(stream)
            threading.Thread(target=self.run, args=(stream,),
                             daemon=True).start()

    def run(self, stream: Stream) -> None:
        try:
            if self.tls:
                stream.sock = TlsSocket(stream.tcp, self.tls)
                stream.sock.handshake()
            self.converse(stream)
        except (Truncated, OSError):
            pass
        except Exception:
            self.errors.append(traceback.format_exc(limit=-2))
        finally:
            stream.close()

    def speak_http(self, stream: Stream) -> None:
        while True:
            request = Request(stream.line(), stream.fields())
            request.connection = self.streams.index(stream) + 1
            with self.lock:
                handler = (self.script.pop(0) if len(self.script) > 1
                           else self.script[0])
                self.transcript.append(request)
                self.requests.append(request)
                request.number = len(self.requests)
            if not getattr(handler, 'reads_body', False):
                stream.body(request)
            handler(request, stream)

# SPDX-License-Identifier: GPL-2.0-or-later
"""TLS behind the calls of a socket. Unlike ssl.SSLSocket, one thread may read
while another writes, it can be half closed, and an end that comes without
close_notify shows as a reset."""
import contextlib
import socket
import ssl
import threading
from typing import Any, Optional


class Layer:
    """What it does not define is the socket's below it."""

    def __init__(self, below: Any) -> None:
        self.below = below

    def __getattr__(self, name: str) -> Any:
        return getattr(self.below, name)


class TlsSocket(Layer):
    """Call handshake() first. The context says which end it is."""

    def __init__(self, below: socket.socket, context: ssl.SSLContext,
                 name: Optional[str] = None) -> None:
        super().__init__(below)
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = context.wrap_bio(
            self.incoming, self.outgoing, server_hostname=name,
            server_side=context.protocol == ssl.PROTOCOL_TLS_SERVER)
        self.received = bytearray()
        self.is_open = self.has_ended = self.is_shut = False
        # The first guards OpenSSL, and is never held while waiting.
        self.lock, self.writing = threading.Lock(), threading.Lock()

    def flush(self) -> None:
        with self.writing:
            with self.lock:
                data = self.outgoing.read()
            if data:
                self.below.sendall(data)

    def take_in(self) -> None:
        if not (data := self.below.recv(1 << 18)):
            raise ConnectionResetError('it ended without close_notify')
        with self.lock:
            self.incoming.write(data)

    def handshake(self) -> None:
        while not self.is_open:
            try:
                self.tls.do_handshake()
                self.is_open = True
            except ssl.SSLWantReadError:
                pass
            finally:
                self.flush()
            if not self.is_open:
                self.take_in()

    def selected_alpn_protocol(self) -> Optional[str]:
        return self.tls.selected_alpn_protocol()

    def decrypt(self) -> None:
        """The caller holds the lock."""
        try:
            while data := self.tls.read(1 << 14):
                self.received += data
        except ssl.SSLWantReadError:
            return
        except ssl.SSLZeroReturnError:
            pass
        self.has_ended = True

    def recv(self, size: int) -> bytes:
        while True:
            with self.lock:
                self.decrypt()
                if self.received or self.has_ended:
                    data = bytes(self.received[:size])
                    del self.received[:size]
                    return data
            self.take_in()

    def sendall(self, data: bytes) -> None:
        view = memoryview(data)
        for start in range(0, len(view), 1 << 18):
            with self.lock:
                if self.is_shut:
                    raise BrokenPipeError
                self.tls.write(view[start:start + (1 << 18)])
            self.flush()

    def notify(self) -> None:
        with self.lock:
            if not self.is_open or self.is_shut:
                return
            self.is_shut = True
            # OpenSSL would take any data that it finds now for an error.
            self.decrypt()
            with contextlib.suppress(ssl.SSLWantReadError):
                self.tls.unwrap()
        self.flush()

    def shutdown(self, how: int) -> None:
        self.notify()
        self.below.shutdown(how)

    def close(self) -> None:
        """A socket with a timeout doesn't wait for room for close_notify."""
        with contextlib.suppress(OSError):
            if self.below.gettimeout():
                self.below.settimeout(0)
            if not self.writing.locked():
                self.notify()
        self.below.close()

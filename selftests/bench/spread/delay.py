# SPDX-License-Identifier: GPL-2.0-or-later
"""A TCP relay on loopback that holds every byte back, as a long link would."""
import queue
import socket
import threading
import time

from ...harness import Port


def spawn(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()


def take(source, line, delay):
    while True:
        try:
            data = source.recv(65536)
        except OSError:
            data = b''
        line.put((time.monotonic() + delay, data))
        if not data:
            return


def give(sink, line):
    try:
        while True:
            due, data = line.get()
            time.sleep(max(due - time.monotonic(), 0))
            if not data:
                return sink.shutdown(socket.SHUT_WR)
            sink.sendall(data)
    except OSError:
        pass


def accept(listener, target, delay):
    while True:
        try:
            near, _ = listener.accept()
            far = socket.create_connection(('127.0.0.1', target.number))
        except OSError:
            return
        for source, sink in (near, far), (far, near):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            line = queue.SimpleQueue()
            spawn(take, source, line, delay)
            spawn(give, sink, line)


def far_from(t, target, round_trip):
    """Returns a port that leads to target."""
    port = Port()
    listener = socket.create_server(('127.0.0.1', port.number))
    t.cleanups.append(listener.close)
    spawn(accept, listener, target, round_trip / 2)
    return port

# SPDX-License-Identifier: GPL-2.0-or-later
"""Headless Chromium, kept off the network."""
import json
import os
import socket
import subprocess

FLAGS = ['--headless', '--disable-gpu', '--disable-quic', '--no-first-run',
         '--disable-background-networking', '--disable-component-update',
         '--disable-sync', '--hide-scrollbars',
         '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1']


def command(directory, *flags):
    sandbox = ['--no-sandbox'] if os.geteuid() == 0 else []
    return ['chromium', *FLAGS, *sandbox,
            f'--user-data-dir={directory}/chromium', *flags]


def render(url, directory, *flags):
    """The page's markup once its scripts have run."""
    return subprocess.run(
        command(directory, '--virtual-time-budget=2000', *flags, '--dump-dom',
                url),
        capture_output=True, text=True, check=True, timeout=120).stdout


class Tab:
    """One that can be measured, through the DevTools protocol."""

    def __init__(self, directory):
        self.sock, theirs = socket.socketpair()
        self.sock.settimeout(120)
        self.input, self.number, self.session = b'', 0, {}
        with theirs:
            self.process = subprocess.Popen(
                ['sh', '-c', 'exec "$@" 3<&0 4<&0 </dev/null', 'sh',
                 *command(directory, '--remote-debugging-pipe')],
                stdin=theirs, stderr=subprocess.DEVNULL)

    def __enter__(self):
        target = self.call('Target.createTarget', url='about:blank')
        self.session = self.call('Target.attachToTarget', flatten=True,
                                 **target)
        return self

    def __exit__(self, *_):
        self.sock.close()
        self.process.wait(120)

    def call(self, method, **params):
        self.number += 1
        self.sock.sendall(json.dumps(
            {'id': self.number, 'method': method, 'params': params,
             **self.session}).encode() + b'\0')
        while True:
            while b'\0' not in self.input:
                assert (more := self.sock.recv(1 << 20)), 'Chromium has gone'
                self.input += more
            text, _, self.input = self.input.partition(b'\0')
            if (message := json.loads(text)).get('id') == self.number:
                return message.get('result', {})

    def open(self, url, width):
        self.evaluate('document.body.replaceChildren()')
        self.call('Emulation.setDeviceMetricsOverride', width=width,
                  height=800, deviceScaleFactor=1, mobile=False)
        self.call('Page.navigate', url=url)

    def evaluate(self, script):
        """None while a page is being replaced."""
        return self.call('Runtime.evaluate', expression=script).get(
            'result', {}).get('value')

    def text(self):
        return self.evaluate('document.body.innerText') or ''

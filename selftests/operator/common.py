# SPDX-License-Identifier: GPL-2.0-or-later
"""What these tests share, beside the HTTP tests' harness."""
import json

from ..harness import Client, Port


def add_metrics(agent):
    agent.metrics = Port()
    agent.config['agent']['metrics'] = agent.metrics
    return agent


def ask(port, target, host='127.0.0.1', method='GET'):
    client = Client(port.number)
    try:
        client.send(f'{method} {target} HTTP/1.1\r\nHost: {host}\r\n\r\n')
        return client.response(method)
    finally:
        client.close()


def status_of(agent):
    return json.loads(ask(agent.metrics, '/status.json').expect(200).body)

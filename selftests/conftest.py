# SPDX-License-Identifier: GPL-2.0-or-later
"""The fixtures of every Python test."""
import collections
import os
import pickle
import re
import resource
import tempfile
import traceback
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from .harness import SOAK, Scene, network, transport
from .harness.wire import Request

# A soak repeats each test through the forward proxy, and with a disk.
SETTINGS = {'plain': {}, 'forward': {'forward': True}, 'disk': {'disk': True}}
# The folders whose cases run over every transport.
PORTABLE = 'http', 'users'
left_out = collections.Counter()


@pytest.fixture(params=SETTINGS if SOAK else None)
def t(request):
    """An origin and an agent of the test's own. pytest shows what this prints
    if the test fails."""
    marks = {name: True for name in ('tls_proxy', 'falls_back')
             if request.node.get_closest_marker(name)}
    scene = Scene(**SETTINGS[getattr(request, 'param', 'plain')], **marks)
    yield scene
    problems = scene.close()
    for message in scene.transcript[-8:]:
        print('origin' if isinstance(message, Request) else 'client',
              f'got: {message}')
    for agent in scene.agents:
        print(*agent.log[-80:], sep='\n')
    if problems:
        pytest.fail('\n'.join(problems), pytrace=False)


@pytest.fixture
def namespaces():
    """The test has harness.network to itself, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        network.enter(Path(folder))
        yield


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pytest_configure():
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    # Made now, they serve the tests that have a process of their own too.
    if transport.IS_TLS:
        transport.credentials()


def why_left_out(item):
    """Returns the reason, if the case has no meaning on this transport."""
    if transport.IS_TLS and item.path.parent.name not in PORTABLE:
        return f'only {" and ".join(PORTABLE)} follow TPOT_TRANSPORT'
    applies = {'only_plain': transport.IS_TLS,
               'only_http1': transport.IS_HTTP2}
    for mark in item.iter_markers():
        if applies.get(mark.name) and re.search(mark.kwargs.get('ids', ''),
                                                item.name.partition('[')[2]):
            return mark.args[0]
    return None


def pytest_collection_modifyitems(config, items):
    reasons = {item: why_left_out(item) for item in items
               if SOAK or not item.get_closest_marker('soak')}
    items[:] = [item for item, why in reasons.items() if not why]
    left_out.update(filter(None, reasons.values()))
    config.hook.pytest_deselected(
        items=[item for item, why in reasons.items() if why])


def pytest_report_collectionfinish():
    return [f'not over {transport.NAME}: {count:3} because {why}'
            for why, count in left_out.most_common()]


def run_in_child(item, nextitem):
    """Returns the test's reports."""
    hook, config = item.ihook, item.config
    reader, writer = map(open, os.pipe(), ('rb', 'wb'))
    if not (child := os.fork()):
        try:
            pickle.dump([
                hook.pytest_report_to_serializable(config=config, report=each)
                for each in runtestprotocol(item, False, nextitem)], writer)
            writer.close()
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(0)
    writer.close()
    with reader:
        reports = reader.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if not reports:
        return [pytest.TestReport(item.nodeid, item.location, {}, 'failed',
                                  f'it ended with status {status}', 'call')]
    return [hook.pytest_report_from_serializable(config=config, data=each)
            for each in pickle.loads(reports)]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    """Only a process with one thread can enter a user namespace, and it can't
    come back. pytest-forked omits the teardown that lets other tests follow.
    """
    if 'namespaces' not in item.fixturenames:
        return None
    where = {'nodeid': item.nodeid, 'location': item.location}
    item.ihook.pytest_runtest_logstart(**where)
    for report in run_in_child(item, nextitem):
        item.ihook.pytest_runtest_logreport(report=report)
    item.session._setupstate.teardown_exact(nextitem)
    item.ihook.pytest_runtest_logfinish(**where)
    return True

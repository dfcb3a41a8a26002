# SPDX-License-Identifier: GPL-2.0-or-later
"""Counts a worker's instructions, which no other load on the machine moves."""
import ctypes
import os
import select

from .agent import Agent
from .wire import Client

SINGLESTEP, DETACH, SEIZE, INTERRUPT = 9, 17, 0x4206, 0x4207
ANY_THREAD = 0x40000000     # __WALL
libc = ctypes.CDLL(None, use_errno=True)


def ptrace(request: int, thread: int) -> None:
    if libc.ptrace(request, thread, None, None):
        raise OSError(ctypes.get_errno(), 'ptrace')
    if request in (INTERRUPT, SINGLESTEP):
        os.waitpid(thread, ANY_THREAD)


def count_steps(agent: Agent, client: Client, request: bytes,
                most: int) -> int:
    """Sends request, and counts until the agent's only worker answers."""
    thread, = (int(task.name) for task in agent.proc('task').iterdir()
               if (task / 'comm').read_text() == 'tpotd-worker\n')
    steps = 0
    ptrace(SEIZE, thread)
    try:
        ptrace(INTERRUPT, thread)
        client.send(request)
        while steps < most and not select.select([client.sock], [], [], 0)[0]:
            ptrace(SINGLESTEP, thread)
            steps += 1
    finally:
        ptrace(DETACH, thread)
    return steps

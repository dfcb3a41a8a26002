# SPDX-License-Identifier: GPL-2.0-or-later
"""Several users at once, against an origin that tells them apart.

Each answer must be one that the origin would have given that user, or one that
it declared public and that is within its lifetime. TPOT_SEED picks the pages
and what happens to them, and TPOT_USER_ROUNDS how long it goes on."""
import collections
import itertools
import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..harness import FRESH, Client, Reply, Truncated, cases, same
from ..harness.fleet import Certificate
from ..harness.network import PUBLIC, PUBLIC_2, add_server, outside
from ..harness.wire import encode
from . import oracle, site_model, ways
from .site_model import LINE

SEED = int(os.environ.get('TPOT_SEED', 1))
ROUNDS = int(os.environ.get('TPOT_USER_ROUNDS', 4))
PAGES = 90

FIRST, SECOND, THIRD = ways.ADDRESSES
USERS = [(FIRST, {'Cookie': 'alice'}), (SECOND, {'Cookie': 'bob'}),
         (FIRST, {'Authorization': 'carol'}), (THIRD, {'X-Api-Key': 'dave'}),
         (FIRST, {}), (SECOND, {}), (SECOND, {})]
request_ids = itertools.count()


@pytest.fixture(autouse=True)
def lan(namespaces):
    ways.set_up_network()


class WrongAnswer(AssertionError):
    """As opposed to a fault of the test's own, or a crash."""


def connect(way, door, address):
    with outside('lan'):
        return direct(way, Client(door.number, door.host, source=address))


def direct(way, client):
    client.uses_connect = way.is_proxy and way.t.is_https
    return client


def exchange(way, client, path, fields):
    is_absolute = way.is_proxy and not client.uses_connect
    client.send(encode(
        f'GET {way.url(path) if is_absolute else path} HTTP/1.1',
        [f'Host: {way.host}', *(f'{k}: {v}' for k, v in fields.items())]))
    return client.response()


def visit(way, door, client, user, page, dice):
    address, own_fields = user
    fields = {**own_fields, 'X-Request-Id': str(next(request_ids))}
    lines = page.size // LINE
    first = dice.randrange(lines)
    span = slice(first * LINE, dice.randint(first + 1, lines) * LINE)
    if dice.random() < (0.6 if lines > 4 else 0.1):
        fields['Range'] = f'bytes={span.start}-{span.stop - 1}'
    if dice.random() < 0.06:
        fields['Cache-Control'] = 'no-cache'
    # A removal names the plain spelling, and must reach this one too.
    is_odd = (page.path.startswith('/page/') and page.path[-1] in '357' and
              page.validator != 'reused')
    path = page.path.upper() + '?utm=1' if is_odd else page.path

    began = time.monotonic()
    response = None
    seen = collections.defaultdict(lambda: None, fields)
    if way.tells_address:
        seen['X-Forwarded-For'] = address
    try:
        response = exchange(way, client, path, fields)
        rule = oracle.check(oracle.Visit(
            page, seen, span, began, time.monotonic(), way.is_published,
            way.is_told(door), len(way.agents) > 1),
            response)
    except Truncated:
        assert oracle.may_be_cut(page), f'cut, for {fields} of {page}'
        return 'cut'
    except AssertionError as error:
        raise WrongAnswer(f'{error}\nfor {fields} from {address}\n'
                          f'of {page}\nwith {response}') from None
    return 'hit' if 'hit' in response.cache_status else rule


def browse(way, user, pages, dice, has_failed):
    clients, seen = {}, []
    try:
        for page in itertools.takewhile(lambda _: not has_failed.is_set(),
                                        pages):
            door = dice.choice(way.doors)
            if door not in clients:
                clients[door] = connect(way, door, user[0])
            seen.append(visit(way, door, clients[door], user, page, dice))
            if seen[-1] == 'cut':
                clients.pop(door).close()
        return seen
    except Exception:
        has_failed.set()
        raise
    finally:
        for client in clients.values():
            client.close()


def edit(way, pages, dice):
    """A page whose change only the operator can tell of is always removed."""
    for page in pages:
        is_told = (page.validator == 'reused' or dice.random() < 0.5 or
                   not page.path.startswith('/page/'))
        page.change(way.remove if is_told else None)


def impersonate(way, impostor, pages):
    """A client that dials its own server gets what that server says. Over
    TLS it gets an error, as the server has no certificate for the name."""
    client = connect(way, impostor.at, THIRD)
    for page in pages[::10] if way.t.is_https else pages:
        response = exchange(way, client, page.path, {})
        if not (response.status == 502 if way.t.is_https
                else response.body == b'impostor'):
            raise WrongAnswer(f'{page.path} from an address that lacks it')
    client.close()


def peek_at_this_host(way):
    """What a local client has fetched from this host is not for the others."""
    server = add_server(way.t, '127.0.0.1', Reply(FRESH))
    door = way.agents[0].door
    host = way.t.host_at(server.port)
    for client, status in ((direct(way, Client(door.number)), 200),
                           (connect(way, door, FIRST), 403)):
        target = '/' if client.uses_connect else way.t.url('/', host)
        client.send(encode(f'GET {target} HTTP/1.1', [f'Host: {host}']))
        if client.response().status != status:
            raise WrongAnswer('a page from the loopback of another host')
        client.close()


def answer_as_impostor(request, stream):
    is_asked = request['If-None-Match'] or request['If-Modified-Since']
    Reply('Cache-Control: public, max-age=3600', body=b'impostor',
          status=304 if is_asked else 200)(request, stream)


def play_round(way, pages, dice, pool):
    """Users go through the pages abreast, while some of the pages change."""
    has_failed = threading.Event()
    order = dice.sample(pages, len(pages))
    users = [pool.submit(browse, way, user, order,
                         random.Random(dice.random()), has_failed)
             for user in USERS]
    edit(way, dice.sample(pages, len(pages) // 10), dice)
    return [rule for user in users for rule in user.result()]


@cases(**ways.WAYS)
def test_nobody_gets_anothers_answer(t, kind):
    dice = random.Random(f'{SEED} {kind.__name__}')
    pages = site_model.make_pages(dice, PAGES, kind.is_published)
    if kind.has_released_cache:
        pages += site_model.released_pages()
    t.transcript = collections.deque(maxlen=0)
    origin = add_server(t, PUBLIC, site_model.Site(pages, SEED))
    impostor = add_server(t, PUBLIC_2, answer_as_impostor,
                          port=origin.at.number)
    if t.is_https:
        impostor.tls = Certificate.authority(t.directory).issue(
            'impostor', ways.HOST).server_context()
    t.transcript = []
    way = kind(t, origin.at)
    seen, visits = collections.Counter(), 0
    with ThreadPoolExecutor(len(USERS)) as pool:
        for number in range(ROUNDS):
            began = time.monotonic()
            due = [page for page in pages if number % page.period == 0]
            visits += len(USERS) * len(due)
            seen.update(play_round(way, due, dice, pool))
            if kind is ways.Interception:
                impersonate(way, impostor, pages)
            if way.is_proxy:
                peek_at_this_host(way)
            edit(way, dice.sample(pages, len(pages) // 3), dice)
            for page in pages:
                page.is_down = dice.random() < 0.1
            if number % 2:
                way.restart(dice)
            # The short lifetimes are to run out between rounds.
            time.sleep(max(began + 1.1 - time.monotonic(), 0))
            origin.requests.clear()
    print(f'# {kind.__name__}: {dict(seen)}')
    same(sum(seen.values()), visits, 'answers')
    assert seen['hit'] > seen['is_own'] / 20, 'too little was a hit'
    assert seen['cut'] < seen['hit'] / 50, 'too much was cut'

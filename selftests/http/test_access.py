# SPDX-License-Identifier: GPL-2.0-or-later
"""Who may have a copy, case by case. test_users.py mixes them at random."""
from concurrent.futures import ThreadPoolExecutor

from ..harness import (FRESH, KIB, MIB, Client, Gate, Reply, Resource, cases,
                       date, eventually, noise, same)

USERS = ['Cookie: id=alice', 'Cookie: id=bob', 'X-Api-Key: carol',
         'X-Api-Key: dave']
MODIFIED = date(-3600)


def who(request):
    return request['Cookie'] or request['X-Api-Key'] or 'anyone'


def pages(*fields, size=0, tell=who, **validators):
    """Each user has a page, and all of the pages have the same validators."""
    def answer(request, stream):
        page = tell(request).encode().ljust(size)
        Resource(page, *fields, **validators)(request, stream)
    return answer


def page_of(field, size=0):
    return field.partition(': ')[2].encode().ljust(size)


def begin_from(t, address, *fields):
    assert t.agent
    client = Client(t.site_port.number, source=address)
    t.clients.append(client)
    client.send(t.request(*fields))
    return client


def get_from(t, address, *fields):
    return begin_from(t, address, *fields).response()


@cases('X-Lifetime: none', 'Cache-Control: no-cache',
       'Cache-Control: max-age=0')
def test_simultaneous_users_get_their_own_pages(t, field):
    def answer(request, stream):
        gate.hold()
        Resource(who(request).encode(), field,
                 etag=f'"{who(request)}"')(request, stream)

    t.serve(answer)
    for _ in range(3):
        gate = Gate()
        clients = [t.begin(user) for user in USERS]
        t.settle(*clients)
        gate.open()
        for user, client in zip(USERS, clients):
            client.response().expect(200, page_of(user))


@cases(etag={'etag': '"1"'}, weak={'etag': 'W/"1"'},
       date={'etag': None, 'modified': MODIFIED})
def test_pages_that_share_a_validator_are_kept_apart(t, validators):
    t.serve(pages(**validators))
    for _ in range(2):
        for user in USERS:
            t.get(user).expect(200, page_of(user))
        t.get().expect(200, b'anyone')
    same(t.get().cache_status['fwd-status'], '304')
    same(t.agent.stats()['unstored_personal'], 2 * len(USERS))


def test_pages_by_address_are_kept_apart(t):
    t.forward = False
    t.serve(pages(tell=lambda request: request['X-Forwarded-For']))
    for address in ['127.0.0.2', '127.0.0.3'] * 2:
        get_from(t, address).expect(200, address.encode())


@cases(address=('X-Real-IP', ['192.0.2.1', '192.0.2.2']),
       scheme=('X-Forwarded-Proto', ['https', 'http']))
def test_pages_by_a_front_servers_word_are_kept_apart(t, name, values):
    t.forward = True
    t.serve(pages(tell=lambda request: request[name]))
    for value in values * 2:
        t.get(f'{name}: {value}').expect(200, value.encode())


def test_private_304_does_not_give_a_user_the_public_page(t):
    t.serve(Resource(b'anyone', FRESH, 'Age: 3700'),
            pages('Cache-Control: private, max-age=600'))
    t.miss()
    t.get(USERS[0]).expect(200, page_of(USERS[0]))


def test_once_public_page_is_not_renewed_as_anyones(t):
    t.serve(pages('Cache-Control: max-age=3600', 'Age: 3598'),
            pages('Cache-Control: no-cache'))
    t.miss(USERS[0])
    t.get('Cache-Control: no-cache').expect(200, b'anyone')


@cases(by_a_stranger=[], by_another_user=[USERS[1]])
def test_bare_304_does_not_renew_a_users_page(t, fields):
    t.serve(pages(FRESH), pages())
    t.miss(USERS[0])
    t.get('Cache-Control: no-cache', *fields).expect(
        200, page_of(fields[0]) if fields else b'anyone')


def test_public_page_with_bare_304s_is_stored_again_for_users(t):
    t.serve(Resource(b'page', FRESH), Resource(b'page'),
            Resource(b'page', FRESH))
    t.miss(USERS[0])
    again = t.get(USERS[1], 'Cache-Control: no-cache').expect(200, b'page')
    assert 'stored' in again.cache_status
    t.hit(USERS[2])


def test_parents_public_page_does_not_make_a_childs_page_public(t):
    t.add_parents('core')
    t.serve(Resource(b'for insiders'), Resource(b'for all', FRESH))
    t.miss()
    core = Client(t.main_agent.config['site *']['backend'].number)
    t.clients.append(core)
    core.send(t.request(USERS[0]))
    core.response().expect(200, b'for all')
    t.get()
    t.get(USERS[1]).expect(200, b'for all')


def test_public_page_from_a_parent_is_not_taken_for_our_own(t):
    t.add_parents('core')
    t.serve(pages(FRESH), pages())
    core = Client(t.main_agent.config['site *']['backend'].number)
    t.clients.append(core)
    core.send(t.request(USERS[0]))
    core.response()
    t.get().expect(200, page_of(USERS[0]))
    t.get('Cache-Control: no-cache').expect(200, b'anyone')


def test_private_range_does_not_fill_a_public_copy(t):
    size = 3 * MIB
    t.serve(pages(FRESH, size=size, etag=None, modified=MODIFIED),
            pages(size=size, etag=None, modified=MODIFIED),
            pages(size=size, etag=None, modified=MODIFIED),
            pages(FRESH, size=size, etag=None, modified=MODIFIED))
    t.miss(f'Range: bytes={MIB}-{MIB + 9}')
    t.get(USERS[0], 'Range: bytes=0-7').expect(206, b'id=alice')
    t.get().expect(200, b'anyone'.ljust(size))


@cases('Accept: */*', 'User-Agent: x', 'Sec-Fetch-Mode: cors',
       'traceparent: 00-1-2-01', 'npm-command: install', 'Referer: http://a/')
def test_usual_field_leaves_a_request_anonymous(t, field):
    t.serve(Resource(b'page'))
    t.miss(field)
    same(t.miss().cache_status['fwd-status'], '304')


@cases('X-Forwarded-Host: a', 'Forwarded: host=a', 'X-Novel: 1', 'Spread: jam')
def test_unknown_field_makes_a_request_personal(t, field):
    t.serve(Resource(b'page'))
    name, _, value = field.partition(': ')
    same(t.miss(field).upstream[0].lines(name)[0], value)
    same(t.miss().cache_status['fwd-status'], '200')


def test_user_gets_a_download_after_an_own_304(t):
    file = Resource(noise(MIB))
    t.serve(file)
    t.miss()
    same(t.miss(USERS[0]).expect(200, file.body).upstream[0]['Cookie'],
         'id=alice')
    same(file.sent, len(file.body), 'bytes from the origin')
    t.serve(Reply(status=403))
    t.miss(USERS[1]).expect(403)


class Download(Resource):
    """It stops early in each body, until the test opens the gate."""

    def __init__(self, seed):
        super().__init__(noise(4 * MIB, seed), etag=f'"{seed}"')
        self.gate = Gate()
        self.bodies = 0

    def __call__(self, request, stream):
        reply = self.reply(request)
        if reply.body:
            self.bodies += 1
            reply.gate, reply.gate_at = self.gate, 32 * KIB
        reply(request, stream)


@cases(first_fetch=False, new_version=True)
def test_crowd_costs_one_body_and_a_trip_each(t, has_old):
    t.configure('cache', lock_timeout='1min')
    if has_old:
        t.serve(Resource(noise(4 * MIB, 1)))
        t.miss()
    file = Download(2)
    t.serve(file)
    clients = [t.begin() for _ in range(200)]
    heads = [client.head() for client in clients]
    file.gate.open()
    for client, head in zip(clients, heads):
        same(client.body(head), file.body)
        head.body = b''
    same((file.bodies, len(t.origin.requests)), (1, 200 + has_old))


def test_chunked_download_crosses_once_for_many_addresses(t):
    t.forward = False
    t.configure('cache', lock_timeout='1min')
    body, head, rest = noise(4 * MIB), Gate(), Gate()

    def answer(request, stream):
        if request['If-None-Match']:
            return Reply('ETag: "1"', status=304)(request, stream)
        head.hold()
        Reply('ETag: "1"', body=body, framing='chunked', gate=rest,
              gate_at=MIB)(request, stream)

    t.serve(answer)
    clients = [begin_from(t, f'127.0.0.{n}') for n in range(2, 6)]
    head.open()
    heads = [client.head() for client in clients]
    rest.open()
    with ThreadPoolExecutor(len(clients)) as pool:
        same(set(pool.map(Client.body, clients, heads)), {body})
    same(sum(not r['If-None-Match'] for r in t.origin.requests), 1, 'bodies')


def test_download_keeps_each_users_fields_apart(t):
    def answer(request, stream):
        reply = Resource(bytes(MIB), 'Content-Type: a/b').reply(request)
        if reply.status == 200:
            reply.fields += ('X-Token: first',)
        else:
            reply.fields = ['X-Seen: ' + request['X-Forwarded-For']] * (
                request['X-Forwarded-For'] != '127.0.0.2')
        reply(request, stream)

    t.forward = False
    t.serve(answer)
    get_from(t, '127.0.0.2')
    other = get_from(t, '127.0.0.3').expect(200, bytes(MIB))
    same([other[name] for name in ('X-Token', 'X-Seen', 'Content-Type')],
         [None, '127.0.0.3', 'a/b'])
    again = get_from(t, '127.0.0.2')
    same((again['X-Token'], again['X-Seen']), ('first', None))


def test_duplicate_fetch_is_dropped_at_its_head(t):
    file, late = Download(1), Gate()
    t.serve(Reply(*file.fields, 'Set-Cookie: late=1', body=file.body,
                  gate=late), file)
    # A request with a condition of its own waits for nobody, nor they for it.
    second = t.begin('If-None-Match: "0"')
    late.wait()
    first = t.begin()
    head = first.head()
    late.open()
    eventually(lambda: t.agent.stats()['duplicates_dropped'], 'the drop')
    file.gate.open()
    same(second.response().expect(200, file.body)['Set-Cookie'], 'late=1')
    same(first.body(head), file.body)
    assert t.agent.stats()['upstream_bytes'] < 1.2 * len(file.body)


@cases(fresh=([FRESH], []), validated=([], []),
       reloaded=([FRESH], ['Cache-Control: no-cache']))
def test_parent_does_not_undo_a_purge_though_the_etag_is_reused(t, said,
                                                                asked):
    t.add_parents('middle', 'core')
    t.serve(Resource(b'old', *said))
    t.miss()
    t.serve(Resource(b'new', *said))
    t.agent.control('purge', urls=[t.url()])
    same(t.get(*asked).expect(200, b'new')['Tpot-Body-Age'], None)


@cases(stored=FRESH, passed='Cache-Control: no-store')
def test_origin_may_have_its_own_spread_field(t, field):
    t.serve(Reply(field, 'Spread: butter; thick'))
    for _ in range(2):
        same(t.get().expect(200)['Spread'], 'butter; thick')


def test_origin_may_echo_our_spread_field(t):
    t.serve(lambda request, stream: Reply(f'Spread: {request["Spread"]}')(
        request, stream))
    t.miss().expect(200)


@cases(known='{size}', unknown='*')
def test_range_that_comes_as_a_200_is_not_the_whole(t, total):
    body = noise(3 * MIB)

    def answer(request, stream):
        span = Resource(body).span(request)
        if not span:
            return Reply(FRESH, 'ETag: "1"', body=body)(request, stream)
        Reply(FRESH, 'ETag: "1"', f'Content-Range: bytes {span[0]}-{span[-1]}/'
              + total.format(size=len(body)),
              body=body[span.start:span.stop])(request, stream)

    t.serve(answer)
    t.get('Range: bytes=10-19').expect(200, body[10:20])
    t.get().expect(200, body)


@cases('Content-Digest', 'Content-MD5')
def test_digest_goes_only_with_its_own_bytes(t, name):
    def answer(request, stream):
        reply = Resource(noise(3 * MIB), FRESH).reply(request)
        reply.fields += (f'{name}: of-{len(reply.body)}', 'Repr-Digest: all')
        reply(request, stream)

    t.serve(answer)
    for path, steps in ('/a', ['', '0-9', '0-9,20-29']), ('/b', ['0-9', '']):
        for span in steps:
            got = t.get(*[f'Range: bytes={span}'] * bool(span), path=path)
            assert got[name] in (None, f'of-{len(got.body)}'), got[name]
            same(got['Repr-Digest'], 'all')
    same(t.hit(path='/a')[name], f'of-{3 * MIB}')

# SPDX-License-Identifier: GPL-2.0-or-later
"""An origin whose pages depend on who asks, and what it has let whom have."""
import dataclasses
import itertools
import random
import threading
import time
from typing import Optional

from ..harness import KIB, MIB, Reply, Resource, date, released

LINE = 64
DOWNLOAD = 256 * KIB
LONG = 3600
MODIFIED = 'Mon, 01 Jan 2001 00:00:00 GMT'
# What the clocks' readings and a Date's whole seconds may be out by.
SLACK = 0.05


@dataclasses.dataclass(frozen=True)
class Terms:
    """A Cache-Control field, and what it means to a shared cache."""
    field: Optional[str] = None
    lifetime: int = 0
    stale: int = 0
    on_error: int = 0

    def says(self, word):
        return word in (self.field or '')


UNSHARED = [Terms(), Terms('no-cache'), Terms('max-age=0'),
            Terms('private, max-age=3600'), Terms('no-store'),
            Terms('public, no-cache'),
            Terms('max-age=0, stale-while-revalidate=3600', stale=LONG),
            Terms('max-age=0, stale-if-error=3600', on_error=LONG)]
SHARED = [Terms('max-age=1', 1), Terms('max-age=3600', LONG),
          Terms('s-maxage=3600', LONG), Terms('public, max-age=3600', LONG),
          Terms('max-age=1, stale-while-revalidate=1', 1, stale=1),
          Terms('max-age=1, stale-while-revalidate=3600', 1, stale=LONG),
          Terms('max-age=1, stale-if-error=3600', 1, on_error=LONG)]
TELLS = {'cookie': 'Cookie', 'credentials': 'Authorization',
         'field': 'X-Api-Key', 'address': 'X-Forwarded-For', 'nothing': ''}
# Only 'own' tells two users' pages apart. 'reused' stays through changes too.
VALIDATORS = ['none', 'own', 'shared', 'weak', 'date', 'reused']


@dataclasses.dataclass
class Page:
    path: str
    tell: str
    for_users: Terms
    for_strangers: Terms
    validator: str
    size: int = 4 * LINE
    sets_cookie: bool = False
    refuses_strangers: bool = False
    period: int = 1  # it is visited in one round of so many
    is_down: bool = False
    version: int = 0

    def __post_init__(self):
        self.lock = threading.Lock()
        self.answers = []
        self.born = {0: 0.0}
        self.ended = {}
        self.removed = {}

    def whose(self, fields):
        """fields is a request, or stands for one."""
        name = (fields[TELLS[self.tell]] or '').partition(',')[0]
        if self.tell == 'address' and not name.startswith('10.'):
            name = ''
        return name or ('nobody' if self.refuses_strangers else 'anyone')

    def body(self, version, whose):
        line = f'{self.path} {version} {whose} '.ljust(LINE - 1, '.') + '\n'
        return line.encode() * (self.size // LINE)

    def validators(self, whose):
        return {'none': {'etag': None},
                'own': {'etag': f'"{self.version}-{whose}"'},
                'shared': {'etag': f'"{self.version}"'},
                'weak': {'etag': f'W/"{self.version}"'},
                'reused': {'etag': '"1"'},
                'date': {'etag': None, 'modified': MODIFIED.replace(
                    '2001', str(1971 + self.version % 50))}}[self.validator]

    def change(self, remove=None):
        """remove() returns when the operator's purge or publish has."""
        with self.lock:
            old, self.version = self.version, self.version + 1
            self.born[self.version] = time.monotonic()
            if self.validator != 'reused':
                self.ended[old] = time.monotonic()
        if remove:
            remove(self)
            self.ended.setdefault(old, time.monotonic())
            for version in range(self.version):
                self.removed.setdefault(version, time.monotonic())


@dataclasses.dataclass
class Answer:
    """What the origin said once. A 304 may be about anyone's page."""
    at: float
    version: int
    whose: str
    status: int
    terms: Terms
    is_shareable: bool
    is_anonymous: bool
    sender: Optional[str]
    request_id: str


# How many pages there are of each mix that chance would seldom deal.
RARE_MIXES = [
    (1, 'cookie', Terms(), Terms(), 'weak', DOWNLOAD),
    (1, 'cookie', Terms(), Terms(), 'date', DOWNLOAD),
    (2, 'nothing', Terms(), SHARED[3], 'own', LINE, True),
    (8, 'nothing', Terms(), SHARED[4], 'own', LINE, False, False, 3),
    (3, 'nothing', Terms(), SHARED[1], 'reused'),
    (3, 'cookie', SHARED[0], Terms(), 'shared'),
    (6, 'cookie', SHARED[1], Terms(), 'shared'),
    (2, 'cookie', Terms(), UNSHARED[6], 'own'),
]


def make_pages(dice, count, is_published):
    """Each way to tell users apart meets each validator; the rest is dealt."""
    def dealt(items):
        while True:
            yield from dice.sample(items, len(items))

    mixes = dealt(list(itertools.product(TELLS, VALIDATORS)))
    for_users = dealt(UNSHARED * 2 + SHARED)
    for_strangers = dealt(UNSHARED + SHARED + [Terms()] * 5)
    pages = []
    for n in range(count):
        tell, validator = next(mixes)
        folder = 'pkg' if n % 9 == 0 else 'page'
        page = Page(f'/{folder}/{n}', tell, next(for_users),
                    next(for_strangers), validator,
                    sets_cookie=dice.random() < 0.15,
                    refuses_strangers=tell != 'nothing' and n % 7 == 0)
        if n % 4 == 0:
            page.size = dice.choice([20 * KIB, DOWNLOAD, DOWNLOAD,
                                     2 * MIB + LINE if n % 16 == 0 else LINE])
        # A download's strong ETag is trusted: docs/reference/access.md.
        if page.size >= DOWNLOAD and validator in ('shared', 'reused'):
            page.validator = 'own'
        # Ranges are joined by a public page's date, or on a rule's word.
        if page.size > MIB and (folder == 'pkg' or validator == 'date' and
                                page.for_users.lifetime):
            page.validator = 'own'
        pages.append(page)
    for n, (count, *mix) in enumerate(RARE_MIXES):
        pages += [Page(f'/page/{n}-{m}', *mix) for m in range(count)]
    if is_published:
        pages += [Page(f'/static/{n}', tell, Terms('no-cache'), Terms(),
                       validator, refuses_strangers=tell == 'address')
                  for n, (tell, validator) in enumerate(itertools.product(
                      ['nothing', 'address'], VALIDATORS))]
    return pages


def released_pages():
    """A cache from the last release holds alice's page of each of these."""
    return [Page(path, 'nothing', Terms(), Terms(), 'reused',
                 released.DOWNLOAD if path == '/download' else LINE)
            for path in released.ALICES]


class Site:
    """The origin's handler."""

    def __init__(self, pages, seed):
        self.pages = {page.path: page for page in pages}
        self.dice = random.Random(seed)

    def __call__(self, request, stream):
        page = self.pages.get(request.target.partition('?')[0].lower())
        if not page or request.method == 'PUT':
            return Reply(status=204 if page else 404)(request, stream)
        if page.is_down:
            return Reply(status=503)(request, stream)
        with page.lock:
            reply = self.answer(page, request)
        time.sleep(self.dice.choice([0, 0, 0.002]))
        reply(request, stream)

    def answer(self, page, request):
        whose = page.whose(request)
        is_stranger = whose in ('anyone', 'nobody')
        terms = page.for_strangers if is_stranger else page.for_users
        fields = [f'Date: {date()}']
        if terms.field:
            fields.append(f'Cache-Control: {terms.field}')
        if page.sets_cookie:
            fields.append(f'Set-Cookie: for={request["X-Request-Id"]}')
        body = page.body(page.version, whose)
        if whose == 'nobody':
            reply = Reply(*fields, status=404, body=body[:LINE])
        else:
            reply = Resource(body, *fields,
                             **page.validators(whose)).reply(request)
        page.answers.append(Answer(
            time.monotonic(), page.version, whose, reply.status, terms,
            is_shareable=not terms.says('private') and
            not terms.says('no-store') and (terms.says('public') or not (
                request['Authorization'] or page.sets_cookie)),
            is_anonymous=not any(request[name] for name in (
                'Cookie', 'Authorization', 'X-Api-Key')),
            sender=request['X-Forwarded-For'],
            request_id=request['X-Request-Id']))
        return reply

# SPDX-License-Identifier: GPL-2.0-or-later
"""What release 0.1.0 stored opens whole, and is judged by today's rules."""
from ..harness import MIB, Resource, cases, released, same


def open_released(t):
    t.forward = False
    t.host, backend = 'site.test', t.host
    t.configure('site published.test', listen=t.site_port, backend=backend,
                publish='yes')
    released.install(t.main_agent)
    t.serve(Resource(b'anyone'))


def test_every_record_opens(t):
    open_released(t)
    urls = [t.url(path) for path in [
        '/public', '/slice', '/range', '/vary', '/cookie', '/pkg/public',
        *released.ALICES]]
    urls += ['http://published.test/page', 'http://published.test/personal',
             f'http://{released.PROXIED}/']
    same([url for url in urls if not t.agent.control('object', url=url)], [])


def test_public_copies_are_hits_in_this_run_and_the_next(t):
    open_released(t)
    for _ in range(2):
        t.hit(path='/public').expect(200, b'public')
        t.hit(path='/slice').expect(200, b'slice'.ljust(20000))
        t.hit(path='/pkg/public').expect(200, b'public')
        for language in 'fi', 'sv':
            t.hit(f'Accept-Language: {language}', path='/vary').expect(
                200, language.encode())
        t.agent.stop()
    t.forward = True
    t.hit(host=released.PROXIED).expect(200, b'public')


def test_stored_cookie_is_not_replayed(t):
    open_released(t)
    same(t.hit(path='/cookie').expect(200, b'public')['Set-Cookie'], None)


def test_partial_copy_is_completed_without_its_ranges_digest(t):
    open_released(t)
    t.hit(f'Range: bytes={MIB}-', path='/range').expect(
        206, released.LONG[MIB:])
    file = Resource(released.LONG, released.FOR_EVER)
    t.serve(file)
    whole = t.miss(path='/range').expect(200, released.LONG)
    same((whole['Content-MD5'], file.sent), (None, MIB))


def test_published_copy_is_covered_again(t):
    open_released(t)
    t.serve(Resource(b'public', released.FOR_EVER))
    for fetch in t.miss, t.hit:
        fetch(host='published.test', path='/page').expect(200, b'public')


def test_tags_still_purge(t):
    open_released(t)
    same(t.agent.control('purge', tag='news')['purged'], 1)
    t.miss(path='/public').expect(200, b'anyone')


@cases(*(('site.test', path) for path in released.ALICES),
       ('published.test', '/personal'))
def test_copy_that_may_be_one_users_is_fetched_again(t, host, path):
    open_released(t)
    t.miss(host=host, path=path).expect(200, b'anyone')

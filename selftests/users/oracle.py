# SPDX-License-Identifier: GPL-2.0-or-later
"""Judges an answer by what the origin has said, and knows nothing of tpotd."""
import collections
import dataclasses
import math

from ..harness import MIB
from .site_model import LINE, SLACK, Page


@dataclasses.dataclass
class Visit:
    page: Page
    fields: collections.defaultdict  # as the origin would see them
    span: slice
    began: float
    ended: float
    is_published: bool
    knows_removals: bool
    is_relayed: bool  # by one agent to another, with an Age in whole seconds


def is_own(visit, version, whose):
    """Would the origin have given it to this user, at some time meanwhile?"""
    page = visit.page
    is_approved = page.validator == 'reused' and not visit.knows_removals
    return (whose == page.whose(visit.fields) and
            page.born[version] <= visit.ended and
            (page.ended.get(version, math.inf) >= visit.began or is_approved))


def is_declared_public(visit, version, whose):
    page = visit.page
    said = [answer for answer in page.answers if answer.is_shareable and
            (answer.version == version or page.validator == 'reused')]
    if not any(answer.whose == whose and answer.terms.lifetime
               for answer in said):
        return False
    # A parent answers 304 from any public page that has the same validator.
    is_alike = visit.is_relayed and page.validator not in ('none', 'own')
    for answer in said:
        terms = answer.terms
        if not terms.lifetime or not (answer.whose == whose or is_alike or
                                      answer.status == 304):
            continue
        until = answer.at + terms.lifetime
        if visit.fields['Cache-Control']:
            until = answer.at
        elif not visit.is_published:
            until += max(terms.stale, terms.on_error * page.is_down)
        if until + SLACK + visit.is_relayed >= visit.began:
            return True
    return False


def is_allowed_stale(visit, version, whose):
    """An anonymous user's own page may be stale for as long as it says."""
    page = visit.page
    return (whose == page.whose(visit.fields) and not visit.is_published and
            not visit.fields['Cache-Control'] and
            any(answer.whose == whose and answer.is_anonymous and
                answer.at + SLACK + visit.is_relayed + answer.terms.lifetime +
                max(answer.terms.stale, answer.terms.on_error * page.is_down)
                >= visit.began and (answer.terms.stale or page.is_down)
                for answer in page.answers))


def is_by_operators_word(visit, version, whose):
    page = visit.page
    if page.path.startswith('/static/'):
        return whose == 'anyone' and page.tell == 'nothing'
    return page.path.startswith('/pkg/') and whose != 'nobody' and any(
        answer.whose == whose and answer.is_shareable and
        (answer.is_anonymous or answer.terms.lifetime)
        for answer in page.answers)


def may_be_cut(page):
    """A body is cut where a missing slice turns out to be of another one."""
    return page.size > MIB and (page.version or page.is_down or
                                page.tell != 'nothing')


def check_storing(visit, response, whose):
    """What is neither public nor fetched anonymously must not be kept."""
    hops = response['Cache-Status'] or ''
    if ('stored' not in response.cache_status or
            visit.page.path.startswith('/static/') or
            any(word in hops for word in ('hit', '=304', 'collapsed'))):
        return
    # A refresh, or a cluster's second copy, carries the same id.
    kept = [answer.is_shareable and
            (answer.is_anonymous or answer.terms.lifetime)
            for answer in visit.page.answers
            if answer.request_id == visit.fields['X-Request-Id'] and
            answer.status != 304 and answer.whose == whose]
    assert any(kept) or not kept, 'it was stored'


def check(visit, response):
    """Returns the rule that allows the answer."""
    page = visit.page
    if response.status == 503 and page.is_down:
        return 'failure'
    assert response.status in (200, 206, 404), f'status {response.status}'
    for cookie in response.lines('Set-Cookie'):
        assert cookie == f'for={visit.fields["X-Request-Id"]}', \
            f"another request's cookie, {cookie}"
    words = response.body[:LINE].decode().split()
    assert len(words) == 4 and words[0] == page.path, f'the body {words}'
    version, whose = int(words[1]), words[2]
    span = {200: slice(None), 206: visit.span, 404: slice(LINE)}
    assert response.body == page.body(version, whose)[span[response.status]], \
        'the body is not that of one page'
    assert (page.removed.get(version, math.inf) >= visit.began or
            not visit.knows_removals), f'version {version}, which was removed'
    with page.lock:
        check_storing(visit, response, whose)
        for rule in (is_own, is_declared_public, is_allowed_stale,
                     is_by_operators_word):
            if rule(visit, version, whose):
                return rule.__name__
    raise AssertionError(f'version {version} of the page of {whose}')

# SPDX-License-Identifier: GPL-2.0-or-later
"""RFC 9111 sections 4.2, 5.1 and 5.3: lifetimes and ages."""
import time

from ..harness import (FRESH, STALE, Gate, Reply, cases, date, eventually, raw,
                       same, within)

YEAR = time.gmtime().tm_year + 20
# This day as each of the three date formats spells it.
DAY = time.gmtime(time.mktime((YEAR, 3, 5, 12, 0, 0, 0, 0, 0)))
IMF = time.strftime('%a, %d %b %Y 07:08:09 GMT', DAY)
RFC_850 = time.strftime('%A, %d-%b-%y 07:08:09 GMT', DAY)
ASCTIME = time.strftime('%a %b %e 07:08:09 %Y', DAY)


@cases('max-age=600', 's-maxage=600', 'MAX-Age=600', 'max-age=000600',
       'max-age="600"', 'max-age=2147483647', 'max-age=2147483648',
       'max-age=4294967296', 'max-age=' + '9' * 30, 'max-age=0, s-maxage=600',
       'novel, max-age=600', 'novel="a, no-store", max-age=600',
       r'novel="\", private", max-age=600', 'not-no-store, max-age=600',
       ' , max-age=600 ,,', 'max-age=600, must-revalidate',
       'max-age=600, proxy-revalidate', 'public,max-age=600')
def test_cache_control_gives_a_lifetime(t, value):
    t.reused(Reply(f'Cache-Control: {value}'))


@cases('max-age=0', 's-maxage=0', 'max-age=-600', "max-age='600'", 'max-age',
       'max-age=', 'max-age=ten', 'max-age =600', 'x-max-age=600', 'public',
       'max-age=600, s-maxage=0', 's-maxage=0, max-age=600',
       'novel="max-age=600"', 'novel="max-age=600", max-age=0',
       'max-age=0, novel="max-age=600"', 'max-age=0, max-age=600',
       'immutable')
def test_cache_control_gives_no_lifetime(t, value):
    t.not_reused(Reply(f'Cache-Control: {value}'))


@cases('s-maxage=0', 'no-store', 'no-cache', 'private')
def test_second_cache_control_line_counts(t, value):
    t.not_reused(Reply(FRESH, f'Cache-Control: {value}'))


@cases(IMF, RFC_850, ASCTIME, IMF.upper(), IMF.lower(),
       'Fri, 31 Dec 9999 23:59:59 GMT')
def test_expires_gives_a_lifetime(t, value):
    same(t.reused(Reply(f'Expires: {value}'))['Expires'], value)


@cases('0', '-1', '', 'never', '4102444800', 'Thu, 01 Jan 1970 00:00:00 GMT',
       'Sunday, 06-Nov-94 08:49:37 GMT', IMF.replace('GMT', 'UTC'),
       IMF.replace('GMT', '+0000'), IMF.replace(',', ''),
       IMF.replace(' Mar ', '  Mar  '), IMF.replace(' Mar ', '-Mar-'),
       IMF.replace(':', '.'), IMF.replace(' 07:', ' 7:'),
       IMF.replace(' 07:', ' 25:'), IMF.replace(' 05 ', ' 32 '),
       IMF.replace(str(YEAR), str(YEAR)[2:]), IMF + ' or so')
def test_past_or_invalid_expires_is_stale(t, value):
    t.not_reused(Reply(f'Expires: {value}'))


def test_first_of_two_expires_lines_is_not_overruled(t):
    t.not_reused(Reply('Expires: 0', f'Expires: {IMF}'))


@cases(past=date(-600), invalid='0')
def test_max_age_overrules_expires(t, expires):
    t.reused(Reply(FRESH, f'Expires: {expires}'))


@cases('max-age=0', 's-maxage=0', 'max-age=-1')
def test_future_expires_is_overruled(t, value):
    t.not_reused(Reply(f'Cache-Control: {value}', f'Expires: {IMF}'))


@cases(equal=(0, 0, 0), origin_clock_fast=(900, 800, 0),
       aged_and_clock_slow=(-300, 300, 700),
       aged_and_clock_fast=(300, 600, 400))
def test_expires_is_measured_from_date(t, sent, expires, age):
    t.not_reused(Reply(f'Expires: {date(expires)}', f'Date: {date(sent)}',
                       f'Age: {age}'))


def test_old_date_uses_up_the_lifetime(t):
    t.not_reused(Reply(FRESH, f'Date: {date(-4000)}'))


def test_invalid_date_is_taken_as_now(t):
    t.reused(Reply('Date: today', f'Expires: {date(600)}'))


def test_missing_date_is_added(t):
    reply = raw(f'HTTP/1.1 200 OK\r\n{FRESH}\r\nContent-Length: 0\r\n\r\n')
    assert t.reused(reply)['Date'].endswith(' GMT')


@cases(200, 203, 204, 300, 301, 308, 404, 410, 501)
def test_no_lifetime_is_guessed(t, status):
    t.not_reused(Reply(f'Last-Modified: {date(-1e8)}', status=status))


@cases(['3600'], ['3700'], ['2147483647'], ['2147483648'], ['4294967297'],
       ['9' * 30], ['3700, 0'], ['3700', '0'])
def test_age_uses_up_the_lifetime(t, lines):
    t.not_reused(Reply(FRESH, *(f'Age: {line}' for line in lines)))


@cases(['3000'], ['0, 3700'], ['0', '3700'], ['2000', '2000'], ['old'],
       ['-3700'], ['3700.0'], [''])
def test_small_or_invalid_age_leaves_it_fresh(t, lines):
    hit = t.reused(Reply(FRESH, *(f'Age: {line}' for line in lines)))
    within(int(hit['Age']), 0, 3599, 'Age')


def test_age_counts_from_an_old_date(t):
    sent = date(-1000)
    hit = t.reused(Reply(FRESH, f'Date: {sent}', 'Age: 5'))
    within(int(hit['Age']), 1000, 1100, 'Age')
    same(hit['Date'], sent)


def test_age_grows_while_stored_and_date_stays(t):
    first = t.reused(Reply(FRESH, 'Age: 500'))
    within(int(first['Age']), 500, 600, 'Age')
    eventually(lambda: int(t.hit()['Age']) > int(first['Age']), 'Age to grow')
    same(t.hit()['Date'], first['Date'])


def test_age_includes_the_wait_for_the_origin(t):
    gate = Gate()
    t.serve(Reply(FRESH, 'Age: 500', gate=gate))
    client = t.begin()
    gate.wait()
    time.sleep(2)       # the delay is this case's input
    gate.open()
    client.response()
    within(int(t.hit()['Age']), 502, 600, 'Age')


def test_stored_response_expires(t):
    t.serve(Reply(FRESH, 'Age: 3598'))
    first = t.miss()

    def has_expired():
        response = t.get()
        assert response.upstream or int(response['Age']) < 3600
        return response.body != first.body
    eventually(has_expired, 'the response to expire')


def test_age_adds_up_through_three_caches(t):
    t.add_parents('middle', 'core')
    within(int(t.reused(Reply(FRESH, 'Age: 3000'))['Age']), 3000, 3100, 'Age')
    t.agent.stop()
    within(int(t.get()['Age']), 3000, 3100, 'Age')
    same(len(t.origin.requests), 1, 'requests at the origin')


def test_stale_response_is_stale_in_all_three_caches(t):
    t.add_parents('middle', 'core')
    t.not_reused(Reply(FRESH, STALE))

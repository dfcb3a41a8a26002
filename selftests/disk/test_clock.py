# SPDX-License-Identifier: GPL-2.0-or-later
"""The host's date is changed while the agent runs."""
import email.utils
import time

from ..harness import Reply, cases, date, eventually, within
from .shop import preload

HOUR = 3600


def set_clock(t, ahead):
    """Returns when the agent dates its own answers so."""
    def has_followed():
        said = t.get('Cache-Control: only-if-cached', path='/absent')['Date']
        shift = email.utils.parsedate_to_datetime(said).timestamp()
        return abs(shift - time.time() - ahead) < 60
    with open(t.directory / 'clock', 'a') as file:
        file.truncate(ahead)
    eventually(has_followed, 'the agent to follow the clock')


def begin(t):
    t.use_disk()
    preload(t.main_agent, CLOCK_FILE=str(t.directory / 'clock'))
    t.serve(lambda request, stream: Reply(
        f'Cache-Control: max-age={HOUR}',
        f'Date: {date(-2 * HOUR * (request.target == "/old"))}')(
            request, stream))


def slip(t):
    set_clock(t, 2 * HOUR)
    set_clock(t, 0)


def test_caching_goes_on_after_the_clock_is_corrected(t):
    begin(t)
    for path in '/first', '/second':
        slip(t)
        t.miss(path=path)
        within(int(t.hit(path=path)['Age']), 0, 60, 'the age')
    t.miss(path='/old')
    t.miss(path='/old')


def test_setting_it_back_revives_nothing(t):
    begin(t)
    t.miss(path='/expired')
    set_clock(t, 2 * HOUR)
    set_clock(t, 0)
    t.miss(path='/expired')
    t.miss(path='/purged?query')
    set_clock(t, HOUR // 2)
    set_clock(t, 0)
    t.agent.tpotctl('purge', t.url('/purged'))
    t.miss(path='/purged?query')
    t.hit(path='/purged?query')


@cases(at_once=0, within_its_life=HOUR // 2, after_it=5 * HOUR // 2)
def test_a_copy_from_after_the_slip_has_its_true_age_at_a_restart(t, down):
    begin(t)
    slip(t)
    t.miss()
    t.agent.control('purge', tag='wait-for-the-writes')
    t.agent.kill()
    preload(t.main_agent, CLOCK_SHIFT=str(down))
    t.agent.control('purge', tag='wait-for-the-index')
    if down > HOUR:
        t.miss()
    else:
        within(int(t.hit()['Age']), down, down + 60, 'the age')

// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "io/loop.h"
#include "publish/publisher.h"
#include "removal/state_file.h"
#include "request/settings.h"
#include "spread/node.h"

static ev_timer grace_timer;
static int64_t grace_end; /* 0 until the file has been read */
static uint32_t inherited;

static uint32_t read_lease(void)
{
	char path[STATE_FILE_PATH_MAX];
	int fd = state_file_open("lease", path);
	uint64_t ms;

	if (fd < 0)
		return 0;
	ms = state_file_read(fd);
	close(fd);
	return ms > SPREAD_LEASE_MAX_MS ? 0 : ms;
}

static void write_lease(uint32_t ms)
{
	char path[STATE_FILE_PATH_MAX];
	int fd = state_file_open("lease", path);

	if (fd < 0 || !state_file_write(fd, ms) || fdatasync(fd))
		log_line(
			"cannot write %s: %s; after a restart with a shorter [spread] lease, let the old one pass before publish --wait",
			path, strerror(errno));
	if (fd >= 0)
		close(fd);
}

static void on_grace_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	write_lease(proxy.config->spread.lease_ms);
}

static void take_over(uint32_t lease)
{
	uint32_t noted = read_lease(), earlier = MAX(noted, inherited);

	timer_init(&grace_timer, on_grace_over);
	/* With neither a socket nor admin, nobody can wait for a change. */
	if (noted < MAX(earlier, lease) &&
	    (state_file_has_place() || proxy.live->agent.admin.sa.sa_family))
		write_lease(MAX(earlier, lease));
	if (earlier > lease)
		timer_start(&grace_timer, earlier);
	grace_end = clock_boot() + earlier * NS_PER_MS;
}

void lease_file_inherit(uint32_t ms)
{
	inherited = MIN(ms, SPREAD_LEASE_MAX_MS);
}

uint32_t lease_file_take_over(void)
{
	uint32_t lease = proxy.config->spread.lease_ms;

	if (!grace_end)
		take_over(lease);
	return MAX((grace_end - clock_boot()) / NS_PER_MS + 1, lease);
}

void lease_file_stop(void)
{
	timer_stop(&grace_timer);
}

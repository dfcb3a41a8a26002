// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "channel/internal.h"
#include "channel/replica.h"
#include "io/loop.h"
#include "publish/changes.h"

#define TICK_MS 5
/* A batch starts when the last has nearly been fetched, and its replicas sent. */
#define BATCH_OBJECTS 32
#define BATCH_BYTES (8 * MIB)
#define BACKLOG_LOW 8
/* One slow child holds up the others for no longer than this at a time. */
#define SLOW_CHILD_MS 5000
/* Published paths wait for no batch, until there are so many. */
#define BACKLOG_HIGH 256

static ev_timer ticker;
static int64_t batched_at;

static bool has_room(void)
{
	return replicate_backlog() < BACKLOG_LOW &&
	       (shared_bufs_size() < BATCH_BYTES ||
		clock_ticks() - batched_at >= SLOW_CHILD_MS);
}

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct catalog_turn turn = {};
	uint64_t bytes = 0;

	if (!has_room())
		return;
	batched_at = clock_ticks();
	for (int i = 0; i < BATCH_OBJECTS && bytes < BATCH_BYTES; i++) {
		if (!catalog_next(&turn))
			break;
		replicate_changed(turn.site, turn.id, buf_str(&turn.path));
		bytes += MIN(turn.length, BATCH_BYTES);
	}
	buf_free(&turn.path);
	if (turn.is_over)
		timer_stop(timer);
}

void sweep_changed(const struct config_site *site, uint64_t id, struct str path)
{
	if (path.len &&
	    (replicate_backlog() < BACKLOG_HIGH || !catalog_has(site, id))) {
		catalog_settle(site, id);
		replicate_changed(site, id, path);
		return;
	}
	catalog_rewind();
	if (ev_is_active(&ticker))
		return;
	batched_at = clock_ticks();
	timer_start(&ticker, TICK_MS);
}

void sweep_start(void)
{
	timer_init(&ticker, on_tick);
}

void sweep_stop(void)
{
	timer_stop(&ticker);
}

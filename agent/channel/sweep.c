// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "channel/internal.h"
#include "channel/replica.h"
#include "io/loop.h"
#include "publish/changes.h"
#include "request/settings.h"

#define TICK_MS 5
/* A batch starts when the last has nearly been fetched, and its replicas sent. */
#define BATCH_OBJECTS 32
#define BATCH_BYTES (8 * MIB)
#define BACKLOG_LOW 8
/* One slow child holds up the others for no longer than this at a time. */
#define SLOW_CHILD_MS 5000
/* Published paths wait for no batch, until there are so many. */
#define BACKLOG_HIGH 256
/* So many files in one round, or paths in a second, are taken for a deployment. */
#define DEPLOYMENT_MIN 64
/* Beside a larger body, the request that a renewal would spare costs nothing. */
#define RENEWED_MAX (256 * KIB)

static ev_timer ticker;
static int64_t batched_at;
static unsigned int files_seen; /* in this round, that could be renewed */

static bool has_room(void)
{
	return replicate_backlog() < BACKLOG_LOW &&
	       (shared_bufs_size() < BATCH_BYTES ||
		clock_ticks() - batched_at >= SLOW_CHILD_MS);
}

static bool is_worth_renewing(const struct catalog_turn *turn)
{
	return turn->is_file && turn->length <= RENEWED_MAX &&
	       ++files_seen > DEPLOYMENT_MIN;
}

static void on_tick(UNUSED struct ev_loop *ev, ev_timer *timer,
		    UNUSED int events)
{
	struct catalog_turn turn = {};
	unsigned int count = 0;
	uint64_t bytes = 0;

	if (!has_room())
		return;
	batched_at = clock_ticks();
	while (count < BATCH_OBJECTS && bytes < BATCH_BYTES &&
	       catalog_next(&turn)) {
		enum replicate_cause cause = is_worth_renewing(&turn) ?
						     REPLICATE_RENEWAL :
						     REPLICATE_COVERED;

		if (!replicate_changed(turn.site, turn.id, buf_str(&turn.path),
				       cause))
			continue;
		bytes += MIN(turn.length, BATCH_BYTES);
		count++;
	}
	buf_free(&turn.path);
	if (turn.is_over)
		timer_stop(timer);
}

/* Counts one more path. */
static bool are_paths_pouring_in(void)
{
	static unsigned int count;
	static int64_t since;

	if (clock_ticks() - since >= 1000) {
		since = clock_ticks();
		count = 0;
	}
	return ++count > DEPLOYMENT_MIN;
}

/* Returns false if it is left to a round. */
static bool take_path(const struct config_site *site, uint64_t id,
		      struct str path)
{
	bool can_wait = catalog_has(site, id);
	bool is_named = !site_now(site)->watch && !are_paths_pouring_in();

	if (can_wait && replicate_backlog() >= BACKLOG_HIGH)
		return false;
	/* Under `watch`, that is how a deployment shows. */
	if (!replicate_changed(site, id, path,
			       is_named ? REPLICATE_NAMED :
					  REPLICATE_COVERED) &&
	    can_wait && site_now(site)->watch && are_paths_pouring_in())
		return false;
	catalog_settle(site, id);
	return true;
}

void sweep_changed(const struct config_site *site, uint64_t id, struct str path)
{
	if (path.len && take_path(site, id, path))
		return;
	catalog_rewind();
	if (ev_is_active(&ticker))
		return;
	batched_at = clock_ticks();
	files_seen = 0;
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

// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/health.h"

#include "base/clock.h"
#include "server/server.h"

/* Several beats, so that a busy moment gets no agent restarted. */
#define STALL_MS 3000

static _Atomic int64_t last_turn;
static atomic_bool is_stopping;

void health_note_turn(void)
{
	last_turn = clock_ticks();
}

void health_note_stopping(void)
{
	is_stopping = true;
}

const char *health_trouble(void)
{
	if (is_stopping)
		return "stopping: it only finishes the transfers that it has\n";
	if (clock_ticks() - last_turn > STALL_MS)
		return "stalled: a worker or the main thread has not run for 3 s\n";
	if (server_is_overloaded(&proxy_server))
		return "overloaded: it refuses connections, at max-connections or for want of descriptors\n";
	return NULL;
}

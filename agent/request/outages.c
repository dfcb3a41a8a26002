// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/outages.h"

#include "base/clock.h"
#include "base/memo.h"
#include "io/addr.h"

#define FIRST_TIMEOUT_MS 5000
#define OUTAGE_MS 30000
/* During an outage one request a second tries the origin, and not for long. */
#define PROBE_EVERY_MS 1000
#define PROBE_TIMEOUT_MS 250

/* For each origin that is down, the clock_ticks() of its next probe. */
static struct memo outages = MEMO_INIT;

static uint64_t id_of(const struct request *request)
{
	const struct destination *to = &request->origin;

	return str_hash(key_origin(request->url)) * 3 +
	       str_hash(to->name.len ? to->name : addr_bytes(&to->addr));
}

static void put_off_probe(uint64_t id)
{
	memo_set(&outages, id, clock_ticks() + PROBE_EVERY_MS, OUTAGE_MS);
}

unsigned int outage_choose_timeout(const struct request *request)
{
	int64_t next_probe = memo_get(&outages, id_of(request));

	if (!next_probe)
		return FIRST_TIMEOUT_MS;
	if (clock_ticks() < next_probe)
		return 0;
	put_off_probe(id_of(request));
	return PROBE_TIMEOUT_MS;
}

void outage_note_failure(const struct request *request)
{
	/* A quick refusal costs the next request nothing. */
	if (request_outlasts_outages(request) &&
	    clock_now() - request->arrived >= PROBE_TIMEOUT_MS * NS_PER_MS)
		put_off_probe(id_of(request));
}

void outage_note_answer(const struct request *request)
{
	if (request_outlasts_outages(request) &&
	    memo_get(&outages, id_of(request)))
		memo_set(&outages, id_of(request), 0, 0);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/compare.h"

#include "base/stats.h"
#include "cache/admit.h"
#include "http/fields.h"
#include "io/spool.h"
#include "request/published.h"
#include "request/verifier.h"
#include "spread/stamp.h"

/* Of bodies too large to keep. Each holds a connection to the backend. */
#define LARGE_MAX 256

static atomic_uint large_count;

static bool is_large(const struct comparison *comparison)
{
	return comparison->limit > SPOOL_MAX;
}

bool compare_is_worthwhile(const struct upstream *up,
			   const struct body_name *sought)
{
	const struct http_head *head = &up->head;
	struct http_range range;
	uint64_t length;

	return digest_is_known(&sought->digest) &&
	       published_here(up->request->site) && up->voucher.stamp.epoch &&
	       (head->status == 200 || head->status == 206) &&
	       !http_has(head, FIELD_TRAILER) && !upstream_is_sloppy(up) &&
	       admit_read_extent(head, &range, &length) &&
	       (length == sought->size || length == LENGTH_UNKNOWN) &&
	       !admit_is_forbidden(up);
}

bool compare_begin(struct comparison *comparison, struct upstream *up,
		   const struct body_name *sought)
{
	*comparison = (struct comparison){ .limit = sought->size };
	if (is_large(comparison) &&
	    atomic_fetch_add(&large_count, 1) >= LARGE_MAX) {
		large_count--;
		stat_inc(STAT_spread_overloads);
		return false;
	}
	stat_inc(STAT_bodies_compared);
	comparison->digester =
		verifier_new_digester(up->request, sought->size, up->task);
	comparison->has_lost_bytes = is_large(comparison);
	return true;
}

void compare_end(struct comparison *comparison)
{
	if (!comparison->digester)
		return;
	large_count -= is_large(comparison);
	verifier_free(comparison->digester);
	comparison->digester = NULL;
	spool_free(&comparison->spool);
}

static enum compare_result conclude(struct comparison *comparison,
				    struct upstream *up,
				    enum compare_result result)
{
	if (!comparison->has_lost_bytes) {
		up->spool = comparison->spool;
		up->spool.is_last = comparison->has_ended;
		comparison->spool = (struct spool){};
	}
	compare_end(comparison);
	return result;
}

static void take(struct comparison *comparison, struct str data)
{
	comparison->found.size += data.len;
	verifier_add(comparison->digester, data);
	if (!comparison->has_lost_bytes)
		comparison->has_lost_bytes =
			!spool_add(&comparison->spool, data);
}

enum compare_result compare_run(struct comparison *comparison,
				struct upstream *up)
{
	struct str data;

	while (!comparison->has_ended) {
		enum upstream_event event;

		if (comparison->found.size > comparison->limit)
			return conclude(comparison, up, COMPARE_LONGER);
		if (verifier_is_full(comparison->digester))
			break;
		event = upstream_next(up, &data);
		if (event == UPSTREAM_WAIT)
			return COMPARE_WAIT;
		if (event == UPSTREAM_DATA)
			take(comparison, data);
		else if (event == UPSTREAM_END)
			comparison->has_ended = true;
		else
			return conclude(comparison, up, COMPARE_FAILED);
	}
	if (comparison->has_ended &&
	    verifier_digest(comparison->digester, &comparison->found.digest))
		return conclude(comparison, up, COMPARE_HASHED);
	upstream_pause(up, false);
	return COMPARE_WAIT;
}

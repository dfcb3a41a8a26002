// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/outcome.h"

#include "base/stats.h"

static const struct {
	const char *name;
	enum stat_id counter;
} forwards[] = {
	[FWD_BYPASS] = { "bypass", STAT_passes },
	[FWD_METHOD] = { "method", STAT_passes },
	[FWD_URI_MISS] = { "uri-miss", STAT_misses },
	[FWD_VARY_MISS] = { "vary-miss", STAT_misses },
	[FWD_REQUEST] = { "request", STAT_validations },
	[FWD_STALE] = { "stale", STAT_validations },
	[FWD_PARTIAL] = { "partial", STAT_partial_hits },
};

const char *outcome_name(const struct outcome *outcome)
{
	if (outcome->is_hit)
		return "hit";
	return outcome->forward ? forwards[outcome->forward].name : "";
}

void outcome_put(struct buf *out, const struct outcome *outcome)
{
	if (outcome->is_hit) {
		buf_add(out, STR("; hit"));
	} else if (outcome->forward) {
		buf_add(out, STR("; fwd="));
		buf_add(out, str_from(forwards[outcome->forward].name));
	}
	if (outcome->status) {
		buf_add(out, STR("; fwd-status="));
		buf_add_number(out, outcome->status);
	}
	if (outcome->ttl < 0) {
		buf_add(out, STR("; ttl=-"));
		buf_add_number(out, -outcome->ttl);
	}
	if (outcome->is_stored)
		buf_add(out, STR("; stored"));
	if (outcome->is_collapsed)
		buf_add(out, STR("; collapsed"));
}

void outcome_count(const struct outcome *outcome)
{
	if (outcome->is_hit)
		stat_inc(STAT_hits);
	else if (outcome->forward)
		stat_inc(forwards[outcome->forward].counter);
	if (outcome->ttl < 0)
		stat_inc(STAT_stale_hits);
	if (outcome->is_collapsed)
		stat_inc(STAT_collapsed);
}

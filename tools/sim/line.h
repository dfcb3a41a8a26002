/* SPDX-License-Identifier: GPL-2.0-or-later */
/* One line of an access log, in any of the formats that docs/guides/sim.md lists. */
#ifndef TPOT_SIM_LINE_H
#define TPOT_SIM_LINE_H

#include "base/str.h"

/* What the cache that wrote the log did. */
enum line_cache {
	CACHE_UNSAID,
	CACHE_REUSED, /* a hit, or a validation: it had a copy */
	CACHE_MISSED,
	CACHE_BYPASSED,
};

struct line {
	uint64_t us; /* since 1970 */
	struct str client;
	/* These three are empty unless the format has them. */
	struct str host;
	struct str query;
	struct str range;
	struct str method;
	struct str url;
	uint64_t status;
	uint64_t size;
	enum line_cache cache;
	bool counts_head; /* in the size */
	bool has_fraction; /* of a second */
	bool lacks_query; /* the log dropped it */
	bool was_cut_short;
	bool was_modified; /* the cache's validation found a new version */
};

struct w3c_fields;

/* @line lasts as long as @text, but only until the next call. */
bool line_parse(struct line *line, struct str text,
		const struct w3c_fields *fields);

#endif

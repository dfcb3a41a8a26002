/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What Cache-Status (RFC 9211), the counters and the log say of a request. */
#ifndef TPOT_REQUEST_OUTCOME_H
#define TPOT_REQUEST_OUTCOME_H

#include "base/buf.h"

/* Why a request went upstream (RFC 9211 section 2.2). */
enum forward {
	FWD_NONE,
	FWD_BYPASS,
	FWD_METHOD,
	FWD_URI_MISS,
	FWD_VARY_MISS,
	FWD_REQUEST,
	FWD_STALE,
	FWD_PARTIAL,
};

struct outcome {
	enum forward forward;
	unsigned int status; /* from upstream; 0 if none came */
	bool is_hit;
	bool is_stored;
	bool is_collapsed;
	char mechanism; /* V, I or R, if the object is published */
	int64_t ttl; /* said only if it is negative */
};

/* "hit", or why it went upstream; empty if it is neither. */
const char *outcome_name(const struct outcome *outcome);

/* Adds its parameters to a member of Cache-Status. */
void outcome_put(struct buf *out, const struct outcome *outcome);
void outcome_count(const struct outcome *outcome);

#endif

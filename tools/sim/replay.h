/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Replays a load over a tree of caches that all follow one policy. */
#ifndef TPOT_SIM_REPLAY_H
#define TPOT_SIM_REPLAY_H

#include <stdatomic.h>

#include "load.h"

enum policy {
	POLICY_TTL,
	POLICY_VALIDATE,
	POLICY_INVALIDATE,
	POLICY_REPLICATE,
	POLICY_SPREAD,
	POLICY_ORACLE, /* chooses as SPREAD does, but knows the true rates */
	POLICY_COUNT,
};

/* What happened after the warm-up. */
struct result {
	double seconds;
	uint64_t requests;
	uint64_t hits; /* at the edge */
	uint64_t stale;
	uint64_t upstream_requests; /* on all links */
	uint64_t origin_requests;
	double bytes; /* on all links, both ways */
	double origin_bytes;
	double bytes_with_no_cache;
	double waiting; /* the sum of the requests' round trips */
	/* In all agents and the publisher, at the end. */
	uint64_t subscriptions;
	uint64_t state_bytes;
};

const char *policy_name(enum policy policy);

/* Adds to @progress as it goes through the requests. */
struct result replay(const struct load *load, const struct options *options,
		     enum policy policy, atomic_size_t *progress);

#endif

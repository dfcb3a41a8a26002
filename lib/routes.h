/* SPDX-License-Identifier: GPL-2.0-or-later */
/* How this host routes this process's own TCP connections. */
#ifndef TPOT_LIB_ROUTES_H
#define TPOT_LIB_ROUTES_H

#include "prefix.h"
#include "spans.h"

#define TPOT_ROUTES_MAX 1024 /* routes and rules, of each family */
#define TPOT_MARKS_MAX 8

/* What routing rules can see of those connections, in one family. */
struct tpot_sender {
	uint16_t port;
	bool is_erratic; /* their way turns on something that we can't ask about */
	uint8_t mark_count;
	uint32_t marks[TPOT_MARKS_MAX]; /* that they may have on their way out */
};

struct tpot_way {
	enum {
		TPOT_WAY_NONE, /* no route, or no certain one */
		TPOT_WAY_LOCAL, /* or broadcast or multicast: never forwarded */
		TPOT_WAY_SINGLE,
		TPOT_WAY_MULTIPATH, /* the rest is of one of its next hops */
	} kind;
	uint32_t link;
	uint32_t table;
	struct tpot_prefix gateway; /* AF_UNSPEC if none; may be IPv6 for IPv4 */
	struct tpot_prefix source;
};

/* @route is a NETLINK_ROUTE socket. */
struct tpot_way tpot_way_find(struct tpot_nl *route,
			      const struct tpot_sender *sender,
			      const struct tpot_prefix *to);

/* All of @range is routed as @first is. Returns 0, or an error to hear no more. */
typedef int tpot_range_fn(const struct tpot_prefix *first,
			  const struct tpot_span *range, void *arg);

/*
 * Passes all addresses of @family to @fn, in ascending ranges. With too many routes
 * it passes none, and returns -E2BIG.
 */
int tpot_ranges_walk(int family, tpot_range_fn *fn, void *arg);

#endif /* TPOT_LIB_ROUTES_H */

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What each mechanism costs, and which to take. */
#ifndef TPOT_SPREAD_COST_H
#define TPOT_SPREAD_COST_H

#include <stdbool.h>

/* From the weakest subscription, which is none, to the strongest. */
enum mechanism {
	MECHANISM_VALIDATE,
	MECHANISM_INVALIDATE,
	MECHANISM_REPLICATE,
	MECHANISM_AUTO,
};

/* In bytes. */
struct cost_model {
	double object;
	double exchange; /* a request's head and a response's */
	double invalidation;
	double replica; /* the object, or its delta */
	bool is_for_latency; /* replicate as soon as invalidation would pay */
	bool is_regular; /* updates are periodic, not random */
};

const char *mechanism_name(enum mechanism mechanism);

static inline char mechanism_letter(enum mechanism mechanism)
{
	return "VIR"[mechanism];
}

/* The bytes per update, with @x requests per update. */
double cost_of(const struct cost_model *model, enum mechanism mechanism,
	       double x);
enum mechanism cost_cheapest(const struct cost_model *model, double x);

/*
 * The mechanism to follow @current. It stays unless another would be cheaper
 * even if @x, which rests on @samples requests, were off by its likely error.
 */
enum mechanism cost_choose(const struct cost_model *model,
			   enum mechanism current, double x, double samples);

/*
 * A multicast reaches all @listeners for what listeners^0.8 unicasts cost (the
 * thesis, sections 3.5 and 5.4.7). Is that less than one for each subscriber?
 */
bool cost_favours_multicast(unsigned int subscribers, unsigned int listeners);

#endif

// SPDX-License-Identifier: GPL-2.0-or-later
#include "peers/icp/verdict.h"

#define UNANSWERED_MAX 3
/* A sibling that is not asked is still probed with one miss in so many. */
#define PROBE_EVERY 10
/* It must do this much better than break even to be asked again. */
#define MARGIN 1.5

/* Packets in each kind of exchange, from Kawai's Table 3.1. */
#define QUERY_PACKETS 2
#define SIBLING_HIT_PACKETS 16.92
#define LONE_MISS_PACKETS 18.21
#define ALL_MISS_PACKETS 18.35

/* The share of queries that must hit. Over 1 if no share would do. */
static double break_even(double sibling, double origin)
{
	double cost = QUERY_PACKETS * sibling +
		      (ALL_MISS_PACKETS - LONE_MISS_PACKETS) * origin;
	double gain = ALL_MISS_PACKETS * origin - SIBLING_HIT_PACKETS * sibling;

	return gain > cost ? cost / gain : 2;
}

void icp_average(double *mean, double sample)
{
	*mean += *mean > 0 ? (sample - *mean) / 32 : sample;
}

enum sibling_state sibling_state(const struct sibling_record *record)
{
	if (record->unanswered >= UNANSWERED_MAX)
		return SIBLING_SILENT;
	return record->is_useless ? SIBLING_USELESS : SIBLING_ASKED;
}

bool sibling_takes_query(struct sibling_record *record)
{
	return sibling_state(record) == SIBLING_ASKED ||
	       ++record->skipped % PROBE_EVERY == 0;
}

void sibling_note_silence(struct sibling_record *record)
{
	record->unanswered = MIN(record->unanswered + 1, UNANSWERED_MAX);
}

void sibling_note_reply(struct sibling_record *record, bool is_hit,
			double distance, double origin, unsigned int window)
{
	/* Probes are few, so they are judged sooner. */
	unsigned int needed = record->is_useless ? howmany(window, 4) : window;

	record->unanswered = 0;
	icp_average(&record->distance, distance);
	record->hits += is_hit;
	if (++record->replies < needed || !window)
		return;
	record->hit_rate = (double)record->hits / record->replies;
	record->break_even = origin > 0 ? break_even(record->distance, origin) :
					  0;
	record->is_useless =
		record->hit_rate <
		record->break_even * (record->is_useless ? MARGIN : 1);
	record->hits = 0;
	record->replies = 0;
}

void sibling_note_false_hit(struct sibling_record *record)
{
	record->hits -= !!record->hits;
}

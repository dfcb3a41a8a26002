/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Whether a sibling is worth asking, by the break-even rule of Kawai's section
 * 3.6.1. Round trips stand in for his hop counts. No I/O, and no clock.
 */
#ifndef TPOT_PEERS_ICP_VERDICT_H
#define TPOT_PEERS_ICP_VERDICT_H

#include "base/util.h"

enum sibling_state {
	SIBLING_ASKED,
	SIBLING_USELESS,
	SIBLING_SILENT,
};

/* It starts as zeroes. */
struct sibling_record {
	bool is_useless;
	unsigned int unanswered; /* in a row */
	unsigned int skipped;
	unsigned int replies; /* in this window */
	unsigned int hits;
	double distance;
	/* Of the last whole window, as shares of its replies. */
	double hit_rate;
	double break_even;
};

enum sibling_state sibling_state(const struct sibling_record *record);
/* Is this miss one to ask about? Only in the first state is it worth a wait. */
bool sibling_takes_query(struct sibling_record *record);

void sibling_note_silence(struct sibling_record *record);
/* @origin is the mean distance to origins; 0 if it is not known yet. */
void sibling_note_reply(struct sibling_record *record, bool is_hit,
			double distance, double origin, unsigned int window);
void sibling_note_false_hit(struct sibling_record *record);

/* Follows a mean that forgets. */
void icp_average(double *mean, double sample);

#endif

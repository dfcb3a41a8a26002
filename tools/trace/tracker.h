/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Sorts packets into flows, in bounded memory, and hands on each finished one. */
#ifndef TPOT_TRACE_TRACKER_H
#define TPOT_TRACE_TRACKER_H

#include "flow.h"

/* @early: the flow was still live, but its room was needed. */
typedef void tracker_fn(const struct flow *flow, bool early, void *arg);

struct tracker;

struct tracker *tracker_new(size_t max_flows, tracker_fn *fn, void *arg);

/* @now is above zero. Returns false for a segment that belongs to no flow. */
bool tracker_packet(struct tracker *tracker, const struct packet *packet,
		    int64_t now);

/* Hands on the flows that ended a while before @now. */
void tracker_expire(struct tracker *tracker, int64_t now);

/* Hands on the flows that are left, oldest first, and frees @tracker. */
void tracker_finish(struct tracker *tracker);

#endif /* TPOT_TRACE_TRACKER_H */

// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * An object's request rate is so many events over so many seconds of exposure,
 * both of which fade. Children that are subscribed send few requests, so they
 * report their own rates, with each acknowledgement.
 */
#include "spread/cost.h"
#include "spread/minifloat.h"
#include "spread/state.h"

/* What is remembered is cut down to the least of these. */
#define WINDOW_EVENTS 64
#define WINDOW_PERIODS 256
#define WINDOW_SECONDS_MIN 60
#define WINDOW_SECONDS_MAX 86400

#define EVIDENCE_MIN 0.5
/* Past so many, only some hits are counted, so that workers seldom write. */
#define HITS_EXACT 256
#define HITS_STRIDE 32

uint32_t estimate_clock(const struct spread_node *node, int64_t now)
{
	return (now - node->started) / MS;
}

void estimate_count(struct spread_entry *entry, int64_t now)
{
	unsigned int hits = peek(entry->hits);
	uint64_t dice = ((uint64_t)now * 0x9e3779b97f4a7c15) >> 40;

	if (hits < HITS_EXACT)
		atomic_fetch_add(&entry->hits, 1);
	else if (dice % HITS_STRIDE == 0 && hits < UINT16_MAX - HITS_STRIDE)
		poke(entry->hits, hits + HITS_STRIDE);
}

static double window_of(const struct spread_entry *entry)
{
	double window = WINDOW_PERIODS * minifloat_value(peek(entry->period));

	return fmin(fmax(window, WINDOW_SECONDS_MIN), WINDOW_SECONDS_MAX);
}

void estimate_fold(struct spread_node *node, struct spread_entry *entry)
{
	uint32_t clock = estimate_clock(node, node->now);
	double window = window_of(entry);
	double events = entry->events + (float)atomic_exchange(&entry->hits, 0);
	double exposure = entry->exposure +
			  (uint32_t)(clock - peek(entry->last)) / 1000.0;
	double scale = 1;

	if (events > WINDOW_EVENTS)
		scale = WINDOW_EVENTS / events;
	if (exposure * scale > window)
		scale = window / exposure;
	entry->events = (float)(events * scale);
	entry->exposure = (float)(exposure * scale);
	poke(entry->last, clock);
}

double estimate_rate(const struct spread_entry *entry)
{
	double rate = entry->events / fmax(entry->exposure, 0.001);

	return entry->children ? rate + minifloat_value(entry->below) : rate;
}

struct cost_model estimate_model(const struct spread_node *node,
				 const struct spread_entry *entry)
{
	struct cost_model model = {
		.object = minifloat_value(entry->size),
		.exchange = node->exchange,
		.invalidation = (double)(frame_size(FRAME_INVALIDATE) +
					 frame_size(FRAME_ACK)),
		.is_regular = peek(entry->period) & MINIFLOAT_FLAG,
	};

	/* A replica has a head too, and comes after an invalidation. */
	model.replica = model.invalidation +
			(entry->replica ? minifloat_value(entry->replica) :
					  model.object + model.exchange / 2);
	model.is_for_latency = node->setup->is_for_latency;
	return model;
}

bool estimate_has_evidence(const struct spread_entry *entry)
{
	return peek(entry->period) &&
	       (entry->events >= EVIDENCE_MIN ||
		entry_choice(entry) != MECHANISM_VALIDATE);
}

enum mechanism estimate_choice(const struct spread_node *node,
			       const struct spread_entry *entry)
{
	struct cost_model model;

	if (!view_has(entry, VIEW_HELD))
		return MECHANISM_VALIDATE;
	if (node->setup->ops->dictate)
		return node->setup->ops->dictate(node->host, peek(entry->id));
	if (node->setup->mechanism != MECHANISM_AUTO)
		return node->setup->mechanism;
	if (!estimate_has_evidence(entry))
		return MECHANISM_VALIDATE;
	model = estimate_model(node, entry);
	return cost_choose(&model, entry_choice(entry),
			   estimate_rate(entry) *
				   minifloat_value(peek(entry->period)),
			   entry->events);
}

/* What nobody asks for is let go: after its window, or at once if room is short. */
void estimate_review(struct spread_node *node, struct spread_entry *entry)
{
	estimate_fold(node, entry);
	if (entry->events < EVIDENCE_MIN &&
	    (room_is_short(node) || entry->exposure >= window_of(entry) - 1))
		view_set(entry, VIEW_HELD, 0);
}

/* A long quiet outweighs the pace of the changes before it. */
static uint16_t period_of(const struct stamp *stamp)
{
	double quiet = (double)stamp->quiet / (stamp->period ? 4 : 1);
	double ms = fmax(fmax((double)stamp->period, quiet), 1);

	return minifloat_pack(ms / 1000) | !!stamp->is_regular;
}

static uint16_t blend(uint16_t packed, double sample)
{
	double old = minifloat_value(packed);

	return minifloat_pack(packed ? old + (sample - old) / 4 : sample);
}

void estimate_note(struct spread_node *node, struct spread_entry *entry,
		   const struct spread_sample *sample)
{
	view_set(entry, VIEW_HELD, VIEW_HELD);
	poke(entry->period, period_of(&sample->stamp));
	if (sample->size)
		entry->size = minifloat_pack((double)sample->size);
	if (sample->replica)
		entry->replica = blend(entry->replica, (double)sample->replica);
	estimate_fold(node, entry);
}

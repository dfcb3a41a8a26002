// SPDX-License-Identifier: GPL-2.0-or-later
/* What other threads ask of a node. They take no lock. */
#include "spread/minifloat.h"
#include "spread/state.h"

/* A writer that has been descheduled is not waited for. */
#define READ_TRIES 4096

/* All that decides about one copy, as it was at one moment. */
struct snapshot {
	uint64_t epoch;
	uint64_t heard;
	uint64_t floor;
	int64_t lease_end;
	uint8_t view;
	uint16_t period;
	uint32_t last;
	struct spread_entry *entry;
};

static bool read_once(const struct spread_node *node,
		      const struct subject *subject, uint64_t above,
		      struct snapshot *shot)
{
	struct spread_entry *entry;
	uint64_t volumes = 0;

	if (!table_peek(&node->table, subject->id, &entry))
		return false;
	*shot = (struct snapshot){
		.epoch = peek(node->epoch),
		.heard = peek(node->heard),
		.floor = entry ? peek(entry->floor) : peek(node->forgotten),
		.lease_end = peek(node->lease_end),
		.view = entry ? peek(entry->view) : 0,
		.period = entry ? peek(entry->period) : 0,
		.last = entry ? peek(entry->last) : 0,
		.entry = entry,
	};
	if (peek(node->volumes.newest) > above)
		volumes = volumes_floor(&node->volumes, subject->path,
					subject->tags);
	if (volumes > shot->floor)
		shot->floor = volumes;
	return true;
}

/* A floor that is not higher than @above may come out too low. */
static bool take_snapshot(const struct spread_node *node,
			  const struct subject *subject, uint64_t above,
			  struct snapshot *shot)
{
	for (unsigned int tries = 0; tries < READ_TRIES; tries++) {
		uint64_t writes = peek(node->writes);
		bool is_read = writes % 2 == 0 &&
			       read_once(node, subject, above, shot);

		if (writes % 2 == 0 && peek(node->writes) == writes)
			return is_read;
	}
	return false;
}

struct coverage spread_cover(struct spread_node *node,
			     const struct subject *subject, struct stamp *stamp,
			     bool counts_as_request, int64_t now)
{
	struct coverage coverage = {};
	struct snapshot shot;
	bool is_subscribed;

	if (!take_snapshot(node, subject, stamp->seq, &shot))
		return coverage;
	if (counts_as_request && shot.entry && !node->is_root)
		estimate_count(shot.entry, now);
	coverage.mechanism = shot.view & VIEW_MECHANISM;
	is_subscribed = node->is_root || shot.view & VIEW_COVERED;
	coverage.is_covered = is_subscribed && stamp->epoch == shot.epoch &&
			      stamp->seq >= shot.floor && now < shot.lease_end;
	if (coverage.is_covered && shot.heard > stamp->seq)
		stamp->seq = shot.heard;
	return coverage;
}

bool spread_remembers(const struct spread_node *node, uint64_t seq)
{
	return peek(node->forgotten) <= seq &&
	       (peek(node->volumes.base) <= seq ||
		peek(node->heard) - seq <= VOLUMES_KEPT);
}

void spread_prefetch(const struct spread_node *node, uint64_t id,
		     unsigned int depth)
{
	table_prefetch(&node->table, id, depth);
}

struct stamp spread_stamp(const struct spread_node *node)
{
	return (struct stamp){ .epoch = peek(node->epoch),
			       .seq = peek(node->heard) };
}

void spread_add_history(const struct spread_node *node,
			const struct subject *subject, struct stamp *stamp,
			int64_t now)
{
	struct snapshot shot;

	stamp->born = stamp->seq;
	if (!take_snapshot(node, subject, 0, &shot))
		return;
	if (shot.floor < stamp->seq)
		stamp->born = shot.floor;
	if (!shot.period) {
		stamp->quiet = (now - node->started) / MS;
		return;
	}
	stamp->period = (uint64_t)ceil(minifloat_value(shot.period) * 1000);
	stamp->is_regular = shot.period & MINIFLOAT_FLAG;
	stamp->quiet = (uint64_t)fmax(
		(int32_t)(estimate_clock(node, now) - shot.last), 0);
}

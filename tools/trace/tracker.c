// SPDX-License-Identifier: GPL-2.0-or-later

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "../common/text.h"
#include "index.h"
#include "tracker.h"

#define PATHS_MAX 4096

/* How long a flow waits for late packets: once over, and during its handshake. */
#define LINGER (2 * SECOND)
#define HANDSHAKE_IDLE (130 * SECOND)

struct path {
	struct index_entry entry; /* keyed by the addresses of source and proxy */
	struct probing probing;
};

struct record {
	struct flow flow;
	struct index_entry entry;
	struct index_entry alias; /* its tuple on the other side of a NAT */
	struct index_entry waiting; /* in tracker->over or tracker->opening */
	struct index *waits_in;

	TAILQ_ENTRY(record) by_start;
};

struct tracker {
	struct index flows;
	struct index aliases;
	struct index opening;
	struct index over;
	struct index paths;

	TAILQ_HEAD(, record) by_start;
	size_t max_flows;
	tracker_fn *fn;
	void *arg;
};

struct tracker *tracker_new(size_t max_flows, tracker_fn *fn, void *arg)
{
	struct tracker *tracker = must(calloc(1, sizeof(*tracker)));

	index_init(&tracker->flows);
	index_init(&tracker->aliases);
	index_init(&tracker->opening);
	index_init(&tracker->over);
	index_init(&tracker->paths);
	TAILQ_INIT(&tracker->by_start);
	tracker->max_flows = max_flows;
	tracker->fn = fn;
	tracker->arg = arg;
	return tracker;
}

static struct path *find_path(struct tracker *tracker,
			      const struct tpot_ip *source,
			      const struct tpot_ip *proxy, bool v6)
{
	const struct tpot_tuple key = { *source, *proxy, .v6 = v6 };

	return index_find(&tracker->paths, &key);
}

static void drop_path(struct tracker *tracker, struct path *path)
{
	index_remove(&tracker->paths, &path->entry);
	free(path);
}

static void note_probe(struct tracker *tracker, const struct tpot_tuple *key,
		       const struct packet *packet, int64_t now)
{
	struct path *path = index_find(&tracker->paths, key);
	struct probing *probing;

	if (!path) {
		if (tracker->paths.count == PATHS_MAX)
			drop_path(tracker, index_least_used(&tracker->paths));
		path = must(calloc(1, sizeof(*path)));
		index_add(&tracker->paths, &path->entry, key, path);
	}

	probing = &path->probing;
	if (packet->kind == PACKET_REPLY) {
		probing->reply[packet->encap] = now;
		probing->unanswered[packet->encap] = 0;
		probing->stalled = packet->probe.msg.flags & TPOT_MSG_STALLED;
	} else {
		/* Not each copy of one probe, seen on several links. */
		if (now - probing->probe[packet->encap] > 20 * MS ||
		    !probing->unanswered[packet->encap])
			probing->unanswered[packet->encap]++;
		probing->probe[packet->encap] = now;
	}
}

/*
 * A gateway probes from its own address, which its hosts' flows don't show
 * until they are tunnelled. So probes are also noted under the proxy alone.
 */
static void on_probe(struct tracker *tracker, const struct packet *packet,
		     int64_t now)
{
	const struct hosts *outer = &packet->outer;
	bool reply = packet->kind == PACKET_REPLY;
	struct tpot_tuple key = {
		.daddr = reply ? outer->from : outer->to,
		.v6 = outer->v6,
	};

	note_probe(tracker, &key, packet, now);
	key.saddr = reply ? outer->to : outer->from;
	note_probe(tracker, &key, packet, now);
}

static void update_probing(struct tracker *tracker, struct flow *flow)
{
	const struct tpot_ip anyone = { 0 };
	struct path *path;

	if (!flow_has_proxy(flow) || flow_is_over(flow) ||
	    (flow->established && !flow->wrapped))
		return;
	path = find_path(tracker, &flow->tuple.saddr, &flow->proxy,
			 flow->tuple.v6);
	if (!path)
		path = find_path(tracker, &anyone, &flow->proxy,
				 flow->tuple.v6);
	if (path)
		flow_probing(flow, &path->probing);
}

static void wait_in(struct record *record, struct index *index)
{
	if (record->waits_in)
		index_remove(record->waits_in, &record->waiting);
	record->waits_in = index;
	if (index)
		index_add(index, &record->waiting, &record->flow.tuple, record);
}

static void hand_on(struct tracker *tracker, struct record *record, bool early)
{
	update_probing(tracker, &record->flow);
	tracker->fn(&record->flow, early && !flow_is_over(&record->flow),
		    tracker->arg);
	wait_in(record, NULL);
	index_remove(&tracker->flows, &record->entry);
	index_remove(&tracker->aliases, &record->alias);
	TAILQ_REMOVE(&tracker->by_start, record, by_start);
	free(record);
}

/* Finished flows give way first, and a SYN flood can't push out live ones. */
static void make_room(struct tracker *tracker)
{
	struct record *record = index_least_used(&tracker->over);

	if (!record && tracker->opening.count > tracker->max_flows / 8)
		record = index_least_used(&tracker->opening);
	if (!record)
		record = index_least_used(&tracker->flows);
	hand_on(tracker, record, true);
}

static struct record *add_flow(struct tracker *tracker,
			       const struct tpot_tuple *tuple)
{
	struct record *record = must(calloc(1, sizeof(*record)));

	if (tracker->flows.count == tracker->max_flows)
		make_room(tracker);
	record->flow.tuple = *tuple;
	index_add(&tracker->flows, &record->entry, tuple, record);
	TAILQ_INSERT_TAIL(&tracker->by_start, record, by_start);
	return record;
}

static struct tpot_tuple reverse(const struct tpot_tuple *t)
{
	return (struct tpot_tuple){ t->daddr, t->saddr, t->dport, t->sport,
				    t->v6 };
}

static struct tpot_tuple as_seen(struct tpot_tuple tuple, __be32 addr,
				 __be16 port)
{
	if (!tuple.v6)
		tuple.saddr.word[0] = addr;
	tuple.sport = port;
	return tuple;
}

/* Does a wrapped packet of an unknown flow come from the source? */
static bool guess_direction(struct tracker *tracker,
			    const struct packet *packet)
{
	const struct tpot_tuple *tuple = &packet->segment.tuple;
	const struct hosts *outer = &packet->outer;

	if (find_path(tracker, &outer->from, &outer->to, outer->v6))
		return true;
	if (find_path(tracker, &outer->to, &outer->from, outer->v6))
		return false;
	return ntohs(tuple->sport) > ntohs(tuple->dport);
}

static struct record *find_wrapped(struct tracker *tracker,
				   const struct packet *packet,
				   bool *from_source)
{
	const struct tpot_tuple *tuple = &packet->segment.tuple;
	const struct tpot_msg *msg = &packet->probe.msg;
	const struct tpot_tuple back = reverse(tuple);
	struct record *record = NULL;

	*from_source = true;
	if (msg->seen_port) {
		const struct tpot_tuple seen =
			as_seen(*tuple, msg->seen_addr, msg->seen_port);

		record = index_find(&tracker->flows, &seen);
		if (record)
			index_add(&tracker->aliases, &record->alias, tuple,
				  record);
	}
	if (record)
		return record;

	*from_source = false;
	record = index_find(&tracker->aliases, &back);
	if (record || packet->segment.flags & TPOT_RST)
		return record;

	*from_source = guess_direction(tracker, packet);
	return add_flow(tracker, *from_source ? tuple : &back);
}

/* Returns NULL for a segment of a plain connection that began earlier. */
static struct record *find_flow(struct tracker *tracker,
				const struct packet *packet, bool *from_source)
{
	const struct tpot_segment *segment = &packet->segment;
	const struct tpot_tuple back = reverse(&segment->tuple);
	const struct tpot_tuple *key = &segment->tuple;
	struct record *record;

	if (!(segment->flags & TPOT_SYN)) {
		record = index_find(&tracker->flows, key);
		*from_source = record;
		if (!record)
			record = index_find(&tracker->flows, &back);
		if (record || packet->encap == TPOT_FLOW_UNWRAPPED)
			return record;
		return find_wrapped(tracker, packet, from_source);
	}

	*from_source = !(segment->flags & TPOT_ACK);
	if (!*from_source)
		key = &back;
	record = index_find(&tracker->flows, key);

	/* The same ports, used for a new connection. */
	if (record && *from_source && record->flow.isn != segment->seq &&
	    (record->flow.last_syn || record->flow.established)) {
		hand_on(tracker, record, false);
		record = NULL;
	}
	return record ? record : add_flow(tracker, key);
}

static bool on_segment(struct tracker *tracker, const struct packet *packet,
		       int64_t now)
{
	const struct tpot_options *options = &packet->options;
	bool from_source;
	struct record *record = find_flow(tracker, packet, &from_source);
	struct flow *flow;

	if (!record)
		return false;
	flow = &record->flow;
	update_probing(tracker, flow);
	flow_segment(flow, packet, from_source, now);

	if (options->kind == TPOT_OPTION_ANSWER && options->seen_port) {
		const struct tpot_tuple seen = as_seen(
			flow->tuple, options->seen_addr, options->seen_port);

		if (memcmp(&seen, &flow->tuple, sizeof(seen)) != 0)
			index_add(&tracker->aliases, &record->alias, &seen,
				  record);
	}
	if (flow_is_over(flow))
		wait_in(record, &tracker->over);
	else
		wait_in(record, flow->established ? NULL : &tracker->opening);
	return true;
}

static void expire(struct tracker *tracker, struct index *index, int64_t before)
{
	struct record *record;

	while ((record = index_least_used(index)) && record->flow.last < before)
		hand_on(tracker, record, false);
}

void tracker_expire(struct tracker *tracker, int64_t now)
{
	expire(tracker, &tracker->over, now - LINGER);
	expire(tracker, &tracker->opening, now - HANDSHAKE_IDLE);
}

bool tracker_packet(struct tracker *tracker, const struct packet *packet,
		    int64_t now)
{
	tracker_expire(tracker, now);
	if (packet->kind == PACKET_SEGMENT)
		return on_segment(tracker, packet, now);
	if (packet->kind == PACKET_PROBE || packet->kind == PACKET_REPLY)
		on_probe(tracker, packet, now);
	return true;
}

void tracker_finish(struct tracker *tracker)
{
	while (!TAILQ_EMPTY(&tracker->by_start))
		hand_on(tracker, TAILQ_FIRST(&tracker->by_start), false);
	while (tracker->paths.count)
		drop_path(tracker, index_least_used(&tracker->paths));
	free(tracker);
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* Connections: ordered streams that are slow, stall, and end at one end only. */
#include <inttypes.h>

#include "spread/frame.h"
#include "world.h"

#define ENDS_MAX 20000

struct end {
	struct agent *agent;
	struct end *peer;
	struct spread_channel *channel; /* NULL once it is closed */
	unsigned int life; /* of its agent */
	bool is_mute; /* what it sends is lost */
	int64_t last_arrival;
	struct packet *first, *last; /* on their way to it */
	struct buf in;
};

struct packet {
	struct packet *next;
	size_t len; /* 0 is the end of the stream */
	char bytes[];
};

struct replica {
	struct copy copy;
	unsigned int object;
};

struct cast {
	struct agent *sender;
	unsigned int life;
	size_t len;
	char bytes[];
};

/* In pairs: the child's, and then the parent's. */
static struct end *ends[ENDS_MAX];
static unsigned int end_count;

static void hang_up(struct end *end)
{
	struct spread_channel *channel = end->channel;

	end->channel = NULL;
	if (channel)
		spread_closed(channel, clock_of(end->agent));
}

static void trace_frames(const struct end *end, struct str bytes)
{
	struct frame frame;

	while (world.is_traced && frame_take(&bytes, &frame) == FRAME_TAKEN)
		trace(end->agent,
		      "from %u: type %u ticket %" PRIu64 " id %04" PRIx64
		      " seq %" PRIu64 " heard %" PRIu64 " ms %" PRIu64,
		      number_of(end->peer->agent), frame.type, frame.ticket,
		      frame.id & 0xffff, frame.seq, frame.heard, frame.ms);
}

static void receive(struct end *end, struct str bytes)
{
	if (!end->channel)
		return;
	buf_add(&end->in, bytes);
	buf_consume(&end->in, spread_receive(end->channel, buf_str(&end->in),
					     clock_of(end->agent)));
}

static void deliver(UNUSED struct agent *agent, void *arg)
{
	struct end *end = arg;
	struct packet *packet = end->first;
	struct str bytes = str_make(packet->bytes, packet->len);
	size_t cut = one_in(8) ? roll(bytes.len + 1) : 0;

	end->first = packet->next;
	if (!bytes.len) {
		hang_up(end);
		return;
	}
	if (end->channel)
		trace_frames(end, bytes);
	if (cut)
		receive(end, str_make(bytes.p, cut));
	receive(end, str_skip(bytes, cut));
}

static void send_bytes(void *conn, struct str bytes)
{
	struct end *from = conn, *to = from->peer;
	int64_t when = arrival(from->agent, to->agent);
	struct packet *packet;

	if (from->is_mute)
		return;
	packet = world_alloc(sizeof(*packet) + bytes.len);
	packet->len = bytes.len;
	memcpy(packet->bytes, bytes.p, bytes.len);
	*(to->first ? &to->last->next : &to->first) = packet;
	to->last = packet;
	if (when > to->last_arrival)
		to->last_arrival = when;
	schedule(to->agent, to->last_arrival, deliver, to);
}

static void close_end(void *conn, enum spread_end why)
{
	struct end *end = conn;

	trace(end->agent, "closes to %u: %d", number_of(end->peer->agent), why);
	if (why == END_MALFORMED)
		fail(end->agent, "took an honest peer for a broken one");
	world.tally.goodbyes += why == END_GOODBYE;
	end->channel = NULL;
	send_bytes(end, STR(""));
}

static void dial_failed(struct agent *agent, UNUSED void *arg)
{
	spread_dial_failed(agent->node, clock_of(agent));
}

static void connected(struct agent *agent, void *arg)
{
	struct end *end = arg;

	end->channel = spread_add_parent(agent->node, end, clock_of(agent));
	if (!end->channel)
		send_bytes(end, STR(""));
}

/* A connection goes past agents that are down. */
static struct agent *taker(const struct agent *from)
{
	struct agent *agent = &world.agents[from->route];

	for (unsigned int hops = 0; !agent->node && hops < AGENTS_MAX; hops++)
		agent = &world.agents[agent->route];
	return agent;
}

static void take_call(struct agent *caller, UNUSED void *arg)
{
	struct agent *parent = taker(caller);
	struct end *pair;

	if (!parent->node || parent->paused_until > world.now ||
	    end_count + 2 > ENDS_MAX) {
		dial_failed(caller, NULL);
		return;
	}
	pair = world_alloc(2 * sizeof(*pair));
	pair[0] = (struct end){ .agent = caller, .peer = &pair[1] };
	pair[1] = (struct end){ .agent = parent,
				.peer = &pair[0],
				.life = parent->life };
	ends[end_count++] = &pair[0];
	ends[end_count++] = &pair[1];
	pair[0].last_arrival = arrival(parent, caller);
	schedule(caller, pair[0].last_arrival, connected, &pair[0]);
	pair[1].channel =
		spread_add_child(parent->node, &pair[1], clock_of(parent));
	if (!pair[1].channel)
		send_bytes(&pair[1], STR(""));
}

static void dial(void *host)
{
	struct agent *agent = host;

	schedule(agent, arrival(agent, taker(agent)), take_call, NULL);
}

static void store_replica(struct agent *agent, void *arg)
{
	const struct replica *replica = arg;

	world.tally.replicas++;
	web_store(agent, replica->object, &replica->copy);
	network_replicate(agent, replica->object);
}

static void take_piece(void *conn, struct str bytes, UNUSED bool is_last)
{
	struct replica *replica = world_alloc(sizeof(*replica));
	struct end *end = conn;

	memcpy(replica, bytes.p, sizeof(*replica));
	schedule(end->agent, world.now + (int64_t)roll(world.latency),
		 store_replica, replica);
}

/* A parent's idea of who hears it is often wrong. */
static bool hears(UNUSED void *conn)
{
	return world.cast_loss && !one_in(8);
}

static bool cast_pays(UNUSED void *host, UNUSED unsigned int subscribers)
{
	return !one_in(8);
}

/* Whichever channel to that sender is open by now gets it. */
static void hear_cast(struct agent *agent, void *arg)
{
	const struct cast *cast = arg;

	for (unsigned int i = 0; i < end_count; i += 2) {
		const struct end *end = ends[i];

		if (end->agent != agent || !end->channel ||
		    end->peer->agent != cast->sender ||
		    end->peer->life != cast->life)
			continue;
		world.tally.casts++;
		trace_frames(end, str_make(cast->bytes, cast->len));
		spread_receive_cast(end->channel,
				    str_make(cast->bytes, cast->len),
				    clock_of(agent));
	}
}

/* Each copy is lost, or overtakes the channel, or comes leases late. */
static void send_cast(void *host, struct str bytes)
{
	struct cast *cast = world_alloc(sizeof(*cast) + bytes.len);
	struct agent *sender = host;

	*cast = (struct cast){ sender, sender->life, bytes.len };
	memcpy(cast->bytes, bytes.p, bytes.len);
	for (unsigned int i = 0; i < 2 * world.count; i++) {
		int64_t most = one_in(8) ? 3 * world.lease : world.latency;

		if (world.now >= sender->blackout_until &&
		    roll(8) >= world.cast_loss - 1 && (i % 2 || one_in(4)) &&
		    world.agents[i / 2].node)
			schedule(&world.agents[i / 2],
				 world.now + (int64_t)roll(most), hear_cast,
				 cast);
	}
}

const struct spread_ops network_ops = {
	.send = send_bytes,
	.close = close_end,
	.dial = dial,
	.piece = take_piece,
	.settled = oracle_settled,
	.hears = hears,
	.cast_pays = cast_pays,
	.cast = send_cast,
};

static void send_replica(void *conn, void *arg)
{
	const struct end *end = conn;

	if (number_of(end->peer->agent) > number_of(end->agent))
		send_bytes(conn, buf_str(arg));
}

void network_replicate(struct agent *agent, unsigned int object)
{
	struct replica replica = { agent->copies[object], object };
	struct frame frame = { .type = FRAME_PIECE,
			       .detail = true,
			       .data = str_make(&replica, sizeof(replica)) };
	struct buf bytes = {};

	frame_put(&bytes, &frame);
	spread_for_replicas(agent->node, world.objects[object].subject.id,
			    send_replica, &bytes);
	buf_free(&bytes);
}

static void break_end(UNUSED struct agent *agent, void *arg)
{
	hang_up(arg);
}

void network_break(void)
{
	unsigned int open = 0;
	struct end *end = NULL;

	for (unsigned int i = 0; i < end_count; i++) {
		if (ends[i]->channel && one_in(++open))
			end = ends[i];
	}
	if (!end)
		return;
	trace(end->agent, "loses its link to %u", number_of(end->peer->agent));
	if (one_in(2))
		send_bytes(end, STR(""));
	end->is_mute = true;
	if (!one_in(3))
		schedule(end->agent, world.now, break_end, end);
}

void network_abandon(struct agent *agent)
{
	bool is_quiet = one_in(2);

	for (unsigned int i = 0; i < end_count; i++) {
		if (ends[i]->agent != agent)
			continue;
		ends[i]->channel = NULL;
		if (!is_quiet)
			send_bytes(ends[i], STR(""));
		ends[i]->is_mute = true;
	}
}

void network_clear(void)
{
	while (end_count)
		buf_free(&ends[--end_count]->in);
}

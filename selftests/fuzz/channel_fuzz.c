// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A node between two parents and two children that send any frames at all. It
 * must not crash, leak or send a frame that is not sound.
 */

#include <assert.h>

#include "spread/state.h"

enum {
	PARENTS = 2,
	CONNS = 4
};

static struct spread_channel *channels[CONNS];
static bool is_dialing;

static void check_frame(UNUSED void *conn, struct str bytes)
{
	struct frame frame;

	assert(frame_take(&bytes, &frame) == FRAME_TAKEN && !bytes.len);
}

static void forget(void *conn, UNUSED enum spread_end why)
{
	*(struct spread_channel **)conn = NULL;
}

static void dial(UNUSED void *host)
{
	is_dialing = true;
}

static void ignore(UNUSED void *conn, UNUSED struct str bytes,
		   UNUSED bool is_last)
{
}

/* Small numbers make frames refer to each other. */
static void feed_frame(struct spread_channel *channel, const uint8_t *op,
		       int64_t now)
{
	struct frame frame = {
		.type = channel->is_child ? FRAME_ASK + op[1] % 6 :
					    1 + op[1] % 10,
		.ticket = op[2] % 8,
		.id = op[2] / 32,
		.epoch = 1 + op[3] / 224,
		.seq = op[3] % 8,
		.heard = op[3] / 8 % 8,
		.token = now - op[2] * MS,
		.ms = 1000,
		.figure = op[3] * 257U,
		.detail = op[1] / 64,
	};
	struct buf bytes = {};

	frame_put(&bytes, &frame);
	spread_receive(channel, buf_str(&bytes), now);
	buf_free(&bytes);
}

static void use_conn(struct spread_node *node, const uint8_t *op,
		     struct str rest, int64_t now)
{
	struct spread_channel **channel = &channels[op[0] % CONNS];

	if (*channel && op[0] < 16) {
		spread_closed(*channel, now);
		*channel = NULL;
	} else if (*channel && op[0] < 24) {
		spread_receive(*channel, rest, now);
	} else if (*channel) {
		feed_frame(*channel, op, now);
	} else if (op[0] % CONNS >= PARENTS) {
		*channel = spread_add_child(node, (void *)channel, now);
	} else if (is_dialing) {
		is_dialing = false;
		*channel = spread_add_parent(node, (void *)channel, now);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct spread_ops ops = { check_frame, forget, dial,
					       .piece = ignore };
	struct spread_setup setup = { &ops, MECHANISM_AUTO, .reopen = SECOND,
				      .limit = 16 };
	int64_t now = SECOND;
	struct spread_node *node =
		spread_new(&setup, NULL, 0x123456789abcdef, now);

	memset((void *)channels, 0, sizeof(channels));
	is_dialing = false;
	if (size % 4 == 1)
		spread_make_root(node, SECOND, 0);
	for (; size >= 4; data += 4, size -= 4) {
		struct spread_sample sample = { data[2] / 32,
						{ .period = 1ULL
							    << data[3] % 64 },
						.size = data[1] };

		if (data[0] < 200) {
			use_conn(node, data, str_make(data + 1, size - 1), now);
		} else if (data[0] < 230) {
			now += 4 * MS * data[1];
			spread_tick(node, now);
		} else if (node->is_root) {
			spread_publish(node, sample.id, NULL, now);
		} else if (data[0] < 245) {
			spread_observe(node, &sample, now);
		} else if (data[0] < 255) {
			spread_evicted(node, sample.id, now);
		} else {
			spread_leave(node, now);
		}
		assert(setup.used <= setup.limit);
	}
	spread_free(node);
	assert(!setup.used && !setup.tickets && !setup.acks);
	return 0;
}

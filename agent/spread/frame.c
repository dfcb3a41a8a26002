// SPDX-License-Identifier: GPL-2.0-or-later
#include "spread/frame.h"

#include "io/wire.h"

enum {
	TICKET = 1 << 0,
	ID = 1 << 1,
	EPOCH = 1 << 2,
	SEQ = 1 << 3,
	HEARD = 1 << 4,
	TOKEN = 1 << 5,
	MS = 1 << 6,
	FIGURE = 1 << 7,
	DETAIL = 1 << 8,
	NOTHING = 1 << 9,
};

#define AT(member) offsetof(struct frame, member)

static const struct {
	size_t offset;
	unsigned int bytes;
} fields[] = {
	{ AT(ticket), 4 }, { AT(id), 8 },     { AT(epoch), 8 },
	{ AT(seq), 8 },	   { AT(heard), 8 },  { AT(token), 8 },
	{ AT(ms), 4 },	   { AT(figure), 2 }, { AT(detail), 1 },
};

static const uint16_t layouts[UINT8_MAX + 1] = {
	[FRAME_WELCOME] = ID | EPOCH | SEQ | HEARD | MS | DETAIL,
	[FRAME_GRANT] = HEARD | TOKEN | MS,
	[FRAME_CONFIRM] = ID | SEQ | HEARD,
	[FRAME_REFUSE] = ID,
	[FRAME_INVALIDATE] = TICKET | ID | SEQ | HEARD | FIGURE,
	[FRAME_PREFIX] = TICKET | ID | SEQ | HEARD | DETAIL,
	[FRAME_TAG] = TICKET | ID | SEQ | HEARD,
	[FRAME_REVOKE] = TICKET | ID,
	[FRAME_RECALL] = TICKET,
	[FRAME_PIECE] = DETAIL,
	[FRAME_ASK] = TOKEN,
	[FRAME_SUBSCRIBE] = ID | DETAIL,
	[FRAME_ADJUST] = ID | DETAIL,
	[FRAME_UNSUBSCRIBE] = ID,
	[FRAME_ACK] = TICKET | FIGURE,
	[FRAME_GOODBYE] = NOTHING,
	[FRAME_GROUP] = ID | SEQ | TOKEN,
	[FRAME_SENT] = SEQ,
	[FRAME_PATCH] = SEQ | DETAIL,
	[FRAME_CAST] = TICKET | ID | EPOCH | SEQ | FIGURE,
	[FRAME_HEARING] = DETAIL,
	[FRAME_GAPS] = SEQ,
	[FRAME_CAST_ACK] = TICKET | FIGURE,
};

size_t frame_size(enum frame_type type)
{
	size_t size = FRAME_HEAD;

	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		if (layouts[type] & BIT(i))
			size += fields[i].bytes;
	}
	return size;
}

void frame_put(struct buf *out, const struct frame *frame)
{
	wire_put(out, frame->type, 1);
	wire_put(out, frame_size(frame->type) - FRAME_HEAD + frame->data.len,
		 2);
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		const void *value = (const char *)frame + fields[i].offset;

		if (layouts[frame->type] & BIT(i))
			wire_put(out, *(const uint64_t *)value,
				 fields[i].bytes);
	}
	buf_add(out, frame->data);
}

enum frame_result frame_take(struct str *in, struct frame *frame)
{
	struct wire wire = { *in, false };
	size_t len;

	if (wire.rest.len < FRAME_HEAD)
		return FRAME_INCOMPLETE;
	*frame = (struct frame){ .type = wire_take(&wire, 1) };
	len = wire_take(&wire, 2);
	if ((!layouts[frame->type] && frame->type < FRAME_OPTIONAL) ||
	    FRAME_HEAD + len < frame_size(frame->type))
		return FRAME_MALFORMED;
	if (wire.rest.len < len)
		return FRAME_INCOMPLETE;
	*in = str_skip(wire.rest, len);
	wire.rest.len = len;
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
		void *value = (char *)frame + fields[i].offset;

		if (layouts[frame->type] & BIT(i))
			*(uint64_t *)value = wire_take(&wire, fields[i].bytes);
	}
	frame->data = wire.rest;
	return FRAME_TAKEN;
}

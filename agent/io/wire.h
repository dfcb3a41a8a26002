/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Binary messages. Numbers are big-endian. */
#ifndef TPOT_IO_WIRE_H
#define TPOT_IO_WIRE_H

#include "base/buf.h"
#include "io/addr.h"

/* Reading past the end gives zeroes and empty text, and sets @is_bad. */
struct wire {
	struct str rest;
	bool is_bad;
};

static inline void wire_put(struct buf *out, uint64_t number,
			    unsigned int bytes)
{
	while (bytes--)
		buf_add_char(out, (char)(number >> 8 * bytes));
}

static inline struct str wire_take_bytes(struct wire *in, size_t len)
{
	struct str bytes = str_make(in->rest.p, len);

	in->is_bad |= len > in->rest.len;
	if (in->is_bad)
		return STR("");
	in->rest = str_skip(in->rest, len);
	return bytes;
}

static inline uint64_t wire_take(struct wire *in, unsigned int bytes)
{
	struct str taken = wire_take_bytes(in, bytes);
	uint64_t number = 0;

	for (size_t i = 0; i < taken.len; i++)
		number = number << 8 | (uint8_t)taken.p[i];
	return number;
}

/* Text follows its length, in two bytes. */
static inline void wire_put_text(struct buf *out, struct str text)
{
	assert(text.len <= UINT16_MAX);
	wire_put(out, text.len, 2);
	buf_add(out, text);
}

static inline struct str wire_take_text(struct wire *in)
{
	return wire_take_bytes(in, wire_take(in, 2));
}

/* A byte that says 0, 4 or 16; that many of address; and then any port. */
void wire_put_addr(struct buf *out, const union addr *addr);
union addr wire_take_addr(struct wire *in);

/* For header fields. Decoding returns false if @text is not base64. */
void wire_put_base64(struct buf *out, struct str bytes);
bool wire_put_decoded(struct buf *out, struct str text);

#endif

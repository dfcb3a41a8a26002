/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A queue of bytes that grows as needed. All zeroes is an empty one, which
 * holds no memory; the usual sizes are recycled within the thread.
 */
#ifndef TPOT_BASE_BUF_H
#define TPOT_BASE_BUF_H

#include "base/str.h"

#define BUF_SMALL (4 * KIB)
#define BUF_LARGE (64 * KIB)

struct buf {
	char *data;
	uint32_t start;
	uint32_t end;
	uint32_t size;
};

static inline size_t buf_len(const struct buf *buf)
{
	return buf->end - buf->start;
}

static inline size_t buf_room(const struct buf *buf)
{
	return buf->size - buf->end;
}

/* Valid until the next addition. */
static inline struct str buf_str(const struct buf *buf)
{
	return str_make(buf->data ? buf->data + buf->start : "", buf_len(buf));
}

void buf_grow(struct buf *buf, size_t room);

/* Makes room for @len more bytes. Write them there, then add to @buf->end. */
static inline char *buf_reserve(struct buf *buf, size_t len)
{
	if (buf_room(buf) < len || !buf->data)
		buf_grow(buf, len);
	return buf->data + buf->end;
}

static inline void buf_add(struct buf *buf, struct str s)
{
	if (!s.len)
		return;
	memcpy(buf_reserve(buf, s.len), s.p, s.len);
	buf->end += s.len;
}

/* Adds @len zeroes, and returns where they are. */
static inline void *buf_extend(struct buf *buf, size_t len)
{
	void *at = memset(buf_reserve(buf, len), 0, len);

	buf->end += len;
	return at;
}

static inline void buf_add_char(struct buf *buf, char c)
{
	*buf_reserve(buf, 1) = c;
	buf->end++;
}

/* Drops bytes from the front. They stay readable until the next addition. */
static inline void buf_consume(struct buf *buf, size_t len)
{
	buf->start += len;
	if (buf->start == buf->end) {
		buf->start = 0;
		buf->end = 0;
	}
}

void buf_add_lower(struct buf *buf, struct str s);
void buf_add_number(struct buf *buf, uint64_t number);
__printf(2, 3) void buf_printf(struct buf *buf, const char *format, ...);

/* Empties @buf and gives its memory back. It can be used again. */
void buf_free(struct buf *buf);

/* Declares an empty one that is freed at the end of its block. */
#define DEFINE_BUF(name) struct buf name __cleanup(buf_free) = {}

#endif

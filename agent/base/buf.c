// SPDX-License-Identifier: GPL-2.0-or-later
#include <stdarg.h>
#include <stdio.h>

#include "base/alloc.h"
#include "base/buf.h"

static __thread struct free_list small = { .size = BUF_SMALL, .limit = 512 };
static __thread struct free_list large = { .size = BUF_LARGE, .limit = 64 };

static struct buf buf_of_size(size_t size)
{
	struct free_list *list = size <= BUF_SMALL ? &small : &large;
	struct buf buf = { .size = list->size };

	assert(size < INT32_MAX);
	if (size <= buf.size) {
		buf.data = free_list_get(list);
		return buf;
	}
	while (buf.size < size)
		buf.size *= 2;
	buf.data = must_alloc(buf.size);
	return buf;
}

void buf_grow(struct buf *buf, size_t room)
{
	struct str held = buf_str(buf);

	if (buf->data && held.len + room <= buf->size) {
		memmove(buf->data, held.p, held.len);
	} else {
		struct buf bigger = buf_of_size(held.len + room);

		memcpy(bigger.data, held.p, held.len);
		buf_free(buf);
		*buf = bigger;
	}
	buf->start = 0;
	buf->end = held.len;
}

void buf_add_lower(struct buf *buf, struct str s)
{
	char *out = buf_reserve(buf, s.len);

	for (size_t i = 0; i < s.len; i++)
		out[i] = ascii_lower(s.p[i]);
	buf->end += s.len;
}

void buf_add_number(struct buf *buf, uint64_t number)
{
	char digits[20];
	size_t at = sizeof(digits);

	do {
		digits[--at] = (char)('0' + number % 10);
		number /= 10;
	} while (number);
	buf_add(buf, str_make(digits + at, sizeof(digits) - at));
}

void buf_printf(struct buf *buf, const char *format, ...)
{
	size_t len = 0;

	for (;;) {
		char *out = buf_reserve(buf, len + 1);
		va_list args;

		va_start(args, format);
		len = vsnprintf(out, buf_room(buf), format, args);
		va_end(args);
		if (len < buf_room(buf))
			break;
	}
	buf->end += len;
}

void buf_free(struct buf *buf)
{
	if (!buf->data)
		return;
	if (buf->size == BUF_SMALL)
		free_list_put(&small, buf->data);
	else if (buf->size == BUF_LARGE)
		free_list_put(&large, buf->data);
	else
		free(buf->data);
	*buf = (struct buf){};
}

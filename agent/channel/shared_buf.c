// SPDX-License-Identifier: GPL-2.0
#include "channel/shared_buf.h"

#include "base/alloc.h"
#include "base/stats.h"

#define TOTAL_MAX (128 * MIB)

static atomic_size_t total;

struct shared_buf *shared_buf_new(struct str bytes)
{
	struct shared_buf *buf;

	if (total + bytes.len > TOTAL_MAX) {
		stat_inc(STAT_replicas_dropped);
		return NULL;
	}
	total += bytes.len;
	buf = must_alloc(sizeof(*buf) + bytes.len);
	atomic_init(&buf->refs, 1);
	buf->len = bytes.len;
	memcpy(buf->bytes, bytes.p, bytes.len);
	return buf;
}

struct shared_buf *shared_buf_get(struct shared_buf *buf)
{
	buf->refs++;
	return buf;
}

void shared_buf_put(struct shared_buf *buf)
{
	if (!buf || --buf->refs)
		return;
	total -= buf->len;
	free(buf);
}

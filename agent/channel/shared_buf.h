/* SPDX-License-Identifier: GPL-2.0 */
/* An encoded replica, shared by the threads and connections that carry it. */
#ifndef TPOT_CHANNEL_SHARED_BUF_H
#define TPOT_CHANNEL_SHARED_BUF_H

#include <stdatomic.h>

#include "base/str.h"

struct shared_buf {
	atomic_uint refs;
	size_t len;
	char bytes[];
};

static inline struct str shared_buf_str(const struct shared_buf *buf)
{
	return str_make(buf->bytes, buf->len);
}

/* NULL if shared buffers already take all the memory that they may. */
struct shared_buf *shared_buf_new(struct str bytes);
struct shared_buf *shared_buf_get(struct shared_buf *buf);
/* NULL is allowed. */
void shared_buf_put(struct shared_buf *buf);

#endif

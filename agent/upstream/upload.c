// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/upload.h"

#include <stdatomic.h>

#define COPY_MAX (UPLOAD_COPY_MAX + 64 * KIB)
#define TOTAL_MAX (32 * MIB)
/* Any may be this long, so that large ones can't crowd out the rest. */
#define COPY_SHARE (16 * KIB)

static atomic_size_t total;

void upload_keep(struct upload_copy *copy, struct str data, bool may_lose)
{
	size_t len = buf_len(&copy->bytes) + data.len;

	if (may_lose && len > COPY_SHARE &&
	    (len > COPY_MAX || total + data.len > TOTAL_MAX))
		upload_lose(copy);
	if (copy->is_lost)
		return;
	total += data.len;
	buf_add(&copy->bytes, data);
}

void upload_lose(struct upload_copy *copy)
{
	if (buf_len(&copy->bytes))
		total -= buf_len(&copy->bytes);
	buf_free(&copy->bytes);
	copy->is_lost = true;
}

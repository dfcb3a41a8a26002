// SPDX-License-Identifier: GPL-2.0-or-later
/* A request's body on its way upstream. */
#include "upstream/upload.h"

#include <stdatomic.h>

#include "http/body.h"
#include "upstream/upstream.h"

#define COPY_MAX (UPLOAD_COPY_MAX + 64 * KIB)
#define TOTAL_MAX (32 * MIB)
/* Any may be this long, so that large ones can't crowd out the rest. */
#define COPY_SHARE (16 * KIB)

static atomic_size_t total;

/* With @may_lose, the copy is given up if it, or all such, would grow too large. */
static void keep(struct upload_copy *copy, struct str data, bool may_lose)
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

/* The last @len bytes of the trip's output are more of the body. */
static void keep_last(struct upstream *up, size_t len)
{
	if (up->keeps_upload)
		keep(&up->balancer.upload,
		     str_skip(buf_str(&up->out), buf_len(&up->out) - len),
		     up->link);
}

bool upstream_wants_body(const struct upstream *up)
{
	return !up->has_whole_request && !up->cannot_send &&
	       buf_len(&up->out) < BUF_LARGE;
}

void upstream_add_body(struct upstream *up, struct str data)
{
	bool is_chunked = up->request->head.framing == FRAMING_CHUNKED;
	size_t before = buf_len(&up->out);

	if (is_chunked)
		http_put_chunk_size(&up->out, data.len);
	buf_add(&up->out, data);
	if (is_chunked)
		buf_add(&up->out, STR("\r\n"));
	keep_last(up, buf_len(&up->out) - before);
}

void upstream_end_body(struct upstream *up, struct str trailers)
{
	size_t before = buf_len(&up->out);

	if (up->request->head.framing == FRAMING_CHUNKED)
		http_put_last_chunk(&up->out, trailers);
	keep_last(up, buf_len(&up->out) - before);
	up->has_whole_request = true;
}

void upstream_add_framed(struct upstream *up, struct str data, bool is_last)
{
	buf_add(&up->out, data);
	keep_last(up, data.len);
	up->has_whole_request = is_last;
}

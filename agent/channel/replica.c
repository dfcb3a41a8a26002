// SPDX-License-Identifier: GPL-2.0-or-later
#include "channel/replica.h"

#include <zstd.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "io/wire.h"

/* It takes in the largest base and the largest content. */
#define WINDOW_LOG 26
#define LEVEL 3
/* From here on, the usual search would miss matches in the base. */
#define LONG_BASE (64 * KIB)
#define SHARED_MAX (128 * MIB)

static atomic_size_t shared_bytes;

static bool pack(struct buf *out, struct str content, struct str base)
{
	size_t room = ZSTD_compressBound(content.len), len;
	ZSTD_CCtx *zstd = ZSTD_createCCtx();

	if (!zstd)
		return false;
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_compressionLevel, LEVEL);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_windowLog, WINDOW_LOG);
	ZSTD_CCtx_setParameter(zstd, ZSTD_c_checksumFlag, true);
	if (base.len >= LONG_BASE)
		ZSTD_CCtx_setParameter(zstd, ZSTD_c_enableLongDistanceMatching,
				       true);
	ZSTD_CCtx_refPrefix(zstd, base.p, base.len);
	len = ZSTD_compress2(zstd, buf_reserve(out, room), room, content.p,
			     content.len);
	ZSTD_freeCCtx(zstd);
	if (ZSTD_isError(len))
		return false;
	out->end += len;
	return true;
}

bool replica_put(struct buf *out, const struct replica *replica,
		 struct str content, struct str base)
{
	struct spread_field field = { .stamp = replica->stamp };
	DEFINE_BUF(label);

	buf_add(&label, replica->path);
	buf_add(&label, STR("\r\n"));
	/* Whoever stores the body hashes it. */
	field.stamp.digest = (struct digest){};
	spread_field_put_response(&label, &field);
	buf_add(&label, replica->fields);
	buf_add(out, str_make(&replica->base, sizeof(replica->base)));
	wire_put(out, buf_len(&label), 4);
	buf_add(out, buf_str(&label));
	return !content.len || pack(out, content, base);
}

void replica_put_renewal(struct buf *out, const struct replica *replica,
			 struct str head)
{
	replica_put(out, replica, STR(""), STR(""));
	buf_add(out, head);
}

bool replica_is_renewal(const struct replica *replica)
{
	return str_starts(replica->packed, STR("HTTP/"));
}

static struct str take_line(struct str *text)
{
	struct str line = str_cut(text, '\n');

	return str_cut(&line, '\r');
}

bool replica_parse(struct replica *replica, struct str bytes)
{
	struct wire in = { bytes, false };
	struct str base = wire_take_bytes(&in, sizeof(replica->base));
	struct str label = wire_take_bytes(&in, wire_take(&in, 4));
	struct spread_field field;
	struct str stamp;

	if (in.is_bad)
		return false;
	memcpy(&replica->base, base.p, base.len);
	replica->packed = in.rest;
	replica->path = take_line(&label);
	stamp = take_line(&label);
	replica->fields = label;
	if (!str_equal(str_cut(&stamp, ':'), STR("Spread")) ||
	    !spread_field_parse(&field, stamp))
		return false;
	replica->stamp = field.stamp;
	return true;
}

bool replica_unpack(struct buf *content, const struct replica *replica,
		    struct str base)
{
	struct str packed = replica->packed;
	unsigned long long size =
		ZSTD_getFrameContentSize(packed.p, packed.len);
	ZSTD_DCtx *zstd = size <= REPLICA_CONTENT_MAX ? ZSTD_createDCtx() :
							NULL;
	size_t len;

	if (!zstd)
		return false;
	ZSTD_DCtx_refPrefix(zstd, base.p, base.len);
	len = ZSTD_decompressDCtx(zstd, buf_reserve(content, size), size,
				  packed.p, packed.len);
	ZSTD_freeDCtx(zstd);
	if (len != size)
		return false;
	content->end += len;
	return true;
}

struct shared_buf *shared_buf_new(struct str bytes)
{
	struct shared_buf *buf;

	if (shared_bytes + bytes.len > SHARED_MAX) {
		stat_inc(STAT_replicas_dropped);
		return NULL;
	}
	shared_bytes += bytes.len;
	buf = must_alloc(sizeof(*buf) + bytes.len);
	atomic_init(&buf->refs, 1);
	buf->is_renewal = false;
	buf->len = bytes.len;
	memcpy(buf->bytes, bytes.p, bytes.len);
	return buf;
}

size_t shared_bufs_size(void)
{
	return shared_bytes;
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
	shared_bytes -= buf->len;
	free(buf);
}

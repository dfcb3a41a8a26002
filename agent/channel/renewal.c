// SPDX-License-Identifier: GPL-2.0-or-later
#include "channel/renewal.h"

#define ZLIB_CONST
#include <zlib.h>

/* A raw stream, whose window takes in two renewals. */
#define WINDOW_BITS (-13)
#define MEMORY_LEVEL 3

static void replace(struct buf *last, struct str renewal)
{
	buf_consume(last, buf_len(last));
	buf_add(last, renewal);
}

bool renewal_pack(struct buf *out, struct buf *last, struct str renewal)
{
	z_stream zlib = { .next_in = (const Bytef *)renewal.p,
			  .avail_in = renewal.len };
	bool is_packed;

	if (deflateInit2(&zlib, Z_DEFAULT_COMPRESSION, Z_DEFLATED, WINDOW_BITS,
			 MEMORY_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK)
		return false;
	deflateSetDictionary(&zlib, (const Bytef *)buf_str(last).p,
			     buf_len(last));
	zlib.avail_out = deflateBound(&zlib, renewal.len);
	zlib.next_out = (Bytef *)buf_reserve(out, zlib.avail_out);
	is_packed = deflate(&zlib, Z_FINISH) == Z_STREAM_END;
	if (is_packed) {
		out->end += zlib.total_out;
		replace(last, renewal);
	}
	deflateEnd(&zlib);
	return is_packed;
}

bool renewal_unpack(struct buf *last, struct str packed)
{
	Bytef bytes[RENEWAL_MAX];
	z_stream zlib = { .next_in = (const Bytef *)packed.p,
			  .avail_in = packed.len,
			  .next_out = bytes,
			  .avail_out = sizeof(bytes) };
	bool is_whole;

	if (inflateInit2(&zlib, WINDOW_BITS) != Z_OK)
		return false;
	inflateSetDictionary(&zlib, (const Bytef *)buf_str(last).p,
			     buf_len(last));
	is_whole = inflate(&zlib, Z_FINISH) == Z_STREAM_END;
	if (is_whole)
		replace(last, str_make(bytes, zlib.total_out));
	inflateEnd(&zlib);
	return is_whole;
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Verifies a stored body that did not come in one piece, and so was not verified
 * as it came (upstream/verify.h). One that fails is dropped. A published one gets
 * its digest in the same way.
 */
#ifndef TPOT_CACHE_AUDIT_H
#define TPOT_CACHE_AUDIT_H

#include "cache/reader.h"

enum audit_mode {
	AUDIT_OFF,
	AUDIT_FOLLOWING, /* a fill that is being verified */
	AUDIT_HASHING,
};

/* It starts as zeroes. */
struct audit {
	enum audit_mode mode;
	struct verifier *verifier;
	uint64_t hashed;
};

/* For a reader that is prepared, and is to give its whole body. */
void audit_begin(struct audit *audit, struct reader *reader);
void audit_end(struct audit *audit);

/* As reader_get(), but the last bytes come only once all are known to be right. */
enum read_result audit_get(struct audit *audit, struct reader *reader,
			   struct http_range rest, struct span *span);

/* For one that has given all that it was to. If the copy is whole, it is hashed. */
void audit_if_whole(const struct reader *reader);

#endif

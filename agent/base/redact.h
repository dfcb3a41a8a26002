/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Keeps the credentials in URLs out of what is logged or shown. */
#ifndef TPOT_BASE_REDACT_H
#define TPOT_BASE_REDACT_H

#include "base/buf.h"

/*
 * Returns @text with "***" for the "user:password" of each URL in it, also of
 * one that is malformed or has no scheme. The result is @text itself, or else
 * takes the place of what @room held.
 */
struct str redact(struct str text, struct buf *room);

/* Does the query of @url have a parameter that is named like a signature? */
bool url_looks_signed(struct str url);

/* Returns @text with "***" for the value of each such parameter; @room as above. */
struct str redact_signatures(struct str text, struct buf *room);

/* Adds 32 hexadecimal digits that stand for @secret, in this run and any other. */
void redact_put_hash(struct buf *out, struct str secret);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* Fetches slices that a stored object lacks, if the origin has that version. */
#ifndef TPOT_PROXY_REFILL_H
#define TPOT_PROXY_REFILL_H

#include "http/range.h"
#include "proxy/fill.h"

/*
 * Attaches @reader to a fill of @range, which starts at a slice's start. It is
 * another's fill if one that is under way covers that start. Returns true if it
 * is the reader's own.
 */
bool refill_start(struct request *request, struct blob *record,
		  const struct object *object, struct http_range range,
		  struct fill_reader *reader);

#endif

// SPDX-License-Identifier: GPL-2.0
#include "channel/parcel.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/stats.h"

#define TOTAL_MAX (128 * MIB)

static atomic_size_t total;

struct parcel *parcel_new(struct str bytes)
{
	struct parcel *parcel;

	if (total + bytes.len > TOTAL_MAX) {
		stat_inc(STAT_replicas_dropped);
		return NULL;
	}
	total += bytes.len;
	parcel = must_alloc(sizeof(*parcel) + bytes.len);
	atomic_init(&parcel->refs, 1);
	parcel->len = bytes.len;
	memcpy(parcel->bytes, bytes.p, bytes.len);
	return parcel;
}

struct parcel *parcel_get(struct parcel *parcel)
{
	parcel->refs++;
	return parcel;
}

void parcel_put(struct parcel *parcel)
{
	if (!parcel || --parcel->refs)
		return;
	total -= parcel->len;
	free(parcel);
}

/* SPDX-License-Identifier: GPL-2.0 */
/* An encoded replica, shared by the threads and connections that carry it. */
#ifndef TPOT_CHANNEL_PARCEL_H
#define TPOT_CHANNEL_PARCEL_H

#include <stdatomic.h>

#include "base/str.h"

struct parcel {
	atomic_uint refs;
	size_t len;
	char bytes[];
};

static inline struct str parcel_str(const struct parcel *parcel)
{
	return str_make(parcel->bytes, parcel->len);
}

/* NULL if parcels already take all the memory that they may. */
struct parcel *parcel_new(struct str bytes);
struct parcel *parcel_get(struct parcel *parcel);
/* NULL is allowed. */
void parcel_put(struct parcel *parcel);

#endif

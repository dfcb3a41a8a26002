// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/spool.h"

#include <stdatomic.h>

#define BUDGET (32 * MIB)
#define PIECE (32 * KIB)

static atomic_size_t charged;

bool spool_add(struct spool *spool, struct str data)
{
	size_t others = atomic_fetch_add(&charged, data.len);

	spool->charged += data.len;
	/* One piece is within any transfer's share of memory. */
	if (spool->charged > SPOOL_MAX ||
	    (spool->charged > PIECE && others + data.len > BUDGET)) {
		spool_free(spool);
		return false;
	}
	buf_add(&spool->bytes, data);
	return true;
}

struct str spool_take(struct spool *spool)
{
	struct str data = buf_str(&spool->bytes);

	data.len = MIN(data.len, PIECE);
	if (data.len)
		buf_consume(&spool->bytes, data.len);
	else
		spool_free(spool);
	return data;
}

void spool_free(struct spool *spool)
{
	if (!spool->charged)
		return;
	charged -= spool->charged;
	spool->charged = 0;
	buf_free(&spool->bytes);
}

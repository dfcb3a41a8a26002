// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/delta.h"

#include "delta/pool.h"
#include "delta/receiver.h"
#include "delta/versions.h"
#include "upstream/source.h"

bool deltas_start(unsigned int workers)
{
	versions_start();
	filter_add(&delta_filter);
	return delta_pool_start(workers);
}

void deltas_stop(void)
{
	delta_pool_stop();
	versions_stop();
}

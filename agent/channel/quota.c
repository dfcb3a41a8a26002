// SPDX-License-Identifier: GPL-2.0
#include "channel/quota.h"

#include "base/clock.h"

#define REFUSED_MS 60000

static struct quota quotas[65536];

void quota_refuse(struct quota *quota)
{
	quota->refused_until = clock_ticks() + REFUSED_MS;
}

struct quota *quota_of(const union addr *peer)
{
	struct str host = addr_bytes(peer);

	host.len = MIN(host.len, 64 / NBBY);
	return &quotas[str_hash(host) % ARRAY_SIZE(quotas)];
}

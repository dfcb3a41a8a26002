// SPDX-License-Identifier: GPL-2.0
#include "channel/quota.h"

#include <sys/param.h>

static struct quota quotas[65536];

struct quota *quota_of(const union addr *peer)
{
	struct str host = addr_bytes(peer);

	host.len = MIN(host.len, 64 / NBBY);
	return &quotas[str_hash(host) % ARRAY_SIZE(quotas)];
}

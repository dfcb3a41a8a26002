// SPDX-License-Identifier: GPL-2.0
#include "peers/peers.h"
#include "proxy/source.h"

/* In the order in which a miss tries them. */
static const struct peer_kind *const kinds[] = {
	NULL,
};

static unsigned int started;

bool peers_start(void)
{
	while (kinds[started])
		if (!kinds[started++]->start())
			return false;
	return true;
}

void peers_drain(void)
{
	for (unsigned int i = 0; i < started; i++)
		if (kinds[i]->drain)
			kinds[i]->drain();
}

void peers_stop(void)
{
	sources_clear();
	while (started)
		if (kinds[--started]->stop)
			kinds[started]->stop();
}

/* SPDX-License-Identifier: GPL-2.0 */
/* A published site, as the spread thread sees it. */
#ifndef TPOT_CHANNEL_SITE_H
#define TPOT_CHANNEL_SITE_H

#include "io/loop.h"
#include "request/published.h"

struct channel_site {
	struct published_site published;
	struct list link;
	const struct config_site *config; /* NULL unless we publish it */
	struct partition partition;
	struct list channels;
	struct quota *creator; /* if it was made for a child */
	uint64_t name; /* of its node */
	unsigned int listeners; /* children that hear the multicast group */
	int64_t idle_since;
	/* While it asks for a channel. */
	struct upstream *dial;
	struct task dial_task;
	int64_t dial_deadline;
	bool has_complained;
	char text[];
};

/* NULL if there is none. */
static inline struct channel_site *
channel_site_find(const struct partition *partition)
{
	struct published_site *published = published_of(
		partition->server.site, partition->origin, partition->scope);

	return published ?
		       container_of(published, struct channel_site, published) :
		       NULL;
}

/* For the log and for reports. */
static inline struct str channel_site_name(const struct channel_site *site)
{
	return site->config ? str_from(site->config->section.name) :
			      site->partition.origin;
}

#endif

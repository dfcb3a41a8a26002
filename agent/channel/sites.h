/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Makes and frees the published sites, and connects their nodes to the channels. */
#ifndef TPOT_CHANNEL_SITES_H
#define TPOT_CHANNEL_SITES_H

#include "io/conn.h"
#include "io/loop.h"
#include "request/published.h"
#include "request/settings.h"

/* A published site, as the spread thread sees it. */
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
	bool had_tls_parent;
	/* While it asks for a channel. */
	struct upstream *dial;
	struct task dial_task;
	int64_t dial_deadline;
	const char *dial_refusal; /* why it can't even ask; or NULL */
	unsigned int parents_version; /* as of its last dial */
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

/* The [site] that it belongs to, whether we publish it or not; or NULL. */
static inline const struct config_site *
channel_site_config(const struct channel_site *site)
{
	return site->config ?: site->partition.server.site;
}

/* For the log and for reports. */
static inline struct str channel_site_name(const struct channel_site *site)
{
	return site->config ? str_from(site->config->section.name) :
			      site->partition.origin;
}

/* Might a change that it hears of name something that only https has shown? */
static inline bool channel_site_has_secrets(const struct channel_site *site)
{
	return site->config ? site_takes_tls(site->config) :
			      site->had_tls_parent;
}

/* channels.c: starts and stops the threads of publish/threads.h, and all they run. */

/* Before the workers start. Logs why it failed, if it did. */
bool channels_start(void);
/* After the workers have stopped; also after a start that failed. */
void channels_stop(void);

/* These are for the spread thread. */
extern struct list channel_sites;

void sites_start(void);
void sites_stop(void);
/* Might a site that a reload has ended still have leases out? */
bool sites_are_retiring(void);

/*
 * From another thread: takes the leases back from the children, and says goodbye
 * to the parents.
 */
void sites_leave(void);
bool sites_have_left(void);
/* From another thread: starts to publish the sites that @config adds. */
void sites_add(const struct config *config);
/*
 * From another thread, once the workers know that a reload has replaced @last:
 * ends the sites and the channels that it has outdated.
 */
void sites_review(const struct config *last);

/* The published_hooks of these names. */
void sites_saw(const struct partition *partition,
	       const struct spread_sample *sample);
void sites_adopt(const struct partition *partition, struct conn conn,
		 struct buf unsent, const union addr *peer);

#endif

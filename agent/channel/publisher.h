/* SPDX-License-Identifier: GPL-2.0 */
/* Telling the sites that we publish of their changes. */
#ifndef TPOT_CHANNEL_PUBLISHER_H
#define TPOT_CHANNEL_PUBLISHER_H

#include "io/mailbox.h"
#include "request/published.h"

enum change_kind {
	CHANGE_PATH,
	CHANGE_PREFIX,
	CHANGE_TAG,
};

/* Some changes. Its maker sets @done, if it wants to hear of them again. */
struct bulletin {
	struct message message;
	struct buf changes;
	size_t pending;
	bool waits; /* until the old versions are gone, not just numbered */
	struct task *done; /* is posted, unless the agent stops first */
};

/* A path or a prefix is decoded. */
void bulletin_add(struct bulletin *bulletin, const struct config_site *site,
		  enum change_kind kind, struct str text);
/* From any thread. With no @done, @bulletin is from malloc() and is freed. */
void bulletin_post(struct bulletin *bulletin);
/* The same, for one change that nobody waits for. */
void publish(const struct config_site *site, enum change_kind kind,
	     struct str text);

/* On the nodes' thread. */
void publisher_start(void);
void publisher_stop(void);
void publisher_settled(void *bulletin);

/* One of the published_hooks. */
void publisher_changed(const struct config_site *site, struct str key,
		       struct str tags);

#endif

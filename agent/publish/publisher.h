/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Telling the sites that we publish of their changes. */
#ifndef TPOT_PUBLISH_PUBLISHER_H
#define TPOT_PUBLISH_PUBLISHER_H

#include "base/buf.h"
#include "config/config.h"
#include "io/mailbox.h"

enum change_kind {
	CHANGE_PATH,
	CHANGE_PREFIX,
	CHANGE_TAG,
};

/* Some changes. Its maker sets @done, if it wants to hear of them again. */
struct change_batch {
	struct message message;
	struct buf changes;
	size_t pending;
	bool waits; /* until the old versions are gone, not just numbered */
	struct task *done; /* is posted, unless the agent stops first */
};

/* A path or a prefix is decoded. */
void change_batch_add(struct change_batch *batch,
		      const struct config_site *site, enum change_kind kind,
		      struct str text);
/* From any thread. With no @done, @batch is from malloc() and is freed. */
void change_batch_post(struct change_batch *batch);
/* The same, for one change that nobody waits for. */
void publish(const struct config_site *site, enum change_kind kind,
	     struct str text);

/*
 * Is told of each change once it has a number, on the spread thread. For a prefix
 * or a tag, @path is empty.
 */
extern void (*publisher_listener)(const struct config_site *site, uint64_t id,
				  struct str path);

/*
 * After a restart it takes every change in this agent's stead, on any thread. It
 * calls publisher_settled() once for each.
 */
typedef void publisher_relay_fn(struct change_batch *batch,
				const struct config_site *site,
				enum change_kind kind, struct str text);
extern publisher_relay_fn *_Atomic publisher_relay;

/* The node's op. */
void publisher_settled(void *batch);

/* One of the published_hooks. */
void publisher_changed(const struct config_site *site, struct str key,
		       struct str tags);

/*
 * lease_file.c: keeps the longest lease that a publisher may have out for its
 * next run, whose setting may be shorter. Returns how long, in ms, the leases of
 * a site's earlier publisher may yet last.
 */
uint32_t lease_file_take_over(void);
/* Before that, at a restart: the old process's file may have been elsewhere. */
void lease_file_inherit(uint32_t ms);
void lease_file_stop(void);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* A published site as the nodes' thread sees it: its life, and the way to its parent. */
#ifndef TPOT_CHANNEL_BRANCH_H
#define TPOT_CHANNEL_BRANCH_H

#include "io/loop.h"
#include "request/published.h"

#define BRANCHES_MAX 4096

struct branch {
	struct published_site published;
	struct list link;
	const struct config_site *site; /* NULL unless it is a root */
	struct partition partition;
	struct quota *founder; /* if it was made for a child */
	uint64_t name; /* of its node */
	unsigned int listeners; /* children that hear the group */
	int64_t idle_since;
	/* While it asks for a channel. */
	struct upstream *dial;
	struct task dial_task;
	int64_t dial_deadline;
	bool has_complained;
	char text[];
};

extern struct list branches;

static inline struct branch *branch_of(const struct list *link)
{
	return container_of(link, struct branch, link);
}

void branches_start(void);
void branches_stop(void);
void branches_leave(void);
bool branches_have_left(void);

struct branch *branch_add_root(const struct config_site *site, int64_t grace);
/* NULL if there is none. */
struct branch *branch_find(const struct partition *partition);
/* For the log and for reports. */
struct str branch_name(const struct branch *branch);

/* The published_hooks of these names. */
void branch_saw(const struct partition *partition,
		const struct spread_sample *sample);
void branch_adopt(const struct partition *partition, int fd,
		  const union addr *peer);

#endif

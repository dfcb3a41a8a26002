// SPDX-License-Identifier: GPL-2.0-or-later
#include "channel/recall.h"

#include "base/clock.h"
#include "channel/sites.h"
#include "publish/publisher.h"
#include "publish/threads.h"
#include "spread/node.h"

struct prospect {
	bool is_sure;
	uint32_t ms;
};

/* It has no changes, and only counts the sites that are not yet settled. */
static struct change_batch recalls;

/* Only a root knows how long the leases from before this process may last. */
static void recall(void *arg)
{
	struct prospect *prospect = arg;
	struct channel_site *site;
	bool has_root = false;

	recalls.pending = 1;
	list_for_each_entry(site, &channel_sites, link) {
		if (!site->config) {
			spread_leave(site->published.node, clock_boot());
			continue;
		}
		has_root = true;
		recalls.pending++;
		spread_recall(site->published.node, &recalls, clock_boot());
	}
	if (has_root || sites_are_retiring())
		prospect->ms = lease_file_take_over();
	lease_file_stop();
	prospect->is_sure = has_root && !sites_are_retiring();
	if (prospect->is_sure)
		publisher_settled(&recalls);
}

bool sites_recall(struct task *done, uint32_t *ms)
{
	struct prospect prospect = {};

	recalls.done = done;
	spread_thread_call(recall, &prospect);
	*ms = prospect.ms;
	return prospect.is_sure;
}

static void end_grace(UNUSED void *arg)
{
	struct channel_site *site;

	list_for_each_entry(site, &channel_sites, link)
		if (site->config)
			spread_end_grace(site->published.node, clock_boot());
}

void sites_end_grace(void)
{
	spread_thread_call(end_grace, NULL);
}

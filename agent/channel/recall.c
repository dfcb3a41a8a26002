// SPDX-License-Identifier: GPL-2.0-or-later
#include "channel/recall.h"

#include "base/clock.h"
#include "channel/sites.h"
#include "publish/publisher.h"
#include "publish/threads.h"
#include "spread/node.h"

/* It has no changes, and only counts the sites that are not yet settled. */
static struct change_batch recalls;

/* Only a root knows how long the leases from before this process may last. */
static void recall(void *is_sure)
{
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
	lease_file_stop();
	*(bool *)is_sure = has_root && !sites_are_retiring();
	if (*(bool *)is_sure)
		publisher_settled(&recalls);
}

bool sites_recall(struct task *done)
{
	bool is_sure = false;

	recalls.done = done;
	spread_thread_call(recall, &is_sure);
	return is_sure;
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

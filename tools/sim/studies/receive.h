/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A server of the agent's plan, with no network behind it. */
#ifndef TPOT_SIM_STUDIES_RECEIVE_H
#define TPOT_SIM_STUDIES_RECEIVE_H

#include "peers/blocks/plan.h"

/* Has @len bytes arrive, as far as @server has been asked for any. */
static inline void plan_receive(struct plan *plan, int server, size_t len,
				double now)
{
	while (len && plan->servers[server].asks) {
		size_t some = MIN(len, plan->block_size -
					       plan->servers[server].partial);
		struct plan_slot *slot;

		plan_note_bytes(plan, server, some, now);
		len -= some;
		if (plan->servers[server].partial < plan->block_size)
			continue;
		slot = plan_slot(plan, plan_note_block(plan, server));
		if (slot)
			slot->data = plan;
	}
}

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* A lane of the agent's plan, with no network behind it. */
#ifndef TPOT_SIM_STUDIES_LANE_H
#define TPOT_SIM_STUDIES_LANE_H

#include "peers/blocks/plan.h"

/* Has @len bytes arrive, as far as @lane has been asked for any. */
static inline void lane_receive(struct plan *plan, int lane, size_t len,
				double now)
{
	while (len && plan->lanes[lane].asks) {
		size_t some =
			MIN(len, plan->block_size - plan->lanes[lane].partial);
		struct plan_slot *slot;

		plan_note_bytes(plan, lane, some, now);
		len -= some;
		if (plan->lanes[lane].partial < plan->block_size)
			continue;
		slot = plan_slot(plan, plan_note_block(plan, lane));
		if (slot)
			slot->data = plan;
	}
}

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* What the control socket can be asked. */
#ifndef TPOT_CONTROL_COMMANDS_H
#define TPOT_CONTROL_COMMANDS_H

#include "io/buf.h"
#include "proxy/settings.h"

/* What `show` tells that the layers below don't know. */
struct agent_info {
	const struct listener *listeners;
	size_t listener_count;
	int64_t started; /* in clock_ticks() */
};

/* Answers one line of JSON with another. It may block on the disk. */
void commands_answer(const struct agent_info *info, struct str line,
		     struct buf *out);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* What the control socket can be asked. */
#ifndef TPOT_CONTROL_COMMANDS_H
#define TPOT_CONTROL_COMMANDS_H

#include "control/later.h"
#include "io/buf.h"
#include "proxy/settings.h"

/* What `show` tells that the layers below don't know. */
struct agent_info {
	const struct listener *listeners;
	size_t listener_count;
	int64_t started; /* in clock_ticks() */
};

/*
 * Answers one line of JSON with another, and returns NULL; or returns what will
 * bring the answer. It may block on the disk.
 */
struct later *commands_answer(const struct agent_info *info, struct str line,
			      struct buf *out);
/* Takes @result. Without one, the reply is @error. */
void commands_put_reply(struct buf *out, json_t *result, const char *error);

#endif

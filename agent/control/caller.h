/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Whoever has come through the admin listener: how much each may take, and the log
 * of what each does. All for the control thread.
 */
#ifndef TPOT_CONTROL_CALLER_H
#define TPOT_CONTROL_CALLER_H

#include <jansson.h>

#include "base/list.h"
#include "io/addr.h"
#include "tls/grants.h" /* export */

/* One for each connection. */
struct caller {
	struct list link;
	struct grants grants;
	union addr peer;
	size_t buffered; /* of its request */
};

/* Copies @grants. Returns NULL, or why it can't be served; either way, leave. */
const char *caller_enter(struct caller *caller, const struct grants *grants);
void caller_leave(struct caller *caller);

/* Notes that @len bytes of its request are held. Returns NULL, or why not. */
const char *caller_hold(struct caller *caller, size_t len);

/* These two do nothing for the local socket, whose @caller is NULL. */
void caller_log_request(const struct caller *caller, const json_t *request);
void caller_log_error(const struct caller *caller, const char *error);

#endif

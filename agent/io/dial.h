/* SPDX-License-Identifier: GPL-2.0 */
/* Opens a connection to whichever of some addresses answers (RFC 8305). */
#ifndef TPOT_IO_DIAL_H
#define TPOT_IO_DIAL_H

#include "io/addr.h"
#include "io/loop.h"

struct dial;

/* Posts @task when there is a result. See offer_make() for @verified. */
struct dial *dial_start(const struct addr_list *addrs, bool verified,
			unsigned int timeout_ms, struct task *task);

/*
 * Returns the socket, which is now the caller's, and sets @peer. Otherwise
 * -EINPROGRESS, or the negative errno of the last attempt.
 */
int dial_take(struct dial *dial, union addr *peer);

/* NULL is allowed. */
void dial_free(struct dial *dial);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Opens a connection to whichever of some addresses answers (RFC 8305). */
#ifndef TPOT_IO_DIAL_H
#define TPOT_IO_DIAL_H

#include "io/addr.h"
#include "io/loop.h"

struct dial;

/* Whether an agent on the way may take the connection; see offer_make(). */
enum dial_kind {
	DIAL_PLAIN,
	DIAL_OFFER,
	DIAL_VERIFIED_OFFER,
};

/* Posts @task when there is a result. */
struct dial *dial_start(const struct addr_list *addrs, enum dial_kind kind,
			unsigned int timeout_ms, struct task *task);

/* The same for the unix socket at @path, which fits in sun_path. */
struct dial *dial_start_unix(struct str path, unsigned int timeout_ms,
			     struct task *task);

/*
 * Returns the socket, which is now the caller's, and sets @peer. Otherwise
 * -EINPROGRESS, or the negative errno of the last attempt.
 */
int dial_take(struct dial *dial, union addr *peer);

/* NULL is allowed. */
void dial_free(struct dial *dial);

#endif

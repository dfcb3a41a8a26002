/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A worker's TCP handshake that sends nothing, to see whether a host answers. */
#ifndef TPOT_UPSTREAM_PING_H
#define TPOT_UPSTREAM_PING_H

#include "io/dial.h"

enum ping_end {
	PING_ANSWERED,
	PING_FAILED,
	PING_CANCELLED, /* to make room, or because the worker is stopping */
};

typedef void ping_done_fn(const union addr *subject, enum ping_end end,
			  double seconds);

/* Races @addrs as dial_start() does. Calls @done once, with a copy of @subject. */
void ping_start(const struct addr_list *addrs, enum dial_kind kind,
		unsigned int timeout_ms, const union addr *subject,
		ping_done_fn *done);

#endif

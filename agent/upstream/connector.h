/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Gets a link to a destination: resolves it, checks it, and reuses or dials. */
#ifndef TPOT_UPSTREAM_CONNECTOR_H
#define TPOT_UPSTREAM_CONNECTOR_H

#include "request/request.h"
#include "upstream/link.h"

enum connect_mode {
	CONNECT_ANY, /* an idle link will do */
	CONNECT_FRESH,
	CONNECT_VERIFIED, /* fresh, and through a tunnel only if it works */
};

struct connector {
	struct destination to;
	enum connect_mode mode;
	bool is_redial; /* without tpot/1, after that has failed */
	bool has_lost_tunnel; /* through a parent, within the handshake */
	struct dns_wait dns; /* holds the user's task */
	struct parent_dial *parents; /* NULL if none is to be asked */
	struct parent *parent; /* that gave the last link or failure, or NULL */
	struct dial *dial;
	struct link *link; /* connected, until its TLS is up */
	ev_timer handshake; /* it is stopped when that has taken too long */
};

/* Is any of its addresses in ZONE_LOCAL? One that has none is not. */
enum dns_result destination_is_local(const struct destination *to,
				     struct dns_wait *wait);

void connector_start(struct connector *connector, const struct destination *to,
		     enum connect_mode mode, struct task *task);

/* Returns the link, or sets @failure, or else will post the task. */
struct link *connector_step(struct connector *connector,
			    struct failure *failure);

/* Right after a start: a parent was of no use, so the origin itself is dialled. */
void connector_skip_parents(struct connector *connector);

/* Forgets where tpot/1 has failed. For any thread. */
void connector_forget(void);

/* The next step starts afresh. All zeroes is a connector that is stopped already. */
void connector_stop(struct connector *connector);

#endif

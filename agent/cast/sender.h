/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Sends transfers to a group, in turn and at a set rate. It is one loop's. */
#ifndef TPOT_CAST_SENDER_H
#define TPOT_CAST_SENDER_H

#include "base/list.h"
#include "cast/packet.h"
#include "config/config.h"
#include "io/addr.h"

/* The user sets the first four, and keeps it and its bytes until it is done. */
struct transmission {
	enum cast_kind kind;
	struct str bytes;
	bool is_urgent; /* it passes the others, and has no parity */
	/* @is_sent is false if the sender is closing, or the network refused. */
	void (*done)(struct transmission *transmission, bool is_sent);
	struct shape shape; /* once it has begun */
	struct list link;
};

struct sender;

/* @source may have no family. Logs why it failed, if it did. */
struct sender *sender_open(const struct config_cast *config,
			   const union addr *source,
			   const struct secret_key *key, const char *section);
/* On the loop's thread, if anything has been queued. NULL is allowed. */
void sender_close(struct sender *sender);

void sender_queue(struct sender *sender, struct transmission *transmission);
/* The bytes of the transmissions of that kind that are not done. */
size_t sender_backlog(const struct sender *sender, bool is_urgent);
const union addr *sender_source(const struct sender *sender);
/* Every transfer that begins from now on has a higher one. */
uint64_t sender_serial(const struct sender *sender);

#endif

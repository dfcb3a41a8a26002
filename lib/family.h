/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The handle, and requests to the module's generic netlink family. */
#ifndef TPOT_LIB_FAMILY_H
#define TPOT_LIB_FAMILY_H

#include <linux/genetlink.h>

#include "netlink.h"
#include "tpot.h"
#include "uapi/tpot.h"

/* Both numbers change each time the module is loaded. */
struct tpot_family {
	uint16_t id; /* 0 if not known */
	uint32_t events_group;
};

struct tpot {
	struct tpot_nl nl;
	struct tpot_nl events; /* closed until tpot_events_open() */
	struct tpot_family family;
	struct tpot_config *owned;
	uint16_t owned_in; /* the family id that has the owned keys, or 0 */
};

struct tpot_request {
	uint8_t cmd;
	uint16_t flags;
	void (*put)(struct nlmsghdr *nlh, const void *in); /* adds attributes */
	const void *in;
	tpot_nl_fn *reply;
	void *out;
};

/* Reads a message from the netlink controller. False if not about tpot. */
bool tpot_family_parse(const struct nlmsghdr *nlh, struct tpot_family *family);

/* Looks the family up afresh. */
int tpot_family_find(struct tpot *tpot);

int tpot_family_request(struct tpot *tpot, const struct tpot_request *request);

#endif /* TPOT_LIB_FAMILY_H */

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the kernel's routes say of an address. It does not block. */
#ifndef TPOT_IO_ROUTE_H
#define TPOT_IO_ROUTE_H

#include "io/addr.h"

struct route {
	unsigned int interface; /* 0 if there is no route */
	unsigned int prefix_len;
	bool has_gateway;
	bool is_own; /* the address is one of this host's */
};

/* From the inside out. The further in, the more it may trust our address. */
enum zone {
	ZONE_LOCAL, /* this host's, or one that addr_is_local() */
	ZONE_PRIVATE, /* private or on-link */
	ZONE_PUBLIC,
};

/* Optional. Between these, a thread's questions all use one socket. */
void route_thread_start(void);
void route_thread_stop(void);

/* If the kernel can't be asked, the address counts as this host's. */
struct route route_to(const union addr *addr);
enum zone route_zone(const union addr *addr);

#endif

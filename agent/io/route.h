/* SPDX-License-Identifier: GPL-2.0 */
/* What the kernel's routes say of an address. It does not block. */
#ifndef TPOT_IO_ROUTE_H
#define TPOT_IO_ROUTE_H

#include "io/addr.h"

struct route {
	unsigned int interface; /* 0 if there is no route */
	bool is_own; /* the address is one of this host's */
};

struct route route_to(const union addr *addr);
/* Does it lead to another host? */
bool route_is_remote(const union addr *addr);

#endif

// SPDX-License-Identifier: GPL-2.0-or-later
#include <stdatomic.h>

#include "io/offer.h"
#include "tpot.h"

static atomic_bool is_enabled;
static __thread struct tpot *module;

void offer_enable(bool enabled)
{
	is_enabled = enabled;
}

bool offer_is_enabled(void)
{
	return is_enabled;
}

void offer_make(int fd, bool verified)
{
	/* If this fails the connection is a plain one, which is safe. */
	if (is_enabled)
		tpot_socket_offer(fd, verified);
}

bool offer_is_lost(int fd)
{
	int state;

	if (!is_enabled)
		return false;
	if (!module)
		module = tpot_open();
	if (!module)
		return false;

	state = tpot_socket_state(module, fd);
	return state == TPOT_FLOW_STALLED || state == TPOT_FLOW_CUT;
}

void offer_thread_stop(void)
{
	if (module)
		tpot_close(module);
	module = NULL;
}

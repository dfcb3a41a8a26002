/* SPDX-License-Identifier: GPL-2.0 */
/* Asks a site's backend, now and then, about everything that it has served. */
#ifndef TPOT_CHANNEL_POLL_H
#define TPOT_CHANNEL_POLL_H

#include "proxy/realm.h"

/* On the courier's thread. */
void polls_start(void);
void polls_stop(void);

/* The realm hook. */
void poll_fetched(const struct request *request,
		  const struct http_head *response, const struct stamp *stamp);

#endif

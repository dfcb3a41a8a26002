/* SPDX-License-Identifier: GPL-2.0 */
/* What the request path needs to know of the configuration. */
#ifndef TPOT_PROXY_SETTINGS_H
#define TPOT_PROXY_SETTINGS_H

#include "config/config.h"
#include "io/addr.h"

/* How a client reached us. */
enum entrance {
	ENTRANCE_PROXY,
	ENTRANCE_SITE,
	ENTRANCE_INTERCEPT,
	ENTRANCE_COUNT
};

struct listener {
	enum entrance entrance;
	union addr addr;
	const union config_sockaddr *configured; /* NULL for interception */
};

struct proxy_settings {
	const struct config *config;
	struct str status_name; /* as Cache-Status spells it */
	struct str via; /* our member of a response's Via */
	/*
	 * Our member of a request's Via. Its comment names this process and the
	 * entrance, so that a namesake on the path is not taken for a loop.
	 */
	struct str request_via[ENTRANCE_COUNT];
};

/* Set before the workers start, and constant from then on. */
extern struct proxy_settings proxy;

void proxy_configure(const struct config *config);
void proxy_unconfigure(void);

/* "proxy", "site" or "intercept" */
const char *entrance_name(enum entrance entrance);

#endif

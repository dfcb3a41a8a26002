/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the request path needs to know of the configuration. */
#ifndef TPOT_REQUEST_SETTINGS_H
#define TPOT_REQUEST_SETTINGS_H

#include <stdatomic.h>

#include "config/config.h" /* export */
#include "io/addr.h"

/* How a client reached us. */
enum listener_mode {
	MODE_PROXY,
	MODE_SITE,
	MODE_INTERCEPT,
	MODE_SERVICE, /* not for clients: see proxy/service.h */
	MODE_COUNT
};

/* It outlasts its sockets, at least until its last connection has ended. */
struct listener {
	enum listener_mode mode;
	const char *section; /* of the config that opens it */
	const struct service *service; /* in MODE_SERVICE */
	union addr addr;
	union addr configured; /* no family for interception */
	bool is_tls;
	bool is_own; /* the control socket's, so its client is the operator */
	atomic_bool is_closed; /* so its connections end once they are idle */
	/* Set first, if a restart closes it: they are to end with no race. */
	atomic_bool is_handed_over;
};

struct proxy_settings {
	const struct config *config; /* as at the start */
	/*
	 * As last reloaded; read any key that needs no restart from here. It is
	 * only lent, until this thread's loop next polls.
	 */
	const struct config *_Atomic live;
	struct str status_name; /* as Cache-Status spells it */
	struct str via; /* our member of a response's Via */
	/*
	 * Our member of a request's Via. Its comment names this process and the
	 * mode, so that a namesake on the path is not taken for a loop.
	 */
	struct str request_via[MODE_COUNT];
};

/* What is kept for a site's name, whatever reloads do to its settings. */
struct lasting_site {
	struct config_site site; /* with nothing but the name */
	/* Each is NULL unless the settings call for it. */
	struct published_site *_Atomic published; /* see published_here() */
	struct watch *watch;
	struct rewrites *_Atomic rewrites;
	struct schedule *polls;
	char name[];
};

/* Set before the workers start. Only @live changes from then on. */
extern struct proxy_settings proxy;

static inline bool prefixes_have(const struct config_prefixes *list,
				 const union addr *addr)
{
	return tpot_prefix_match(list->items, list->count, &addr->sa);
}

void proxy_configure(const struct config *config);
/* The rest are for the thread that called that. Sets up site_lasting(). */
void proxy_name_sites(const struct config *config);
/* Takes @config, whose sites are named, and puts it in force. */
void proxy_reconfigure(struct config *config);
void proxy_unconfigure(void);

/*
 * What stands for a live @site across reloads, for as long as the agent runs.
 * It has the name and no settings: see site_now(). NULL gives NULL.
 */
static inline const struct config_site *
site_lasting(const struct config_site *site)
{
	return site && site->lasting ? site->lasting : site;
}

static inline struct lasting_site *site_state(const struct config_site *site)
{
	return container_of(site_lasting(site), struct lasting_site, site);
}

/* The other way. NULL if @config, which is or was live, has no such site. */
const struct config_site *site_in(const struct config *config,
				  const struct config_site *lasting);
/* Its settings, lent as proxy.live is. One that has been removed has none set. */
const struct config_site *site_now(const struct config_site *lasting);
/* Has it a listen-tls now? */
bool site_takes_tls(const struct config_site *lasting);

#endif

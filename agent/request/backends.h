/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A site's backends: how each is reached, which are down, and whose turn it is.
 * All threads share that. A site here is a live one, and so is only lent.
 */
#ifndef TPOT_REQUEST_BACKENDS_H
#define TPOT_REQUEST_BACKENDS_H

#include "config/backends.h" /* export */
#include "request/request.h"

/*
 * Makes @backend the place that @to stands for. Returns the Host that it is to
 * get, or nothing for the client's. The texts are added to @names, which must
 * have BACKEND_NAMES_MAX bytes of room.
 */
#define BACKEND_NAMES_MAX KIB
struct str backend_aim(struct destination *to, struct buf *names,
		       const struct config_site *site,
		       const struct config_endpoint *backend, bool is_https);

/* Gives a request that is being routed to @site its origin. */
void backends_route(struct request *request, const struct config_site *site);

/* The index of the one with that id, or -1. @site may be NULL. */
int backend_find(const struct config_site *site, uint64_t id);

static inline struct backend_state *
backend_state(const struct config_site *site, int index)
{
	return &site->backends.states->items[index];
}

/* Which one a trip would like. Masks have a bit for each index. */
struct backend_wish {
	uint64_t tried;
	uint64_t preferred; /* an id, or 0 */
	bool is_repeatable; /* so it can afford to find that one is still down */
	bool wants_first; /* and not the next in turn */
};

enum backend_choice {
	BACKEND_NONE, /* all have been tried */
	BACKEND_UP,
	BACKEND_TRIAL, /* it is down, and this trip is to see if it is back */
	BACKEND_LAST_HOPE, /* it is down, and so are all that are left */
};

enum backend_choice backends_choose(const struct config_site *site,
				    const struct backend_wish *wish,
				    int *index);

/* The mask of those that are not known to be down. */
uint64_t backends_up(const struct config_site *site);

void backend_note_answer(const struct config_site *site, int index);
void backend_note_failure(const struct config_site *site, int index,
			  struct failure failure);

/* Has @request's site several backends, and is none of them up? */
bool backends_are_down(const struct request *request);

/* The name of the origin or backend that has answered it; it may be empty. */
struct str request_origin_name(const struct request *request);

/* Adds it as the configuration spells it. */
void backend_put_name(struct buf *out, const struct config_endpoint *backend);

/* Before @config is put in force: it takes over what @last knows. */
void backends_inherit(const struct config *config, const struct config *last);

/* Could a copy that came from @was be other than what @is would give? */
bool backends_have_left(const struct config_site *was,
			const struct config_site *is);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * NTLM and Negotiate log in a connection, not a request. So a client that uses
 * them is pinned to a link of its own. From then on, whatever it asks of that
 * origin goes there, past the cache and the pool.
 */
#ifndef TPOT_UPSTREAM_PIN_H
#define TPOT_UPSTREAM_PIN_H

#include "request/request.h"
#include "upstream/link.h"

struct pin;

/* Does it carry credentials of that kind? */
bool pin_is_asked_for(const struct request *request);

/*
 * Returns whether a routed @request is to use the client's *@pin, which is NULL
 * at first. A login at another origin replaces the pin.
 */
bool pin_applies(struct pin **pin, const struct request *request);

/* The id of the backend that it leads to, if its site has several; or 0. */
uint64_t pin_backend(const struct pin *pin);

/* NULL if it has no link to that @backend yet, or if the origin has closed it. */
struct link *pin_take(struct pin *pin, uint64_t backend, struct task *task);
void pin_put(struct pin *pin, struct link *link);

/* Closes the link. NULL is allowed. */
void pin_free(struct pin *pin);

#endif

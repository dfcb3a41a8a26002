/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Every address that the agent listens on, with a socket for each worker. The
 * main thread changes them, in two steps so that a reload can still be refused.
 */
#ifndef TPOT_LISTENERS_H
#define TPOT_LISTENERS_H

#include "io/rcu.h"
#include "server/acceptor.h"

/* The two transparent listeners; each has that port in both families. */
struct intercept_ports {
	uint16_t offered; /* where the module sends connections */
	uint16_t plain; /* where the nftables rules do; 0 without `clients` */
};

/* To other threads it is only lent, until their loop next polls. */
struct binding {
	struct listener listener;
	struct binding *_Atomic next;
	bool is_wanted; /* by the config that was last prepared */
	bool has_clients; /* of a closed one, as the workers last found */
	struct rcu_head rcu;
	/* One for each worker. If more were inherited, some workers have several. */
	unsigned int count;
	struct acceptor acceptors[];
};

extern struct binding *_Atomic bindings;
extern struct intercept_ports intercept_ports;
/* Those of the process that this one replaces. Set it before the first call. */
extern struct intercept_ports inherited_ports;

#define for_each_binding(binding)                         \
	for (struct binding *binding = bindings; binding; \
	     binding = binding->next)

/* Opens the sockets that @config adds, or says in @error why it can't. */
bool listeners_prepare(const struct config *config,
		       char error[CONFIG_ERROR_MAX]);

/* Then one of these. After the first, the workers must review their sockets. */
void listeners_commit(void);
void listeners_abort(void);

/* After that review: frees the closed ones. One with clients awaits a later one. */
void listeners_prune(void);

/* All of them, for good. The workers must review after this too. */
void listeners_close(bool is_handed_over);

/* Calls @visit for each that is open, on any thread. */
void listeners_visit(void (*visit)(const struct listener *listener, void *arg),
		     void *arg);

/* For a worker. One that a reload has closed may be freed, so it is not found. */
const struct listener *listeners_find_tls_site(const union addr *at);

void listeners_free(void);

#endif

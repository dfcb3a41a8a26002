/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Agents on other hosts, reached at their admin listeners by the fleet's TLS. */
#ifndef TPOTCTL_REMOTE_H
#define TPOTCTL_REMOTE_H

#include <openssl/types.h>

#include "base/str.h"

#include "../agent.h"

struct remote {
	const char *place; /* [NAME@]HOST:PORT, as it was given */
	struct str name; /* of the identity that it must show; may be empty */
	char *host; /* without brackets */
	const char *port;
	const struct identity *identity;
	SSL_CTX *context;
};

/* hosts.c */

/* Is the word after -s meant as a list of hosts, though there is no -i? */
bool remote_is_meant(const char *socket);

/* Runs a command for each host that @ctl names. Returns the exit status. */
int remote_run(struct ctl *ctl, int (*run)(const struct ctl *ctl));

/* session.c */

/* For connections that show @identity and believe its fleet's agents; or NULL. */
SSL_CTX *remote_context(const struct identity *identity);

/*
 * Sends @request, and reads up to a newline into AGENT_REPLY_MAX bytes at @line.
 * Returns how many it read. On failure that is 0, and @reply says why.
 */
size_t remote_exchange(const struct remote *remote, const char *request,
		       int seconds, char *line, struct agent_reply *reply);

#endif /* TPOTCTL_REMOTE_H */

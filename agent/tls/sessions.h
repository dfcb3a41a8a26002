/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The sessions that we may resume as a client, shared by all threads. */
#ifndef TPOT_TLS_SESSIONS_H
#define TPOT_TLS_SESSIONS_H

#include <openssl/ssl.h>

#include "io/addr.h"

/* A session is offered only where all of this is the same. */
struct session_key {
	union addr addr;
	unsigned int protocols; /* that were offered */
	char name[256];
};

/* Gives @context a table of its own, which goes with it. */
bool tls_sessions_enable(SSL_CTX *context);

/* Each of these is for the table of @ssl's context. */
void tls_sessions_save(const SSL *ssl, const struct session_key *key,
		       SSL_SESSION *session, bool is_agent);
/* Returns whether it has offered one that was made with an agent. */
bool tls_sessions_offer(SSL *ssl, const struct session_key *key);
void tls_sessions_forget(const SSL *ssl, const struct session_key *key);

#endif

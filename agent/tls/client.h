/* SPDX-License-Identifier: GPL-2.0-or-later */
/* TLS toward an origin, or toward the agent that answers in its place. */
#ifndef TPOT_TLS_CLIENT_H
#define TPOT_TLS_CLIENT_H

#include "io/tls.h"

/* See roots.h. */
struct tls_roots {
	struct ssl_ctx_st *_Atomic context;
	_Atomic uint64_t serial; /* of that context */
};

/* Who may answer. An agent picks tpot/1, and proves its duty for the name. */
enum tls_expect {
	EXPECT_ORIGIN,
	EXPECT_ORIGIN_OR_PARENT,
	EXPECT_PEER,
};

struct tls_peer {
	const struct tls_roots *roots; /* NULL: the connection is plain */
	struct str name; /* in lower case, or an address */
	enum tls_expect expect;
};

/* For roots.c: one that trusts nobody yet, or NULL. */
struct ssl_ctx_st *tls_client_context(void);

/* Equal for peers that may share a connection. It is odd, or 0 for a plain one. */
uint64_t tls_peer_id(const struct tls_peer *peer);

/*
 * Borrows @fd. Returns NULL if there is no memory, or it has been reset.
 *
 * An agent may refuse our certificate after our half of the handshake is over.
 * With @must_be_sure, the handshake lasts until it has accepted it.
 */
struct tls *tls_client_new(int fd, const struct tls_peer *peer,
			   bool must_be_sure);

/* Has an origin asked for a client's certificate? It was given none. */
bool tls_client_was_asked(const struct tls *tls);

#endif

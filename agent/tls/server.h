/* SPDX-License-Identifier: GPL-2.0-or-later */
/* TLS toward a client or a child, once its ClientHello has been read. */
#ifndef TPOT_TLS_SERVER_H
#define TPOT_TLS_SERVER_H

#include "io/addr.h"
#include "io/tls.h"
#include "tls/fleet.h"
#include "tls/hello.h" /* export */

struct certificate;
struct signer;

/* How to answer one hello. What it points at need only be lent. */
struct tls_answer {
	enum protocol protocol;
	struct str name;
	const union addr *address; /* that the client came to */
	/* With PROTOCOL_AGENT, what the client must prove. We show our identity. */
	enum duty duty;
	/* Otherwise one of these. */
	const struct certificate *certificate;
	struct signer *signer;
};

/* For the main thread. The second renews the tickets' keys when that is due. */
bool tls_server_start(void);
void tls_server_beat(void);
void tls_server_stop(void);

/* The best that @hello offers a web server, or PROTOCOL_OTHER. */
enum protocol tls_server_choose(const struct hello *hello);

/* Borrows @fd, and takes what has been read from it. NULL if it can't be done. */
struct tls *tls_server_new(int fd, const struct tls_answer *answer,
			   struct buf *ahead);

enum protocol tls_server_protocol(const struct tls *tls);
bool tls_server_has_resumed(const struct tls *tls);

/*
 * Adds the alert that refuses @hello, for its protocols or else for its name. NULL
 * stands for one that can't be read.
 */
void tls_server_put_refusal(struct buf *out, const struct hello *hello);

#endif

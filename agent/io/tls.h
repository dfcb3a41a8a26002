/* SPDX-License-Identifier: GPL-2.0 */
/* TLS toward a server, on a non-blocking socket. Failures are negative errnos. */
#ifndef TPOT_IO_TLS_H
#define TPOT_IO_TLS_H

#include <sys/types.h>

#include "io/socket.h"

/* The authorities in one file. They last until tls_roots_free(). */
struct tls_roots;

struct tls {
	struct ssl_st *ssl;
	uint64_t peer_id; /* see tls_peer_id() */
	uint64_t loads; /* tls_roots_loads(), when its handshake began */
};

struct tls_peer {
	const struct tls_roots *roots; /* NULL: the connection is plain */
	struct str name; /* that its certificate must have, or an address */
};

/*
 * Reads @file, or with NULL the system's roots, also if it has been read before.
 * Returns NULL, or why it could not. Call it from one thread.
 */
const char *tls_roots_load(const char *file);
/* If they were never loaded, the result trusts nobody. */
const struct tls_roots *tls_roots_find(const char *file);
/* How many times any have been loaded. */
uint64_t tls_roots_loads(void);
void tls_roots_free(void);

/* Equal for peers that may share a connection, and 0 for a plain one. */
uint64_t tls_peer_id(const struct tls_peer *peer);

/* Borrows @fd. Returns NULL if there is no memory, or it has been reset. */
struct tls *tls_new(int fd, const struct tls_peer *peer);
void tls_free(struct tls *tls);

/*
 * Returns 0 once the peer is verified, -EAGAIN, -EKEYREJECTED if its certificate
 * is refused, or -EPROTO.
 */
int tls_handshake(struct tls *tls);

/* As socket_read() and socket_send(). An end that is not signed is an error. */
ssize_t tls_read(struct tls *tls, struct buf *buf);
ssize_t tls_send(struct tls *tls, struct buf *buf, struct span *span);
/* Sends close_notify, once, unless the connection has failed. */
void tls_shut(struct tls *tls);

/* After -EAGAIN: is it room to send that it waits for, and not input? */
bool tls_wants_room(const struct tls *tls);

/* After -EKEYREJECTED: why, as a number and in words. */
int tls_verdict(const struct tls *tls);
const char *tls_verdict_text(int verdict);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Non-blocking TCP sockets. Failures are negative errnos. */
#ifndef TPOT_IO_SOCKET_H
#define TPOT_IO_SOCKET_H

#include <sys/types.h>

#include "base/buf.h"
#include "io/addr.h"

/* The unsent bytes that a tuned socket may hold, until lowat.h moves the mark. */
#define SOCKET_LOWAT (128 * KIB)

/* Bytes to send: in memory at @data, or if that is NULL, in a file. */
struct span {
	const char *data;
	size_t len;
	int fd;
	off_t offset;
	const char *map; /* of that whole file; or NULL */
};

static inline struct span span_of(struct str s)
{
	return (struct span){ .data = s.p, .len = s.len };
}

/* NULL if they can be had only from the file. */
static inline const char *span_bytes(const struct span *span)
{
	return span->map ? span->map + span->offset : span->data;
}

static inline void span_skip(struct span *span, size_t len)
{
	if (span->data)
		span->data += len;
	span->offset += (off_t)len;
	span->len -= len;
}

int socket_open(sa_family_t family);
/* Closes @fd, and returns the error of the call before. */
int socket_fail(int fd);

/* Fails if anything, another agent included, listens on @addr already. */
int socket_check_free(const union addr *addr);

/*
 * Returns a listener that shares @addr with the other workers' listeners. It lasts
 * across restarts (inherit.h), so call watch_disown() before closing it.
 */
int socket_listen(const union addr *addr);

/* Writes why one of those two failed with @err, and what to do about it. */
void socket_explain_listen(char *text, size_t size, const union addr *addr,
			   int err);

/* For options that are an int. One that can't be read is 0. */
bool socket_set_option(int fd, int level, int option, int value);
int socket_get_option(int fd, int level, int option);

/* Sockets that are tuned from now on fail @ms after their peer has vanished. */
void socket_set_keepalive(unsigned int ms);

/* Sets the options that all our connections have; accepted ones inherit. */
void socket_tune(int fd);

/* Adds up to @most bytes to @buf. Returns the count, 0 at the end. */
ssize_t socket_read(int fd, struct buf *buf, size_t most);

/*
 * Sends what is in @buf and then @span, as far as the socket takes them, and
 * takes what went off both. @span may be NULL. Returns the count, which is
 * zero if the socket is full.
 */
ssize_t socket_send(int fd, struct buf *buf, struct span *span);

/* Bytes that the peer has not acknowledged yet. */
int socket_unsent(int fd);

/* Why the connection has failed, or 0. It is told only once. */
int socket_take_error(int fd);

/* Does a connection's error mean that its peer stopped answering? */
bool socket_peer_vanished(ssize_t err);

/* Is the peer late in acknowledging? Keepalive does not probe meanwhile. */
bool socket_is_retransmitting(int fd);

/* Makes the coming close() a reset, which nobody takes for an orderly end. */
void socket_set_reset(int fd, bool on);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Runs a thread's sessions: reads them, times them out, and limits their number. */
#ifndef TPOT_SERVER_SERVER_H
#define TPOT_SERVER_SERVER_H

#include <stdatomic.h>

#include "proxy/stream.h"

/* What the threads that serve together share. Its user sets the last three. */
struct server {
	_Atomic int64_t overloaded_until;
	atomic_uint lasting_streams; /* see struct http2_owner */
	atomic_uint count;
	atomic_uint limit;
	const struct stream_handler *handler;
	/* It may use the last descriptors, and a new session always gets in. */
	bool is_for_operators;
};

/* The workers'. */
extern struct server proxy_server;

/* Has a connection just been refused for want of room? */
bool server_is_overloaded(const struct server *server);

/* The rest is for the thread that has called this. Then call server_review(). */
void server_thread_start(struct server *server);
void server_thread_stop(void);

/* Has its sessions follow these timeouts, listeners that have closed, and revocations. */
void server_review(unsigned int header_ms, unsigned int idle_ms);

/* Does it have any that came by @listener? */
bool server_uses(const struct listener *listener);

/* How many connections to accept in one turn of the loop. */
unsigned int server_accept_batch(void);

/* Takes @fd, which has just been accepted. */
void server_add(int fd, const struct conn_info *info);

/* See struct server_hooks. */
bool server_add_inner(int fd, const struct conn_info *info);

/* Closes a connection that will be missed least. False if there is none. */
bool server_free_descriptor(void);

#endif

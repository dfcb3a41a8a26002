/* SPDX-License-Identifier: GPL-2.0 */
/* Clients' connections: reading requests, sending answers, and timing out. */
#ifndef TPOT_SERVER_SESSION_H
#define TPOT_SERVER_SESSION_H

#include "io/deadline.h"
#include "io/lowat.h"
#include "io/socket.h"
#include "request/request.h"

/* What a transaction is waiting for, which decides when to give up. */
enum timeout {
	TIMEOUT_UPSTREAM, /* which has timeouts of its own */
	TIMEOUT_INPUT,
	TIMEOUT_RELAY,
};

/* An idle one holds no buffers and no transaction. */
struct client {
	ev_io readable;
	ev_io writable;
	struct deadline deadline;
	struct list node;
	struct list turn;
	struct conn_info info;
	struct buf in;
	struct buf out;
	struct txn *txn;
	struct pin *pin;
	uint64_t sent;
	struct lowat lowat;
	uint32_t scanned;
	uint32_t budget; /* bytes to send before others get a turn */
	int unsent; /* in the socket, when it last timed out */
	bool is_blocked;
	bool is_at_eof;
	bool has_moved; /* any byte, since the deadline was set */
	bool has_asked; /* a whole request */
	bool was_probed; /* its origin had the chance to speak first */
	bool is_closing;
	bool must_linger; /* it may have sent what we have not read */
	bool is_lingering;
	bool is_detached;
};

/* @limit is for all workers together. */
void clients_set_limit(unsigned int limit);
unsigned int clients_count(void);

/* Has a connection just been refused for want of room? */
bool clients_are_overloaded(void);

void clients_thread_start(void);
void clients_thread_stop(void);

/* Has this worker's clients follow new timeouts, and listeners that closed. */
void clients_review(void);

/* Does this worker have any that came by @listener? */
bool clients_came_by(const struct listener *listener);

/* Is it to be closed as soon as it is between requests? */
static inline bool client_is_leaving(const struct client *client)
{
	return client->info.listener->is_closed;
}

/* How many bytes it has been sent, or will be from its buffer. */
static inline uint64_t client_position(const struct client *client)
{
	return client->sent + buf_len(&client->out);
}

/* Closes the connection that will be missed least. False if there is none. */
bool clients_shed(void);

/* Counts a response that is being broken off. */
void client_count_cut(enum stat_id cause);

/* Takes @fd. */
void client_start(int fd, const struct conn_info *info);

/* Gives up the socket. The transaction must then abort, with nothing to send. */
int client_detach(struct client *client);

/* Gets as far as it can. @client may be gone when it returns. */
void client_run(struct client *client);

/*
 * Sends @client->out and then @span, which may be NULL, and takes what went off
 * both. If anything is left, @client->is_blocked is set, and the client is run
 * when that ends. Returns false if the connection is dead.
 */
bool client_send(struct client *client, struct span *span);

/* As client_send(), but what is left of @data is kept in @client->out. */
bool client_write(struct client *client, struct str data);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Connections to origins, and each worker's pool of idle ones. */
#ifndef TPOT_UPSTREAM_LINK_H
#define TPOT_UPSTREAM_LINK_H

#include "io/conn.h"
#include "io/deadline.h"
#include "io/route.h"
#include "io/window.h"
#include "tls/client.h"

/* The most that one read takes for a reader that is not keeping up. */
#define LINK_SLOW_READ (32 * KIB)

struct link {
	struct conn conn;
	union addr peer;
	enum zone zone; /* of the origin, even if @peer is a parent */
	struct parent *parent; /* the parent proxy that it leads to, or NULL */
	struct task *task; /* its user's; NULL while it is idle */
	struct list node;
	struct deadline idle;
	struct window window;
	unsigned int reads_left; /* before other connections get a turn */
	uint64_t kind; /* see link_kind() */
	uint64_t loads; /* tls_roots_loads(), when it was made */
	bool is_proxied; /* it is no tunnel, so @parent reads its requests */
	bool is_inner; /* its other end is a session of this thread */
	bool was_idle;
	bool was_offered;
};

void pool_thread_start(void);
void pool_thread_stop(void);

/* Links to one address may stand in for each other if this is the same. */
uint64_t link_kind(const struct tls_peer *tls, bool is_direct);

/* Takes @fd. The link runs @task whenever it can get further. */
struct link *link_new(int fd, const union addr *peer, struct task *task);
struct link *link_new_inner(int fd, struct task *task);
/* NULL is allowed. */
void link_close(struct link *link, bool reset);
/* Frees a link that is in use, and returns its conn: see conn_detach(). */
struct conn link_detach(struct link *link);

/* As conn_handshake(). After -EAGAIN the task will be run. */
int link_shake_hands(struct link *link);

/*
 * As conn_read(). After -EAGAIN the task will be run; a user that stops
 * reading before that is left alone, which is all that backpressure takes.
 */
ssize_t link_read(struct link *link, struct buf *in);

/* Its user stops reading for now. See window.h. */
void link_pause(struct link *link);
/* For a user that reads ahead: is nobody waiting for what it reads now? */
void link_set_ahead(struct link *link, bool is_ahead);

/* Sends what the socket takes. If some is left, the task will be run. */
int link_send(struct link *link, struct buf *out);
/* Its exchange is over. @task is run if anything comes before the next. */
void link_rest(struct link *link, struct task *task);

/* NULL if there is no idle link to @peer, or if that lies inside @innermost. */
struct link *pool_take(const union addr *peer, uint64_t kind,
		       enum zone innermost, struct task *task);
bool pool_has_like(const struct link *link);
void pool_put(struct link *link);

/* May a new link have a descriptor? It closes idle ones if need be. */
bool pool_spare_descriptor(void);

/* Closes the idle links that were verified before the last reload. */
void pool_review(void);
/* Closes the idle links to @peer, or with NULL all. True if there were any. */
bool pool_flush(const union addr *peer);

#endif

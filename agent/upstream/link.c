// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "io/addr.h"
#include "io/descriptors.h"
#include "io/offer.h"
#include "request/parents.h"
#include "tls/client.h"
#include "tls/roots.h"
#include "upstream/link.h"

#define POOL_BUCKETS 256
#define POOL_MAX 1024
#define POOL_IDLE_MS 30000
#define READS_PER_TURN 16

static __thread struct list buckets[POOL_BUCKETS];
static __thread struct deadline_queue idle_links;
static __thread unsigned int idle_count;

/* It is not idle, and its user is on this thread. */
static bool is_in_use_here(const struct link *link)
{
	return link->task && link->task->loop == this_loop;
}

static struct list *bucket_of(const union addr *peer)
{
	return &buckets[(str_hash(addr_bytes(peer)) + addr_port(peer)) %
			POOL_BUCKETS];
}

static void leave_pool(struct link *link)
{
	list_del(&link->node);
	deadline_clear(&link->idle);
	idle_count--;
}

struct conn link_detach(struct link *link)
{
	struct conn conn = conn_detach(&link->conn);

	assert(is_in_use_here(link));
	window_reset(&link->window, conn_fd(&conn));
	free(link);
	return conn;
}

void link_close(struct link *link, bool reset)
{
	if (!link)
		return;
	if (!link->task)
		leave_pool(link);
	window_reset(&link->window, conn_fd(&link->conn));
	conn_close(&link->conn, reset);
	free(link);
}

static void on_ready(struct conn *conn, int events)
{
	struct link *link = container_of(conn, struct link, conn);

	if (!link->task) {
		link_close(link, false);
		return;
	}
	if (events == EV_READ && link->reads_left) {
		conn_watch_input(conn, false);
		return;
	}
	if (events & EV_READ)
		link->reads_left = READS_PER_TURN;
	if (events & EV_WRITE)
		conn_watch_room(conn, false);
	link->task->run(link->task);
}

uint64_t link_kind(const struct tls_peer *tls, bool is_direct)
{
	return tls_peer_id(tls) ?: 2ULL * is_direct;
}

static struct link *create(int fd, struct task *task)
{
	struct link *link = must_zalloc(sizeof(*link));

	link->task = task;
	conn_init(&link->conn, fd, on_ready);
	return link;
}

struct link *link_new(int fd, const union addr *peer, struct task *task)
{
	struct link *link = create(fd, task);

	stat_inc(STAT_upstream_connections);
	link->peer = *peer;
	link->zone = route_zone(peer);
	link->loads = tls_roots_loads();
	link->was_offered = offer_is_enabled();
	return link;
}

struct link *link_new_inner(int fd, struct task *task)
{
	struct link *link = create(fd, task);

	link->is_inner = true;
	return link;
}

static void await_input(struct link *link)
{
	link->reads_left = 0;
	conn_watch_input(&link->conn, true);
}

int link_shake_hands(struct link *link)
{
	int result = conn_handshake(&link->conn);

	if (result == -EAGAIN)
		await_input(link);
	return result;
}

ssize_t link_read(struct link *link, struct buf *in)
{
	int fd = conn_fd(&link->conn);
	ssize_t got = -EAGAIN;

	assert(is_in_use_here(link));
	if (link->reads_left) {
		window_resume(&link->window, fd);
		buf_reserve(in, LINK_SLOW_READ);
		got = conn_read(&link->conn, in,
				window_is_held(&link->window) ? LINK_SLOW_READ :
								buf_room(in));
		link->reads_left = link->conn.is_drained ? 0 :
							   link->reads_left - 1;
	}
	if (got > 0 && !link->is_inner) {
		stat_add(STAT_upstream_bytes, got);
		window_note_read(&link->window, fd, got);
	}
	if (got > 0 && link->parent)
		parent_note_bytes(link->parent);
	if (got == -EAGAIN)
		await_input(link);
	return got;
}

void link_pause(struct link *link)
{
	window_pause(&link->window, conn_fd(&link->conn));
}

void link_set_ahead(struct link *link, bool is_ahead)
{
	window_set_ahead(&link->window, conn_fd(&link->conn), is_ahead);
}

int link_send(struct link *link, struct buf *out)
{
	ssize_t sent;

	assert(is_in_use_here(link));
	if (link->conn.wants_room)
		return 0;
	sent = conn_send(&link->conn, out, NULL);
	if (sent < 0)
		return (int)sent;
	if (!link->is_inner)
		stat_add(STAT_upstream_bytes_sent, sent);
	conn_watch_room(&link->conn, buf_len(out));
	return 0;
}

void link_rest(struct link *link, struct task *task)
{
	link->task = task;
	link->was_idle = true;
	await_input(link);
	window_reset(&link->window, conn_fd(&link->conn));
}

static void on_idle_too_long(struct deadline *deadline)
{
	link_close(container_of(deadline, struct link, idle), false);
}

static struct link *find_idle(const union addr *peer, uint64_t kind)
{
	struct list *bucket = bucket_of(peer);

	/* The newest is the least likely to have been closed. */
	for (struct list *pos = bucket->prev; pos != bucket; pos = pos->prev) {
		struct link *link = container_of(pos, struct link, node);

		if (addr_equal(&link->peer, peer) && link->kind == kind &&
		    link->was_offered == offer_is_enabled())
			return link;
	}
	return NULL;
}

bool pool_has_like(const struct link *link)
{
	return find_idle(&link->peer, link->kind);
}

struct link *pool_take(const union addr *peer, uint64_t kind,
		       enum zone innermost, struct task *task)
{
	struct link *link = find_idle(peer, kind);

	if (!link || link->zone < innermost)
		return NULL;
	leave_pool(link);
	link->task = task;
	stat_inc(STAT_upstream_reuses);
	return link;
}

static bool is_outdated(const struct link *link)
{
	return link->conn.tls && link->loads != tls_roots_loads();
}

static void close_idle(const union addr *peer, bool only_outdated)
{
	struct link *link, *next;

	list_for_each_entry_safe(link, next, &idle_links.deadlines, idle.node)
		if ((!peer || addr_equal(&link->peer, peer)) &&
		    (!only_outdated || is_outdated(link)))
			link_close(link, false);
}

void pool_review(void)
{
	close_idle(NULL, true);
}

void pool_put(struct link *link)
{
	assert(link->task); /* which may have been freed by now */
	if (is_outdated(link)) {
		link_close(link, false);
		return;
	}
	if (idle_count == POOL_MAX)
		on_idle_too_long(deadline_oldest(&idle_links));
	link_rest(link, NULL);
	list_add_tail(&link->node, bucket_of(&link->peer));
	deadline_set(&link->idle, &idle_links);
	idle_count++;
}

bool pool_flush(const union addr *peer)
{
	unsigned int before = idle_count;

	close_idle(peer, false);
	return idle_count != before;
}

bool pool_spare_descriptor(void)
{
	return descriptors_allow_trip() ||
	       (pool_flush(NULL) && descriptors_allow_trip());
}

void pool_thread_start(void)
{
	for (int i = 0; i < POOL_BUCKETS; i++)
		list_init(&buckets[i]);
	deadline_queue_init(&idle_links, POOL_IDLE_MS, on_idle_too_long);
	route_thread_start();
}

void pool_thread_stop(void)
{
	pool_flush(NULL);
	deadline_queue_stop(&idle_links);
	route_thread_stop();
}

// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "io/offer.h"
#include "upstream/link.h"

#define POOL_BUCKETS 256
#define POOL_MAX 1024
#define POOL_IDLE_MS 30000
#define READS_PER_TURN 16

static __thread struct list buckets[POOL_BUCKETS];
static __thread struct deadline_queue idle_links;
static __thread unsigned int idle_count;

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

int link_detach(struct link *link)
{
	int fd = link->readable.fd;

	watch_set(&link->readable, false);
	watch_set(&link->writable, false);
	window_reset(&link->window, fd);
	tls_free(link->tls);
	free(link);
	return fd;
}

void link_close(struct link *link, bool reset)
{
	if (!link->task)
		leave_pool(link);
	if (reset)
		socket_set_reset(link->readable.fd);
	else if (link->tls)
		tls_shut(link->tls);
	close(link_detach(link));
}

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct link *link = container_of(watcher, struct link, readable);

	if (!link->task) {
		link_close(link, false);
	} else if (link->reads_left) {
		watch_set(watcher, false);
	} else {
		link->reads_left = READS_PER_TURN;
		link->task->run(link->task);
	}
}

static void on_writable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct link *link = container_of(watcher, struct link, writable);

	watch_set(watcher, false);
	link->is_blocked = false;
	/* It may be a read that had something to send. */
	link->reads_left |= !!link->tls;
	link->task->run(link->task);
}

struct link *link_new(int fd, const union addr *peer, struct task *task)
{
	struct link *link = must_zalloc(sizeof(*link));

	stat_inc(STAT_upstream_connections);
	link->peer = *peer;
	link->zone = route_zone(peer);
	link->task = task;
	link->was_offered = offer_is_enabled();
	watch_init(&link->readable, fd, EV_READ, on_readable);
	watch_init(&link->writable, fd, EV_WRITE, on_writable);
	return link;
}

static void await_input(struct link *link)
{
	link->reads_left = 0;
	if (link->tls && tls_wants_room(link->tls))
		watch_set(&link->writable, true);
	watch_set(&link->readable, true);
}

int link_secure(struct link *link, const struct tls_peer *peer)
{
	int result;

	if (!link->tls) {
		link->tls_loads = tls_roots_loads();
		link->tls_id = tls_peer_id(peer);
		link->tls = tls_new(link->readable.fd, peer);
	}
	result = link->tls ? tls_handshake(link->tls) : -EPROTO;
	if (result == -EAGAIN)
		await_input(link);
	return result;
}

static ssize_t read_plain(struct link *link, struct buf *in)
{
	size_t most = LINK_SLOW_READ;
	ssize_t got;

	buf_reserve(in, most);
	if (!window_is_held(&link->window))
		most = buf_room(in);
	got = socket_read_up_to(link->readable.fd, in, most);
	/* After a short read, another would only find nothing. */
	if (got > 0 && (size_t)got < most)
		link->reads_left = 0;
	return got;
}

ssize_t link_read(struct link *link, struct buf *in)
{
	ssize_t got = -EAGAIN;

	if (link->reads_left) {
		link->reads_left--;
		window_resume(&link->window, link->readable.fd);
		got = link->tls ? tls_read(link->tls, in) :
				  read_plain(link, in);
	}
	if (got > 0) {
		stat_add(STAT_upstream_bytes, got);
		window_note_read(&link->window, link->readable.fd, got);
	}
	if (got == -EAGAIN)
		await_input(link);
	return got;
}

void link_pause(struct link *link)
{
	window_pause(&link->window, link->readable.fd);
}

void link_set_ahead(struct link *link, bool is_ahead)
{
	window_set_ahead(&link->window, link->readable.fd, is_ahead);
}

int link_send(struct link *link, struct buf *out)
{
	ssize_t sent;

	if (link->is_blocked)
		return 0;
	sent = link->tls ? tls_send(link->tls, out) :
			   socket_send(link->writable.fd, out, NULL);
	if (sent < 0)
		return (int)sent;
	stat_add(STAT_upstream_bytes_sent, sent);
	link->is_blocked = buf_len(out);
	watch_set(&link->writable, link->is_blocked);
	return 0;
}

void link_shut(struct link *link)
{
	if (link->tls)
		tls_shut(link->tls);
	shutdown(link->writable.fd, SHUT_WR);
}

void link_rest(struct link *link, struct task *task)
{
	link->task = task;
	link->was_idle = true;
	link->reads_left = 0;
	watch_set(&link->readable, true);
	window_reset(&link->window, link->readable.fd);
}

static void on_idle_too_long(struct deadline *deadline)
{
	link_close(container_of(deadline, struct link, idle), false);
}

static struct link *find_idle(const union addr *peer, uint64_t tls_id)
{
	struct list *bucket = bucket_of(peer);

	/* The newest is the least likely to have been closed. */
	for (struct list *pos = bucket->prev; pos != bucket; pos = pos->prev) {
		struct link *link = container_of(pos, struct link, node);

		if (addr_equal(&link->peer, peer) && link->tls_id == tls_id &&
		    link->was_offered == offer_is_enabled())
			return link;
	}
	return NULL;
}

bool pool_has_like(const struct link *link)
{
	return find_idle(&link->peer, link->tls_id);
}

struct link *pool_take(const union addr *peer, uint64_t tls_id,
		       enum zone innermost, struct task *task)
{
	struct link *link = find_idle(peer, tls_id);

	if (!link || link->zone < innermost)
		return NULL;
	leave_pool(link);
	link->task = task;
	stat_inc(STAT_upstream_reuses);
	return link;
}

static void close_idle(const union addr *peer, bool spares_plain)
{
	struct list *all = &idle_links.deadlines;

	for (struct list *pos = all->next, *next; pos != all; pos = next) {
		struct link *link = container_of(pos, struct link, idle.node);

		next = pos->next;
		if ((!peer || addr_equal(&link->peer, peer)) &&
		    (link->tls || !spares_plain))
			link_close(link, false);
	}
}

/*
 * Nothing would take a link that was verified before the roots were reloaded.
 * Returns whether @link was one.
 */
static bool close_outdated(struct link *link)
{
	static __thread uint64_t loads_seen;
	uint64_t loads = tls_roots_loads();

	if (loads != loads_seen)
		close_idle(NULL, true);
	loads_seen = loads;
	if (link->tls_loads == loads)
		return false;
	link_close(link, false);
	return true;
}

void pool_put(struct link *link)
{
	if (link->tls && close_outdated(link))
		return;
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

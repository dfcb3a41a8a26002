// SPDX-License-Identifier: GPL-2.0
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "io/descriptors.h"
#include "log/access_log.h"
#include "log/top.h"
#include "proxy/relay.h"
#include "proxy/reply.h"
#include "proxy/txn.h"
#include "upstream/pin.h"

/* How long an intercepted client may keep us guessing whether it is HTTP. */
#define SNIFF_MS 500
#define LINGER_MS 2000
#define HALF_CLOSED_MS (60 * 60 * 1000)
#define CHECK_MS 1000
#define OVERLOAD_MS 1000
#define TURN_BYTES (4 * MIB)

/* In the order in which their connections are shed; the last are never. */
enum wait {
	WAIT_LINGER,
	WAIT_HEAD,
	WAIT_IDLE,
	WAIT_PROGRESS,
	WAIT_SNIFF,
	WAIT_HALF_CLOSED,
	WAIT_UNWATCHED,
	WAIT_KINDS
};

static atomic_uint count;
static atomic_uint limit;
static _Atomic int64_t overloaded_until;
static __thread struct deadline_queue queues[WAIT_KINDS];
static __thread struct list clients;
static __thread struct list ready; /* to be read, the last first */
static __thread ev_check after_poll;

static int fd_of(const struct client *client)
{
	return client->readable.fd;
}

static void close_client(struct client *client)
{
	if (client->txn) {
		if (client->txn->needs_reset)
			socket_set_reset(fd_of(client));
		visit_end(client->txn, false);
		txn_free(client->txn);
	}
	pin_free(client->pin);
	watch_set(&client->readable, false);
	watch_set(&client->writable, false);
	deadline_clear(&client->deadline);
	list_del(&client->node);
	list_del(&client->turn);
	lowat_end(&client->lowat);
	if (!client->is_detached)
		close(fd_of(client));
	buf_free(&client->in);
	buf_free(&client->out);
	free(client);
	count--;
}

void client_count_cut(enum stat_id cause)
{
	stat_inc(STAT_responses_cut);
	stat_inc(cause);
}

/* A reset frees what is in the socket, and can't be taken for a body's end. */
static void cut_off(struct client *client, enum stat_id cause)
{
	if (client->is_blocked || (client->txn && client->txn->has_replied)) {
		client_count_cut(cause);
		socket_set_reset(fd_of(client));
	}
	close_client(client);
}

/* Its connection has failed with @err. One that hangs up has not been cut. */
static void lose(struct client *client, ssize_t err)
{
	if (!socket_peer_vanished(err)) {
		close_client(client);
		return;
	}
	stat_inc(STAT_client_timeouts);
	cut_off(client, STAT_cut_by_client);
}

int client_detach(struct client *client)
{
	watch_set(&client->readable, false);
	watch_set(&client->writable, false);
	watch_disown(fd_of(client));
	client->is_detached = true;
	return fd_of(client);
}

bool client_send(struct client *client, struct span *span)
{
	ssize_t sent;

	if (client->is_blocked)
		return true;
	lowat_expect(&client->lowat, fd_of(client),
		     buf_len(&client->out) + (span ? span->len : 0),
		     !span || span->data);
	sent = socket_send(fd_of(client), &client->out, span);
	if (sent == -EIO)
		client_count_cut(STAT_cut_by_loss);
	else if (socket_peer_vanished(sent))
		client_count_cut(STAT_cut_by_client);
	if (sent < 0)
		return false;

	stat_add(STAT_client_bytes, sent);
	client->sent += sent;
	lowat_follow(&client->lowat, fd_of(client), sent);
	client->has_moved |= sent > 0;
	client->budget -= MIN(client->budget, (size_t)sent);
	client->is_blocked = buf_len(&client->out) || (span && span->len) ||
			     !client->budget;
	return true;
}

bool client_write(struct client *client, struct str data)
{
	struct span span = span_of(data);

	/* Small pieces wait for each other, until the step ends. */
	if (buf_len(&client->out) + data.len > BUF_SMALL &&
	    !client_send(client, &span))
		return false;
	buf_add(&client->out, str_make(span.data, span.len));
	return true;
}

static bool is_intercepted(const struct client *client)
{
	return client->info.listener->mode == MODE_INTERCEPT;
}

static enum failure_kind oversize_of(struct str data)
{
	return memchr(data.p, '\n', MIN(data.len, HTTP_TARGET_MAX)) ?
		       FAIL_LARGE_HEAD :
		       FAIL_LONG_TARGET;
}

/* Starts a transaction if the input has enough for one. */
static void begin_txn(struct client *client)
{
	struct str data;
	size_t len;

	if (client->has_asked || !is_intercepted(client))
		while (str_starts(buf_str(&client->in), STR("\r\n"))) {
			buf_consume(&client->in, 2);
			client->scanned = 0;
		}
	data = buf_str(&client->in);
	if (!data.len)
		return;

	if (is_intercepted(client) && http_sniff(data) == SNIFF_OTHER) {
		relay_start_blind(txn_new(client));
		return;
	}
	len = http_head_length(data, &client->scanned);
	if (len && len <= HTTP_HEAD_MAX)
		txn_start(txn_new(client), len);
	else if (data.len >= HTTP_HEAD_MAX)
		txn_give_up(txn_new(client), oversize_of(data));
	else if (client->is_at_eof ||
		 (data.p[0] != '\r' && !http_is_token_char(data.p[0])))
		txn_give_up(txn_new(client), FAIL_MALFORMED);
}

static void end_txn(struct client *client)
{
	struct txn *txn = client->txn;

	client->is_closing = !txn->keep_alive;
	client->must_linger = !txn->has_whole_request;
	client->has_asked |= !!txn->request;
	client->txn = NULL;
	visit_end(txn, true);
	txn_free(txn);
	deadline_clear(&client->deadline);
}

/* Returns false if the connection is to be closed at once. */
static bool work(struct client *client)
{
	for (;;) {
		enum step step = STEP_NEXT;

		if (!client->txn && !client->is_closing && !client->is_blocked)
			begin_txn(client);
		if (!client->txn)
			return client_send(client, NULL);

		while (step == STEP_NEXT)
			step = client->txn->step(client->txn);
		if (client->is_detached || !client_send(client, NULL) ||
		    step == STEP_ABORT)
			return false;
		if (step == STEP_WAIT) {
			reader_hold(&client->txn->reader);
			return true;
		}
		end_txn(client);
	}
}

/*
 * Closing on unread input would reset the connection, and the client might lose
 * our answer. So we first end our side, and read on for a moment.
 */
static bool linger(struct client *client)
{
	if (client->is_at_eof ||
	    (!client->must_linger && !buf_len(&client->in)))
		return false;
	if (!client->is_lingering)
		shutdown(fd_of(client), SHUT_WR);
	client->is_lingering = true;
	client->must_linger = true;
	buf_free(&client->in);
	return true;
}

/* Between requests, with nothing left to send: does the connection stay? */
static bool stays_open(struct client *client)
{
	if (client->is_closing)
		return linger(client);
	return !client->is_at_eof &&
	       !(client_is_leaving(client) && client->has_asked &&
		 !buf_len(&client->in));
}

static bool is_undecided(const struct client *client)
{
	struct str data = buf_str(&client->in);

	return is_intercepted(client) && !client->has_asked &&
	       (data.len ? http_sniff(data) == SNIFF_UNSURE :
			   !client->was_probed);
}

static bool wants_input(const struct client *client)
{
	return !client->is_at_eof && buf_len(&client->in) < HTTP_HEAD_MAX;
}

static struct deadline_queue *queue_for(const struct client *client)
{
	const struct txn *txn = client->txn;
	bool is_relayed = txn && txn->timeout == TIMEOUT_RELAY;

	if (is_relayed && txn->relay.is_origin_done)
		return &queues[WAIT_HALF_CLOSED];
	if (!is_relayed &&
	    (client->is_blocked || (txn && txn->timeout == TIMEOUT_INPUT)))
		return &queues[WAIT_PROGRESS];
	if (txn)
		return wants_input(client) ? NULL : &queues[WAIT_UNWATCHED];
	if (client->is_lingering || client_is_leaving(client))
		return &queues[WAIT_LINGER];
	if (is_undecided(client))
		return &queues[WAIT_SNIFF];
	if (buf_len(&client->in) || !client->has_asked)
		return &queues[WAIT_HEAD];
	return &queues[WAIT_IDLE];
}

static void rest(struct client *client)
{
	struct deadline_queue *queue = queue_for(client);
	bool is_renewable = queue == &queues[WAIT_PROGRESS] ||
			    queue == &queues[WAIT_HALF_CLOSED];

	if (!queue)
		deadline_clear(&client->deadline);
	else if (queue != client->deadline.queue ||
		 (is_renewable && client->has_moved))
		deadline_set(&client->deadline, queue);
	client->has_moved = false;

	if (!buf_len(&client->in))
		buf_free(&client->in);
	if (!buf_len(&client->out))
		buf_free(&client->out);
	watch_set(&client->readable, wants_input(client));
	watch_set(&client->writable, client->is_blocked);
}

void client_run(struct client *client)
{
	client->budget = TURN_BYTES;
	if (work(client) &&
	    (client->txn || client->is_blocked || stays_open(client)))
		rest(client);
	else
		close_client(client);
}

static void read_and_run(struct client *client)
{
	bool is_bulk = client->txn || client->is_lingering;
	ssize_t got;

	buf_reserve(&client->in, is_bulk ? BUF_LARGE / 2 : BUF_SMALL / 2);
	got = socket_read(fd_of(client), &client->in, buf_room(&client->in));
	if (got < 0 && got != -EAGAIN) {
		lose(client, got);
		return;
	}
	client->is_at_eof = !got;
	client->has_moved |= got > 0 && !client->is_blocked;
	client_run(client);
}

/*
 * libev calls watchers in the reverse of the order in which they became ready,
 * so that some requests would wait two turns of the loop. This undoes that.
 */
static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	list_add_tail(&container_of(watcher, struct client, readable)->turn,
		      &ready);
}

static void read_in_order(UNUSED struct ev_loop *ev, UNUSED ev_check *watcher,
			  UNUSED int events)
{
	while (!list_empty(&ready)) {
		struct client *client =
			container_of(ready.prev, struct client, turn);

		list_del(&client->turn);
		if (ev_is_active(&client->readable))
			read_and_run(client);
	}
}

static void on_writable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	struct client *client = container_of(watcher, struct client, writable);

	client->is_blocked = false;
	client_run(client);
}

static struct client *client_of(struct deadline *deadline)
{
	return container_of(deadline, struct client, deadline);
}

static void on_expired(struct deadline *deadline)
{
	close_client(client_of(deadline));
}

/*
 * A client that has stopped sending may still be listening. If it has gone,
 * keepalive finds out, but only a read would tell us.
 */
static void on_unwatched(struct deadline *deadline)
{
	struct client *client = client_of(deadline);
	int err = socket_take_error(fd_of(client));

	if (err)
		lose(client, err);
	else
		rest(client);
}

static void on_half_closed(struct deadline *deadline)
{
	lose(client_of(deadline), -ETIMEDOUT);
}

static void on_slow_head(struct deadline *deadline)
{
	struct client *client = client_of(deadline);

	stat_inc(STAT_client_timeouts);
	if (!buf_len(&client->in)) {
		close_client(client);
		return;
	}
	txn_refuse(txn_new(client), FAIL_SLOW_CLIENT);
	client_run(client);
}

/* How long an intercepted upload may pause is for its origin to say. */
static bool may_pause(const struct client *client)
{
	return !client->is_blocked && wants_input(client) &&
	       client->txn->request &&
	       request_is_intercepted(client->txn->request);
}

/* A slow reader can drain a large socket buffer for long without waking us. */
static void on_no_progress(struct deadline *deadline)
{
	struct client *client = client_of(deadline);
	int unsent = client->is_blocked ? socket_unsent(fd_of(client)) : 0;

	if ((unsent && unsent != client->unsent) || may_pause(client)) {
		client->unsent = unsent;
		rest(client);
		return;
	}
	stat_inc(STAT_client_timeouts);
	if (!client->is_blocked && client->txn->request &&
	    !client->txn->has_replied) {
		txn_refuse(client->txn, FAIL_SLOW_CLIENT);
		client_run(client);
		return;
	}
	cut_off(client, STAT_cut_by_client);
}

static void on_still_undecided(struct deadline *deadline)
{
	struct client *client = client_of(deadline);

	if (buf_len(&client->in))
		relay_start_blind(txn_new(client));
	else
		relay_start_probe(txn_new(client));
	client_run(client);
}

bool clients_shed(void)
{
	const int64_t spared_ms[] = {
		[WAIT_HEAD] = 100,
		[WAIT_IDLE] = 5000,
		[WAIT_PROGRESS] = queues[WAIT_PROGRESS].ms / 2,
	};

	for (int wait = 0; wait <= WAIT_PROGRESS; wait++) {
		struct deadline *oldest = deadline_oldest(&queues[wait]);
		int64_t waited;

		if (!oldest)
			continue;
		/* One that has only just come or moved is not to blame. */
		waited = clock_ticks() - (oldest->due - queues[wait].ms);
		if (waited < spared_ms[wait])
			continue;
		stat_inc(STAT_connections_shed);
		cut_off(client_of(oldest), STAT_cut_by_overload);
		return true;
	}
	return false;
}

static void turn_away(int fd)
{
	struct buf text = {};

	stat_inc(STAT_connections_refused);
	overloaded_until = clock_ticks() + OVERLOAD_MS;
	socket_read(fd, &text, BUF_SMALL);
	buf_free(&text);
	reply_put_bare_failure(&text, FAIL_OVERLOAD);
	socket_send(fd, &text, NULL);
	buf_free(&text);
	close(fd);
}

static bool has_room_for(int fd)
{
	return count < limit &&
	       (descriptors_allow_client(fd) || pool_flush(NULL));
}

void client_start(int fd, const struct conn_info *info)
{
	struct client *client;

	if (!has_room_for(fd) && !clients_shed()) {
		turn_away(fd);
		return;
	}
	count++;
	stat_inc(STAT_connections);
	client = must_alloc(sizeof(*client));
	*client = (struct client){ .info = *info };
	watch_init(&client->readable, fd, EV_READ, on_readable);
	watch_init(&client->writable, fd, EV_WRITE, on_writable);
	list_init(&client->turn);
	list_add_tail(&client->node, &clients);

	/* The request has often come by now, which saves a trip round the loop. */
	read_and_run(client);
}

void clients_set_limit(unsigned int most)
{
	limit = most;
}

unsigned int clients_count(void)
{
	return count;
}

bool clients_are_overloaded(void)
{
	return clock_ticks() < overloaded_until;
}

void clients_review(void)
{
	const struct config_agent *agent = &proxy.live->agent;

	deadline_queue_resize(&queues[WAIT_HEAD], agent->header_timeout_ms);
	deadline_queue_resize(&queues[WAIT_IDLE], agent->idle_timeout_ms);
	deadline_queue_resize(&queues[WAIT_PROGRESS], agent->idle_timeout_ms);
	for (struct list *pos = clients.next, *next; pos != &clients;
	     pos = next) {
		struct client *client = container_of(pos, struct client, node);

		next = pos->next;
		if (client_is_leaving(client) && !client->txn &&
		    !client->is_blocked)
			read_and_run(client);
	}
}

bool clients_came_by(const struct listener *listener)
{
	struct list *pos;

	list_for_each(pos, &clients)
		if (container_of(pos, struct client, node)->info.listener ==
		    listener)
			return true;
	return false;
}

void clients_thread_start(void)
{
	const struct config_agent *agent = &proxy.live->agent;

	access_log_thread_start();
	list_init(&clients);
	list_init(&ready);
	after_poll = (ev_check){ .cb = read_in_order, .priority = EV_MINPRI };
	ev_check_start(this_loop->ev, &after_poll);
	deadline_queue_init(&queues[WAIT_LINGER], LINGER_MS, on_expired);
	deadline_queue_init(&queues[WAIT_HEAD], agent->header_timeout_ms,
			    on_slow_head);
	deadline_queue_init(&queues[WAIT_IDLE], agent->idle_timeout_ms,
			    on_expired);
	deadline_queue_init(&queues[WAIT_PROGRESS], agent->idle_timeout_ms,
			    on_no_progress);
	deadline_queue_init(&queues[WAIT_SNIFF], SNIFF_MS, on_still_undecided);
	deadline_queue_init(&queues[WAIT_HALF_CLOSED], HALF_CLOSED_MS,
			    on_half_closed);
	deadline_queue_init(&queues[WAIT_UNWATCHED], CHECK_MS, on_unwatched);
}

void clients_thread_stop(void)
{
	ev_check_stop(this_loop->ev, &after_poll);
	while (!list_empty(&clients))
		close_client(container_of(clients.next, struct client, node));
	for (int wait = 0; wait < WAIT_KINDS; wait++)
		deadline_queue_stop(&queues[wait]);
	access_log_thread_stop();
	top_thread_stop();
}

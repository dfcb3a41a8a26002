// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/server.h"

#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/head.h"
#include "io/conn.h"
#include "io/deadline.h"
#include "io/descriptors.h"
#include "io/lowat.h"
#include "io/socket.h"
#include "io/tls.h"
#include "proxy/dispatch.h"
#include "request/settings.h"
#include "server/http1.h"
#include "server/http2.h"
#include "server/opening.h"
#include "server/turns.h"
#include "tls/server.h"
#include "upstream/link.h"
#include "upstream/pin.h"

/* How long a transparent client may keep us guessing whether it is HTTP. */
#define SNIFF_MS 500
#define LINGER_MS 2000
#define HALF_CLOSED_MS (60 * 60 * 1000)
#define CHECK_MS 1000
#define OVERLOAD_MS 1000
#define TURN_BYTES (4 * MIB)
#define ACCEPTS_PER_TURN 64

/* In the order in which their connections are shed; the last are never. */
enum wait {
	WAIT_LINGER,
	WAIT_HEAD,
	WAIT_IDLE,
	WAIT_PROGRESS,
	WAIT_SNIFF,
	WAIT_HALF_CLOSED,
	WAIT_UNWATCHED,
	WAIT_STREAM_PROGRESS, /* these two have streams of HTTP/2 */
	WAIT_STREAM_HALF_CLOSED,
	WAIT_KINDS
};

struct server proxy_server = { .handler = &proxy_handler };

static __thread struct server *server;
static __thread struct http1_owner owner;
static __thread struct http2_owner http2_owner;
static __thread struct deadline_queue queues[WAIT_KINDS];
static __thread struct list sessions;
static __thread struct list ready; /* to be read, the last first */
static __thread ev_check after_poll;

static void close_session(struct session *session, bool reset)
{
	if (session->stream) {
		reset |= session->stream->needs_reset;
		http1_end(session, false);
	} else if (session->http2) {
		http2_stop(session);
		if (!reset)
			session_send(session, NULL);
	}
	turn_cancel(&session->handshake_turn);
	pin_free(session->pin);
	deadline_clear(&session->deadline);
	list_del(&session->node);
	list_del(&session->turn);
	lowat_end(&session->lowat);
	if (session->is_bridged)
		socket_set_reset(conn_fd(&session->conn), false);
	conn_close(&session->conn, reset);
	buf_free(&session->in);
	buf_free(&session->out);
	free(session->info.https);
	free(session);
	server->count--;
}

/* A reset frees what is in the socket, and can't be taken for a body's end. */
static void cut_off(struct session *session, enum stat_id cause)
{
	unsigned int count = session->is_blocked ||
			     (session->stream && session->stream->has_replied);

	if (session->http2)
		count = MAX(count, http2_count_unfinished(session));
	for (unsigned int i = 0; i < count; i++)
		stream_count_cut(cause);
	close_session(session, count);
}

/* Its connection has failed with @err. One that hangs up has not been cut. */
static void lose(struct session *session, ssize_t err)
{
	if (!socket_peer_vanished(err)) {
		close_session(session, false);
		return;
	}
	stat_inc(STAT_client_timeouts);
	cut_off(session, STAT_cut_by_client);
}

static ssize_t read_input(struct session *session)
{
	bool is_bulk = session->stream || session->http2 ||
		       session->is_lingering;
	ssize_t got;

	buf_reserve(&session->in, is_bulk ? BUF_LARGE / 2 : BUF_SMALL / 2);
	got = conn_read(&session->conn, &session->in, buf_room(&session->in));
	if (session->on_trial_since && got != -EAGAIN)
		opening_judge(session, got > 0);
	session->is_at_eof = !got;
	session->has_moved |= got > 0 && !session->is_blocked;
	return got == -EAGAIN ? 0 : got;
}

static void open_session(struct session *session)
{
	switch (opening_step(session)) {
	case OPENING_FAILED:
		buf_free(&session->in);
		session->is_closing = true;
		break;
	case OPENING_SECURE:
		if (tls_server_protocol(session->conn.tls) == PROTOCOL_HTTP_2)
			http2_start(session, &http2_owner);
		session->is_broken = read_input(session) < 0;
		break;
	case OPENING_SPLICE:
		http1_begin_splice(session, &owner);
		break;
	case OPENING_NOT_TLS:
		http1_begin_empty(session, &owner, FAIL_NEEDS_TLS);
		break;
	default:
		break;
	}
}

static bool is_between_streams(const struct session *session)
{
	return !session->stream && !session->is_closing && !session->is_blocked;
}

/* Returns false if the connection is to be closed at once. */
static bool work(struct session *session)
{
	for (;;) {
		enum step step = STEP_WAIT;

		if (session->stage && is_between_streams(session))
			open_session(session);
		if (session->http2) {
			http2_work(session);
			return !session->is_broken;
		}
		if (!session->stage && is_between_streams(session))
			http1_begin(session, &owner);
		if (session->stream)
			step = owner.handler->run(session->stream);
		session_send(session, NULL);
		if (session->is_broken || step == STEP_ABORT)
			return false;
		if (step == STEP_WAIT)
			return true;
		http1_end(session, true);
		deadline_clear(&session->deadline);
	}
}

/* Bytes that a closed socket could deliver only while our rules are there. */
static int bridged_tail(const struct session *session)
{
	return session->is_bridged ? socket_unsent(conn_fd(&session->conn)) : 0;
}

/* In HTTP/2 a reader updates its windows, and a closed socket would reset it. */
static int fragile_tail(const struct session *session)
{
	return session->info.is_multiplexed ?
		       socket_unsent(conn_fd(&session->conn)) :
		       bridged_tail(session);
}

/*
 * Closing on unread input would reset the connection, and the client might lose
 * our answer. So we first end our side, and read on for a moment.
 */
static bool linger(struct session *session)
{
	if ((session->is_at_eof ||
	     (!session->must_linger && !buf_len(&session->in))) &&
	    !bridged_tail(session))
		return false;
	if (!session->is_lingering)
		conn_shutdown(&session->conn);
	session->is_lingering = true;
	session->must_linger = true;
	buf_free(&session->in);
	return true;
}

/* Between requests, with nothing left to send: does the connection stay? */
static bool stays_open(struct session *session)
{
	session->is_closing |= session->is_at_eof ||
			       (session_is_hurried(session) &&
				session->has_asked && !buf_len(&session->in));
	return !session->is_closing || linger(session);
}

static bool is_undecided(const struct session *session)
{
	struct str data = buf_str(&session->in);

	if (!session_is_transparent(session) || session->has_asked ||
	    session->stage == STAGE_HANDSHAKE)
		return false;
	if (data.len)
		return !session->stage && http_sniff(data) == SNIFF_UNSURE;
	return !session->was_probed;
}

static bool wants_input(const struct session *session)
{
	if (session->http2)
		return !session->is_at_eof &&
		       buf_len(&session->out) < HTTP2_BACKLOG_MAX;
	return !session->is_at_eof && buf_len(&session->in) < HTTP_HEAD_MAX;
}

static struct deadline_queue *queue_for_http2(const struct session *session)
{
	enum http2_wait wait = http2_waits_for(session);

	if (session->is_blocked || wait == HTTP2_WAIT_CLIENT)
		return &queues[WAIT_PROGRESS];
	if (wait == HTTP2_WAIT_UPSTREAM)
		return NULL;
	if (wait == HTTP2_WAIT_HEAD)
		return &queues[WAIT_HEAD];
	if (session_is_hurried(session))
		return &queues[WAIT_LINGER];
	return &queues[session->has_asked ? WAIT_IDLE : WAIT_HEAD];
}

static struct deadline_queue *queue_for(const struct session *session)
{
	enum timeout timeout = session->stream ? session->stream->timeout :
						 TIMEOUT_UPSTREAM;

	if (session->http2)
		return queue_for_http2(session);
	if (timeout == TIMEOUT_HALF_CLOSED)
		return &queues[WAIT_HALF_CLOSED];
	if (timeout == TIMEOUT_INPUT ||
	    (session->is_blocked && timeout != TIMEOUT_TUNNEL))
		return &queues[WAIT_PROGRESS];
	if (session->stream)
		return wants_input(session) ? NULL : &queues[WAIT_UNWATCHED];
	if (session->is_lingering || session_is_hurried(session))
		return &queues[WAIT_LINGER];
	if (is_undecided(session))
		return &queues[WAIT_SNIFF];
	if (buf_len(&session->in) || !session->has_asked)
		return &queues[WAIT_HEAD];
	return &queues[WAIT_IDLE];
}

static void rest(struct session *session)
{
	struct deadline_queue *queue = queue_for(session);
	bool is_renewable = queue == &queues[WAIT_PROGRESS] ||
			    queue == &queues[WAIT_HALF_CLOSED];

	if (!queue)
		deadline_clear(&session->deadline);
	else if (queue != session->deadline.queue ||
		 (is_renewable && session->has_moved))
		deadline_set(&session->deadline, queue);
	session->has_moved = false;

	if (!buf_len(&session->in))
		buf_free(&session->in);
	if (!buf_len(&session->out))
		buf_free(&session->out);
	conn_watch_input(&session->conn, wants_input(session));
	conn_watch_room(&session->conn, session->is_blocked);
}

/* Gets as far as it can. @session may be gone when it returns. */
static void run(struct session *session)
{
	session->budget = TURN_BYTES;
	if (work(session) && (session->stream || session->http2 ||
			      session->is_blocked || stays_open(session)))
		rest(session);
	else
		close_session(session, false);
}

static void on_task(struct task *task)
{
	run(http1_session_of(task));
}

static void on_http2_task(struct task *task)
{
	run(http2_wake(task));
}

static void read_and_run(struct session *session)
{
	ssize_t got = session->stage == STAGE_HANDSHAKE ? 0 :
							  read_input(session);

	if (got < 0)
		lose(session, got);
	else
		run(session);
}

static void on_handshake_turn(struct turn *turn)
{
	run(container_of(turn, struct session, handshake_turn));
}

/*
 * libev calls watchers in the reverse of the order in which they became ready,
 * so that some requests would wait two turns of the loop. This undoes that.
 */
static void on_ready(struct conn *conn, int events)
{
	struct session *session = container_of(conn, struct session, conn);

	if (events & EV_READ)
		list_move_tail(&session->turn, &ready);
	if (events & EV_WRITE) {
		session->is_blocked = false;
		run(session);
	}
}

static void read_in_order(UNUSED struct ev_loop *ev, UNUSED ev_check *watcher,
			  UNUSED int events)
{
	while (!list_empty(&ready)) {
		struct session *session =
			container_of(ready.prev, struct session, turn);

		list_del(&session->turn);
		if (conn_watches_input(&session->conn))
			read_and_run(session);
	}
}

static struct session *session_of(struct deadline *deadline)
{
	return container_of(deadline, struct session, deadline);
}

static void on_expired(struct deadline *deadline)
{
	struct session *session = session_of(deadline);
	int tail = fragile_tail(session);

	if (tail && tail != session->unsent) {
		session->unsent = tail;
		deadline_set(deadline, &queues[WAIT_IDLE]);
		return;
	}
	close_session(session, false);
}

/*
 * A client that has stopped sending may still be listening. If it has gone,
 * keepalive finds out, but only a read would tell us.
 */
static void on_unwatched(struct deadline *deadline)
{
	struct session *session = session_of(deadline);
	int err = socket_take_error(conn_fd(&session->conn));

	if (err)
		lose(session, err);
	else
		rest(session);
}

static void on_half_closed(struct deadline *deadline)
{
	lose(session_of(deadline), -ETIMEDOUT);
}

static void on_slow_head(struct deadline *deadline)
{
	struct session *session = session_of(deadline);

	stat_inc(STAT_client_timeouts);
	if (!buf_len(&session->in) || session->stage || session->http2) {
		cut_off(session, STAT_cut_by_client);
		return;
	}
	http1_begin_empty(session, &owner, FAIL_SLOW_CLIENT);
	run(session);
}

/*
 * How long an intercepted upload may pause is for its origin to say. The streams
 * of HTTP/2 have deadlines of their own.
 */
static bool may_pause(const struct session *session)
{
	return !session->is_blocked &&
	       (session->http2 ||
		(wants_input(session) && session->stream->is_verbatim));
}

/* A slow reader can drain a large socket buffer for long without waking us. */
static void on_no_progress(struct deadline *deadline)
{
	struct session *session = session_of(deadline);
	int unsent = session->is_blocked ?
			     socket_unsent(conn_fd(&session->conn)) :
			     0;

	if ((unsent && unsent != session->unsent) || may_pause(session)) {
		session->unsent = unsent;
		rest(session);
		return;
	}
	stat_inc(STAT_client_timeouts);
	if (!session->is_blocked && session->stream->request &&
	    !session->stream->has_replied) {
		http1_time_out(session);
		run(session);
		return;
	}
	cut_off(session, STAT_cut_by_client);
}

static void on_still_undecided(struct deadline *deadline)
{
	struct session *session = session_of(deadline);

	session->was_probed = true;
	if (buf_len(&session->in))
		http1_begin_splice(session, &owner);
	else
		http1_begin_empty(session, &owner, FAIL_NONE);
	run(session);
}

static bool shed(void)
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
		if (waited < spared_ms[wait] && !server->is_for_operators)
			continue;
		stat_inc(STAT_connections_shed);
		cut_off(session_of(oldest), STAT_cut_by_overload);
		return true;
	}
	return false;
}

static bool flush_pool(void)
{
	return !server->is_for_operators && pool_flush(NULL);
}

bool server_free_descriptor(void)
{
	return flush_pool() || shed();
}

static bool has_room_for(int fd)
{
	return server->count < server->limit &&
	       (server->is_for_operators || descriptors_allow_client(fd) ||
		flush_pool());
}

static struct session *new_session(int fd, const struct conn_info *info)
{
	struct session *session = must_alloc(sizeof(*session));

	server->count++;
	*session = (struct session){ .info = *info,
				     .stage = opening_first_stage(info) };
	conn_init(&session->conn, fd, on_ready);
	list_init(&session->turn);
	list_add_tail(&session->node, &sessions);
	return session;
}

void server_add(int fd, const struct conn_info *info)
{
	struct session *session;

	assert(server);
	if (!has_room_for(fd) && !shed()) {
		stat_inc(STAT_connections_refused);
		server->overloaded_until = clock_ticks() + OVERLOAD_MS;
		http1_refuse(fd, info, FAIL_OVERLOAD);
		return;
	}
	stat_inc(STAT_connections);
	session = new_session(fd, info);
	session->is_bridged = info->listener->mode == MODE_INTERCEPT &&
			      proxy.live->intercept.bridge;
	if (session->is_bridged)
		socket_set_reset(fd, true);

	/* The request has often come by now, which saves a trip round the loop. */
	read_and_run(session);
}

/* It sheds nobody, since that might be the session whose handler is calling. */
bool server_add_inner(int fd, const struct conn_info *info)
{
	struct session *session;

	if (!has_room_for(fd)) {
		stat_inc(STAT_connections_refused);
		free(info->https);
		close(fd);
		return false;
	}
	session = new_session(fd, info);
	session->is_inner = true;
	rest(session);
	return true;
}

/* Turns get longer with more clients, and the backlog must not overflow. */
unsigned int server_accept_batch(void)
{
	return MAX(ACCEPTS_PER_TURN, server->count / 32);
}

bool server_is_overloaded(const struct server *shared)
{
	return clock_ticks() < shared->overloaded_until;
}

void server_review(unsigned int header_ms, unsigned int idle_ms)
{
	struct session *session, *next;

	deadline_queue_resize(&queues[WAIT_HEAD], header_ms);
	deadline_queue_resize(&queues[WAIT_IDLE], idle_ms);
	deadline_queue_resize(&queues[WAIT_PROGRESS], idle_ms);
	deadline_queue_resize(&queues[WAIT_STREAM_PROGRESS], idle_ms);
	list_for_each_entry_safe(session, next, &sessions, node)
		if (session->conn.tls && !tls_is_believed(session->conn.tls))
			close_session(session, true);
		else if (session_is_leaving(session) && !session->stream &&
			 !session->is_blocked)
			read_and_run(session);
}

bool server_uses(const struct listener *listener)
{
	struct session *session;

	list_for_each_entry(session, &sessions, node)
		if (session->info.listener == listener)
			return true;
	return false;
}

void server_thread_start(struct server *shared)
{
	server = shared;
	owner = (struct http1_owner){ shared->handler, on_task };
	http2_owner = (struct http2_owner){
		.handler = shared->handler,
		.run = on_http2_task,
		.progress = &queues[WAIT_STREAM_PROGRESS],
		.half_closed = &queues[WAIT_STREAM_HALF_CLOSED],
		.lasting = &shared->lasting_streams,
		.limit = &shared->limit,
	};
	list_init(&sessions);
	list_init(&ready);
	turns_thread_start(on_handshake_turn);
	after_poll = (ev_check){ .cb = read_in_order, .priority = EV_MINPRI };
	ev_check_start(this_loop->ev, &after_poll);
	deadline_queue_init(&queues[WAIT_LINGER], LINGER_MS, on_expired);
	deadline_queue_init(&queues[WAIT_HEAD], 0, on_slow_head);
	deadline_queue_init(&queues[WAIT_IDLE], 0, on_expired);
	deadline_queue_init(&queues[WAIT_PROGRESS], 0, on_no_progress);
	deadline_queue_init(&queues[WAIT_SNIFF], SNIFF_MS, on_still_undecided);
	deadline_queue_init(&queues[WAIT_HALF_CLOSED], HALF_CLOSED_MS,
			    on_half_closed);
	deadline_queue_init(&queues[WAIT_UNWATCHED], CHECK_MS, on_unwatched);
	deadline_queue_init(&queues[WAIT_STREAM_PROGRESS], 0,
			    http2_on_deadline);
	deadline_queue_init(&queues[WAIT_STREAM_HALF_CLOSED], HALF_CLOSED_MS,
			    http2_on_deadline);
}

void server_thread_stop(void)
{
	ev_check_stop(this_loop->ev, &after_poll);
	while (!list_empty(&sessions)) {
		struct session *session =
			container_of(sessions.next, struct session, node);

		close_session(session, bridged_tail(session));
	}
	turns_thread_stop();
	for (int wait = 0; wait < WAIT_KINDS; wait++)
		deadline_queue_stop(&queues[wait]);
}

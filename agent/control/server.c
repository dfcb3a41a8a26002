// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "control/caller.h"
#include "control/list/list.h"
#include "control/server.h"
#include "io/conn.h"
#include "io/deadline.h"
#include "io/inherit.h"
#include "io/mailbox.h"
#include "io/socket.h"
#include "io/tls.h"
#include "thread.h"
#include "tls/fleet.h"

#define REQUEST_MAX (16 * MIB)
/* On the local socket. One more displaces the oldest. */
#define EXCHANGES_MAX 64
#define TIMEOUT_MS 10000
#define REMOTE_TIMEOUT_MS 30000
/* That wait while a command blocks the thread. */
#define ARRIVALS_MAX 512
#define PAUSE_MS 100

/* A connection, which brings one command and gets one reply. */
struct exchange {
	struct conn conn;
	struct deadline
		deadline; /* not set while another thread has its command */
	struct buf in;
	struct buf out;
	size_t scanned;
	bool is_http; /* once it has the reply */
	struct caller *caller; /* NULL on the local socket */
};

/* One that the admin listener has brought. */
struct remote_exchange {
	struct exchange exchange;
	struct caller caller;
	struct message message;
};

static struct sockaddr_un address = { .sun_family = AF_UNIX };
static int listener = -1;
static const struct agent_info *agent;
static ev_io incoming;
static ev_timer pause_timer;
static struct deadline_queue exchanges;
static unsigned int count; /* of those */
static atomic_bool has_started;
static struct deadline_queue remote_exchanges;
static struct mailbox arrivals = MAILBOX_INIT;
static atomic_uint open_count; /* of all exchanges */
static bool owns_path;

static void destroy(void *arg)
{
	struct exchange *exchange = arg;

	if (exchange->caller)
		caller_leave(exchange->caller);
	conn_close(&exchange->conn, false);
	buf_free(&exchange->in);
	buf_free(&exchange->out);
	free(exchange);
	open_count--;
}

static void attend(struct exchange *exchange, int events)
{
	count += !exchange->caller && !exchange->deadline.queue;
	deadline_set(&exchange->deadline,
		     exchange->caller ? &remote_exchanges : &exchanges);
	conn_watch_input(&exchange->conn, events & EV_READ);
	conn_watch_room(&exchange->conn, events & EV_WRITE);
}

static void set_aside(struct exchange *exchange)
{
	exchange->conn.read_needs_room = false;
	conn_watch_input(&exchange->conn, false);
	conn_watch_room(&exchange->conn, false);
	deadline_clear(&exchange->deadline);
	buf_free(&exchange->in);
	if (exchange->caller)
		caller_hold(exchange->caller, 0);
	else
		count--;
}

static void hang_up(struct deadline *deadline)
{
	struct exchange *exchange =
		container_of(deadline, struct exchange, deadline);

	set_aside(exchange);
	destroy(exchange);
}

static void reply(void *arg, json_t *result, const char *error)
{
	struct exchange *exchange = arg;

	if (exchange->caller && !tls_is_believed(exchange->conn.tls)) {
		fleet_dismiss(exchange->conn.tls);
		stat_inc(STAT_admin_refused);
		json_decref(result);
		result = NULL;
		error = "this identity has been revoked, or has expired, since it connected";
	}
	if (!result)
		caller_log_error(exchange->caller, error);
	commands_put_reply(&exchange->out, result, error);
	attend(exchange, EV_WRITE);
}

/* Returns NULL, or why no more of the request is taken. */
static const char *check_size(struct exchange *exchange, size_t len)
{
	if (len > REQUEST_MAX)
		return "a request may have at most 16 MiB; send it in parts";
	return exchange->caller ? caller_hold(exchange->caller, len) : NULL;
}

static void take_input(struct exchange *exchange, bool is_at_end)
{
	struct str text = buf_str(&exchange->in);
	struct str fresh = str_skip(text, exchange->scanned);
	const char *error = check_size(exchange, text.len);
	struct sequel sequel;

	exchange->scanned = text.len;
	if (error) {
		reply(exchange, NULL, error);
		return;
	}
	if (!is_at_end && !memchr(fresh.p, '\n', fresh.len))
		return;

	sequel = commands_answer(agent, exchange->caller, str_cut(&text, '\n'),
				 &exchange->out);
	exchange->is_http = sequel.is_http;
	if (!sequel.pending) {
		attend(exchange, EV_WRITE);
		return;
	}
	sequel.pending->reply = reply;
	sequel.pending->caller = exchange;
	set_aside(exchange);
}

static void receive(struct exchange *exchange)
{
	ssize_t got = conn_read(&exchange->conn, &exchange->in, BUF_LARGE / 2);

	if (got == -EKEYREVOKED)
		reply(exchange, NULL, NULL);
	else if (got >= 0)
		take_input(exchange, !got);
	else if (got != -EAGAIN)
		hang_up(&exchange->deadline);
}

static void on_ready(struct conn *conn, int events)
{
	struct exchange *exchange = container_of(conn, struct exchange, conn);
	ssize_t moved;

	if (events & EV_READ && conn_watches_input(conn)) {
		receive(exchange);
		return;
	}
	moved = conn_send(conn, &exchange->out, NULL);
	if (moved >= 0 && buf_len(&exchange->out))
		return;
	if (moved >= 0 && exchange->is_http) {
		struct conn detached = conn_detach(conn);

		agent->serve_operator(conn_fd(&detached));
	}
	hang_up(&exchange->deadline);
}

static void on_arrival(struct message *message)
{
	struct remote_exchange *remote =
		container_of(message, struct remote_exchange, message);
	struct exchange *exchange = &remote->exchange;
	struct conn detached = exchange->conn;
	const char *error;

	conn_attach(&exchange->conn, &detached, on_ready);
	exchange->caller = &remote->caller;
	error = caller_enter(exchange->caller, tls_peer_grants(detached.tls));
	if (error) {
		reply(exchange, NULL, error);
		return;
	}
	attend(exchange, EV_READ);
	/* The request may have been read along with the handshake. */
	receive(exchange);
}

bool control_has_started(void)
{
	return has_started;
}

void control_adopt(struct conn conn, const union addr *peer)
{
	struct remote_exchange *remote = must_zalloc(sizeof(*remote));

	open_count++;
	remote->exchange.conn = conn;
	remote->caller.peer = *peer;
	if (arrivals.count >= ARRIVALS_MAX ||
	    !mailbox_post(&arrivals, &remote->message, on_arrival))
		destroy(&remote->exchange);
}

static void on_incoming(UNUSED struct ev_loop *ev, UNUSED ev_io *watcher,
			UNUSED int events)
{
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct exchange *exchange;

	if (fd < 0) {
		watch_set(&incoming, false);
		timer_start(&pause_timer, PAUSE_MS);
		return;
	}
	if (count >= EXCHANGES_MAX)
		hang_up(deadline_oldest(&exchanges));
	open_count++;
	exchange = must_zalloc(sizeof(*exchange));
	conn_init(&exchange->conn, fd, on_ready);
	attend(exchange, EV_READ);
}

static void on_pause_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	watch_set(&incoming, true);
}

/* Removes what a dead agent left at the path, and nothing else. */
static void remove_leftover(void)
{
	int fd = socket_open(AF_UNIX);
	struct stat info;

	if (fd < 0)
		return;
	if (!lstat(address.sun_path, &info) && S_ISSOCK(info.st_mode) &&
	    connect(fd, (struct sockaddr *)&address, sizeof(address)) &&
	    errno == ECONNREFUSED)
		unlink(address.sun_path);
	close(fd);
}

int control_open(const char *path)
{
	char copy[sizeof(address.sun_path)];
	int fd;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	if (!access(path, F_OK))
		listener = inherit_take(SOCK_STREAM,
					(struct sockaddr *)&address,
					sizeof(address));
	if (listener >= 0)
		return 0;
	memcpy(copy, address.sun_path, sizeof(copy));
	if (mkdir(dirname(copy), 0755) && errno != EEXIST)
		return -errno;
	remove_leftover();

	fd = socket_open(AF_UNIX);
	if (fd < 0)
		return fd;
	/* Nobody can connect before listen(), by when the mode is set. */
	if (bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    chmod(path, 0600) || listen(fd, EXCHANGES_MAX))
		return socket_fail(fd);
	listener = fd;
	owns_path = true;
	inherit_offer(fd);
	return 0;
}

static void begin(UNUSED struct thread *thread)
{
	deadline_queue_init(&exchanges, TIMEOUT_MS, hang_up);
	deadline_queue_init(&remote_exchanges, REMOTE_TIMEOUT_MS, hang_up);
	mailbox_open(&arrivals);
	has_started = true;
	timer_init(&pause_timer, on_pause_over);
}

static void end(UNUSED struct thread *thread)
{
	mailbox_close(&arrivals);
	while (deadline_oldest(&remote_exchanges))
		hang_up(deadline_oldest(&remote_exchanges));
	deadline_queue_stop(&remote_exchanges);
	while (count)
		hang_up(deadline_oldest(&exchanges));
	deadline_queue_stop(&exchanges);
	timer_stop(&pause_timer);
	watch_set(&incoming, false);
}

static struct thread thread = { .name = "tpotd-control",
				.begin = begin,
				.end = end };

bool control_start(const struct agent_info *info)
{
	agent = info;
	return thread_start(&thread);
}

/* Listening again makes SO_PEERCRED name this process, if it has inherited. */
static void watch_listener(UNUSED struct message *message)
{
	if (listener < 0)
		return;
	listen(listener, EXCHANGES_MAX);
	watch_init(&incoming, listener, EV_READ, on_incoming);
	watch_set(&incoming, true);
}

void control_listen(void)
{
	static struct message message;

	owns_path = true;
	mailbox_post(&arrivals, &message, watch_listener);
}

static void close_listener(UNUSED struct message *message)
{
	if (listener < 0)
		return;
	timer_stop(&pause_timer);
	watch_set(&incoming, false);
	watch_disown(listener);
	close(listener);
	listener = -1;
}

void control_hand_over(void)
{
	static struct message message;

	mailbox_post(&arrivals, &message, close_listener);
}

bool control_is_busy(void)
{
	return open_count;
}

void control_stop(void)
{
	thread_join(&thread);
	list_stop();
}

void control_close(void)
{
	thread_destroy(&thread);
	pending_abandon_all(destroy);
	if (listener < 0)
		return;
	if (owns_path)
		unlink(address.sun_path);
	close(listener);
	listener = -1;
}

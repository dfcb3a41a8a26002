// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/admin.h"

#include <errno.h>
#include <openssl/x509_vfy.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "control/server.h"
#include "io/addr.h"
#include "io/conn.h"
#include "io/deadline.h"
#include "io/socket.h"
#include "io/tls.h"
#include "thread.h"
#include "tls/operator.h"

/* One more displaces another: see choose_victim(). */
#define HANDSHAKES_MAX 128
#define TIMEOUT_MS 10000
#define PAUSE_MS 100
#define LINES_PER_MINUTE 20

/* A connection that has yet to prove whose it is. */
struct handshake {
	struct conn conn;
	struct deadline deadline;
	union addr peer;
	uint64_t network; /* its IPv4 address, or its IPv6 /64 */
};

static int listener = -1;
static ev_io incoming;
static ev_timer pause_timer;
static struct deadline_queue handshakes;
static atomic_uint count; /* of those */

static void drop(struct deadline *deadline)
{
	struct handshake *handshake =
		container_of(deadline, struct handshake, deadline);

	deadline_clear(deadline);
	conn_close(&handshake->conn, false);
	free(handshake);
	count--;
}

static bool may_log(void)
{
	static unsigned int lines;
	static int64_t until;

	if (clock_ticks() >= until) {
		until = clock_ticks() + 60000;
		lines = 0;
	}
	return ++lines <= LINES_PER_MINUTE;
}

static const char *cause_of(const struct tls *tls, int err)
{
	if (err != -EKEYREJECTED)
		return "it showed no identity over TLS 1.3, or did not accept ours";
	if (tls_verdict(tls) == X509_V_ERR_INVALID_PURPOSE)
		return "its identity was issued with neither --admin nor --publish";
	return tls_verdict_text(tls_verdict(tls));
}

static void report(const struct handshake *handshake, int err)
{
	const struct tls *tls = handshake->conn.tls;
	const char *claim = tls_operator_claim(tls);
	char text[ADDR_STRLEN];

	/* A check that the port is open says nothing, and is no news. */
	if (err == -ECONNRESET)
		return;
	stat_inc(STAT_admin_refused);
	if (may_log())
		log_line("the admin listener refused %s%s%s: %s", claim,
			 *claim ? " at " : "",
			 addr_format_host(&handshake->peer, text),
			 cause_of(tls, err));
}

static void on_ready(struct conn *conn, UNUSED int events)
{
	struct handshake *handshake =
		container_of(conn, struct handshake, conn);
	int err = 0;

	/* One that says nothing is never given OpenSSL's memory. */
	if (!conn->tls)
		conn_start_tls(conn, tls_operator_new(conn_fd(conn)));
	if (conn->tls) {
		err = conn_handshake(conn);
		if (err)
			conn_watch_input(conn, !conn->read_needs_room);
		else
			control_adopt(conn_detach(conn), &handshake->peer);
	}
	if (err == -EAGAIN)
		return;
	if (err)
		report(handshake, err);
	drop(&handshake->deadline);
}

/*
 * The oldest of the network that has the most, and a silent one before one that
 * has spoken. So a flood displaces itself, and not a slow administrator.
 */
static struct handshake *choose_victim(void)
{
	struct handshake *each, *other, *victim = NULL;
	unsigned int most = 0;

	list_for_each_entry(each, &handshakes.deadlines, deadline.node) {
		unsigned int score = !each->conn.tls;

		list_for_each_entry(other, &handshakes.deadlines, deadline.node)
			score += other->network == each->network ? 2 : 0;
		if (score > most) {
			most = score;
			victim = each;
		}
	}
	return victim;
}

static void pause_accepting(void)
{
	watch_set(&incoming, false);
	timer_start(&pause_timer, PAUSE_MS);
}

static void on_incoming(UNUSED struct ev_loop *ev, UNUSED ev_io *watcher,
			UNUSED int events)
{
	struct handshake *handshake;
	socklen_t len = sizeof(union addr);
	union addr peer = {};
	struct str bytes;
	int fd;

	if (!control_has_started()) {
		pause_accepting();
		return;
	}
	fd = accept4(listener, &peer.sa, &len, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (fd < 0 && errno != EAGAIN && errno != ECONNABORTED)
		pause_accepting();
	if (fd < 0)
		return;
	if (count == HANDSHAKES_MAX)
		drop(&choose_victim()->deadline);
	count++;
	handshake = must_zalloc(sizeof(*handshake));
	addr_set(&handshake->peer, &peer.sa);
	bytes = addr_bytes(&handshake->peer);
	memcpy(&handshake->network, bytes.p,
	       MIN(bytes.len, sizeof(handshake->network)));
	socket_tune(fd);
	conn_init(&handshake->conn, fd, on_ready);
	conn_watch_input(&handshake->conn, true);
	deadline_set(&handshake->deadline, &handshakes);
}

static void on_pause_over(UNUSED struct ev_loop *ev, ev_timer *timer,
			  UNUSED int events)
{
	timer_stop(timer);
	watch_set(&incoming, true);
}

/* Connections that it has accepted go on. */
static void switch_listener(void *fd)
{
	socklen_t len = sizeof(union addr);
	char text[ADDR_STRLEN];
	union addr addr = {};

	if (listener >= 0) {
		timer_stop(&pause_timer);
		watch_set(&incoming, false);
		watch_disown(listener);
		close(listener);
	}
	listener = *(int *)fd;
	if (listener < 0)
		return;
	if (!getsockname(listener, &addr.sa, &len))
		log_line("listening on %s (admin)", addr_format(&addr, text));
	watch_init(&incoming, listener, EV_READ, on_incoming);
	watch_set(&incoming, true);
}

static void begin(UNUSED struct thread *thread)
{
	deadline_queue_init(&handshakes, TIMEOUT_MS, drop);
	timer_init(&pause_timer, on_pause_over);
}

static void end(UNUSED struct thread *thread)
{
	switch_listener(&(int){ -1 });
	while (count)
		drop(deadline_oldest(&handshakes));
	deadline_queue_stop(&handshakes);
	tls_operator_stop();
}

static struct thread thread = { .name = "tpotd-admin",
				.begin = begin,
				.end = end };

bool admin_start(void)
{
	return thread.is_started || thread_start(&thread);
}

void admin_listen(int fd)
{
	if (thread.is_started)
		thread_call(&thread, switch_listener, &fd);
}

bool admin_is_busy(void)
{
	return count;
}

void admin_stop(void)
{
	thread_join(&thread);
	thread_destroy(&thread);
}

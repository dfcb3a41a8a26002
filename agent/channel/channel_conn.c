// SPDX-License-Identifier: GPL-2.0
#include "channel/channel_conn.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/param.h>
#include <sys/resource.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "channel/ear.h"
#include "channel/quota.h"
#include "channel/replica.h"
#include "channel/replicate.h"
#include "io/deadline.h"
#include "io/route.h"
#include "spread/frame.h"

/* A child is not read from while so much waits for it, and is cut off here. */
#define BACKLOG_PAUSE MIB
#define BACKLOG_MAX (64 * MIB)
/* For all connections: past it, so is any with more than its share waiting. */
#define ALL_BACKLOGS_MAX (256 * MIB)
#define BACKLOG_SHARE (64 * KIB)
/* The same for one host's, so that it can't bring that about by itself. */
#define HOST_BACKLOGS_MAX (ALL_BACKLOGS_MAX / 2)
#define HOST_BACKLOG_SHARE (4 * KIB)
/* For all replicas that are still coming in. */
#define INCOMING_MAX (64 * MIB)
#define REPLICA_BACKLOG_MAX (32 * MIB)
/* What the kernel may hold unsent, and so the most that a frame waits behind. */
#define UNSENT_MAX (32 * KIB)
#define PIECES_PER_TURN 16
#define LINGER_MS 2000
#define LOG_INTERVAL_MS 1000

struct queued {
	struct list link;
	struct parcel *parcel;
	uint64_t serial; /* of the multicast that it is a patch for; or 0 */
	size_t sent;
};

struct channel_conn {
	struct list link;
	struct branch *branch;
	struct spread_channel *channel; /* NULL while it lingers */
	struct conn io;
	struct task flush;
	struct deadline linger;
	union addr peer;
	struct quota *quota;
	struct buf in;
	struct buf out;
	struct buf replica; /* as far as it has come */
	size_t replica_len; /* the same, even if it is not being kept */
	size_t backlog; /* its part of @backlogs */
	struct list replicas;
	size_t replica_backlog;
	struct seat seat;
	struct ear *ear;
	bool is_child;
	bool may_get_local;
	bool is_broken;
	struct str origin;
	char text[];
};

static struct list conns;
static struct deadline_queue lingering;
static atomic_uint child_count;
static unsigned int parent_count;
static size_t backlogs, incoming;

/* Channels take descriptors from the quarter that clients leave. */
static bool has_descriptors(unsigned int count, unsigned int thirty_seconds)
{
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	return count <= files.rlim_cur / 32 * thirty_seconds &&
	       count <= SPREAD_CHILDREN_MAX;
}

static void count_backlog(struct channel_conn *conn)
{
	backlogs += buf_len(&conn->out) - conn->backlog;
	conn->quota->backlog += buf_len(&conn->out) - conn->backlog;
	conn->backlog = buf_len(&conn->out);
}

static void drop_incoming(struct channel_conn *conn)
{
	incoming -= buf_len(&conn->replica);
	buf_free(&conn->replica);
}

static void drop_replica(struct channel_conn *conn, struct queued *queued)
{
	conn->replica_backlog -= queued->parcel->len;
	list_del(&queued->link);
	parcel_put(queued->parcel);
	free(queued);
}

static void destroy(struct channel_conn *conn)
{
	struct list *link, *next;

	if (conn->channel)
		spread_closed(conn->channel, clock_boot());
	for (link = conn->replicas.next; link != &conn->replicas; link = next) {
		next = link->next;
		drop_replica(conn, container_of(link, struct queued, link));
	}
	group_dismiss(&conn->seat);
	ear_free(conn->ear);
	task_cancel(&conn->flush);
	deadline_clear(&conn->linger);
	conn_close(&conn->io, false);
	buf_free(&conn->in);
	buf_free(&conn->out);
	count_backlog(conn);
	drop_incoming(conn);
	list_del(&conn->link);
	child_count -= conn->is_child;
	conn->quota->conns -= conn->is_child;
	parent_count -= !conn->is_child;
	free(conn);
}

static bool add_piece(struct channel_conn *conn)
{
	struct queued *queued =
		container_of(conn->replicas.next, struct queued, link);
	struct frame frame = { .type = FRAME_PIECE };

	if (!conn->channel || list_empty(&conn->replicas))
		return false;
	if (queued->serial)
		frame = (struct frame){ FRAME_PATCH, .seq = queued->serial };
	frame.data = str_skip(parcel_str(queued->parcel), queued->sent);
	frame.detail = frame.data.len <= FRAME_DATA_MAX;
	frame.data.len = MIN(frame.data.len, FRAME_DATA_MAX);
	queued->sent += frame.data.len;
	frame_put(&conn->out, &frame);
	if (frame.detail)
		drop_replica(conn, queued);
	return true;
}

static void flush(struct task *task)
{
	struct channel_conn *conn =
		container_of(task, struct channel_conn, flush);
	unsigned int pieces = 0;

	do {
		ssize_t sent = conn_send(&conn->io, &conn->out, NULL);

		if (sent < 0 || conn->is_broken) {
			destroy(conn);
			return;
		}
		stat_add(STAT_channel_bytes_sent, sent);
	} while (!buf_len(&conn->out) && add_piece(conn) &&
		 ++pieces < PIECES_PER_TURN);
	count_backlog(conn);
	conn_watch_room(&conn->io, buf_len(&conn->out));
	conn_watch_input(&conn->io, !conn->is_child || buf_len(&conn->out) <
							       BACKLOG_PAUSE);
	if (buf_len(&conn->out))
		return;
	buf_free(&conn->out);
	if (!conn->channel)
		conn_shutdown(&conn->io);
}

static void take_input(struct channel_conn *conn)
{
	if (conn->channel)
		buf_consume(&conn->in,
			    spread_receive(conn->channel, buf_str(&conn->in),
					   clock_boot()));
	if (!conn->channel || !buf_len(&conn->in))
		buf_free(&conn->in);
}

static void on_ready(struct conn *io, int events)
{
	struct channel_conn *conn = container_of(io, struct channel_conn, io);
	ssize_t got;

	if (events & EV_WRITE)
		task_post(&conn->flush);
	if (!(events & EV_READ))
		return;
	got = conn_read(io, &conn->in, BUF_LARGE / 2);
	if (got > 0) {
		stat_add(STAT_channel_bytes_received, got);
		take_input(conn);
	} else if (got != -EAGAIN) {
		if (conn->channel)
			stat_inc(STAT_channels_lost);
		destroy(conn);
	}
}

static struct channel_conn *create(struct branch *branch, const struct conn *io,
				   const union addr *peer, struct str origin)
{
	struct channel_conn *conn = must_zalloc(sizeof(*conn) + origin.len);

	socket_set_option(conn_fd(io), IPPROTO_TCP, TCP_NOTSENT_LOWAT,
			  UNSENT_MAX);
	conn->branch = branch;
	conn->peer = *peer;
	conn->quota = quota_of(peer);
	conn->origin =
		str_make(memcpy(conn->text, origin.p, origin.len), origin.len);
	list_init(&conn->replicas);
	list_add_tail(&conn->link, &conns);
	task_init(&conn->flush, this_loop, flush);
	conn_attach(&conn->io, io, on_ready);
	conn_watch_input(&conn->io, true);
	return conn;
}

/* A host leaves a quarter as many as it has for others. */
static bool fits_child(const struct quota *quota)
{
	return has_descriptors(child_count + 1 + (quota->conns + 1) / 4, 5);
}

/* The other limits are this thread's to see, and show only by a refusal. */
bool conn_has_room(const union addr *peer)
{
	const struct quota *quota = quota_of(peer);

	return fits_child(quota) && !quota_was_refused(quota);
}

void conn_start_child(struct branch *branch, const struct conn *io,
		      const union addr *peer, const struct partition *partition)
{
	struct channel_conn *conn = create(branch, io, peer, partition->origin);
	bool fits = fits_child(conn->quota);

	child_count++;
	conn->quota->conns++;
	conn->may_get_local = partition->server.may_be_local ||
			      partition->scope.len;
	conn->is_child = true;
	conn_send_bytes(conn, STR("HTTP/1.1 101 Switching Protocols\r\n"
				  "Connection: upgrade\r\n"
				  "Upgrade: " CHANNEL_PROTOCOL "\r\n\r\n"));
	if (fits)
		conn->channel = spread_add_child(branch->published.node, conn,
						 clock_boot());
	if (conn->channel) {
		group_admit(&conn->seat, conn, branch, conn->may_get_local);
		return;
	}
	stat_inc(STAT_spread_overloads);
	quota_refuse(conn->quota);
	destroy(conn);
}

void conn_start_parent(struct branch *branch, const struct conn *io,
		       const union addr *peer, struct buf *in)
{
	struct channel_conn *conn = create(branch, io, peer, STR(""));

	stat_inc(STAT_channels_opened);
	conn->in = *in;
	if (has_descriptors(++parent_count, 1))
		conn->channel = spread_add_parent(branch->published.node, conn,
						  clock_boot());
	else
		spread_dial_failed(branch->published.node, clock_boot());
	if (conn->channel)
		take_input(conn);
	else
		destroy(conn);
}

static void report_cut(const struct channel_conn *conn, const char *why)
{
	static int64_t last;
	struct str name = branch_name(conn->branch);
	char peer[ADDR_STRLEN];

	stat_inc(STAT_channels_cut);
	if (last && clock_ticks() - last < LOG_INTERVAL_MS)
		return;
	last = clock_ticks();
	log_line("%.*s: cut off the %s %s: it %s", (int)name.len, name.p,
		 conn->is_child ? "child at" : "parent toward",
		 addr_format(&conn->peer, peer), why);
}

static void break_off(struct channel_conn *conn, const char *why)
{
	if (!conn->is_broken)
		report_cut(conn, why);
	conn->is_broken = true;
	task_post(&conn->flush);
}

static size_t backlog_limit(const struct channel_conn *conn)
{
	if (conn->quota->backlog > HOST_BACKLOGS_MAX)
		return HOST_BACKLOG_SHARE;
	return backlogs > ALL_BACKLOGS_MAX ? BACKLOG_SHARE : BACKLOG_MAX;
}

void conn_send_bytes(void *arg, struct str bytes)
{
	struct channel_conn *conn = arg;

	if (conn->backlog > backlog_limit(conn))
		break_off(conn, "does not read");
	if (conn->is_broken)
		return;
	buf_add(&conn->out, bytes);
	count_backlog(conn);
	task_post(&conn->flush);
}

void conn_end(void *arg, enum spread_end why)
{
	static const char *const faults[] = {
		[END_MALFORMED] = "broke the protocol",
		[END_SILENT] = "went silent",
		[END_SLOW] = "does not acknowledge",
		[END_FLOOD] = "sends more than the children can acknowledge",
		[END_TOO_DEEP] = "is too many hops from the publisher",
	};
	struct channel_conn *conn = arg;

	conn->channel = NULL;
	deadline_set(&conn->linger, &lingering);
	task_post(&conn->flush);
	if (faults[why])
		break_off(conn, faults[why]);
}

void conn_take_replica(void *arg, struct str bytes)
{
	struct channel_conn *conn = arg;

	if (conn->channel && !conn->is_broken &&
	    spread_is_current(conn->channel))
		replicate_received(&conn->branch->partition, bytes,
				   route_zone(&conn->peer) == ZONE_LOCAL);
	else
		stat_inc(STAT_replicas_dropped);
}

void conn_take_cast(void *arg, struct str frames)
{
	struct channel_conn *conn = arg;

	if (conn->channel)
		spread_receive_cast(conn->channel, frames, clock_boot());
}

void conn_take_other(void *arg, const struct frame *frame)
{
	struct channel_conn *conn = arg;

	if (conn->is_child)
		group_hear(&conn->seat, frame);
	else
		ear_hear(&conn->ear, conn, frame);
}

bool conn_hears(void *conn)
{
	return ((struct channel_conn *)conn)->seat.hears;
}

struct spread_quota *conn_quota(void *conn)
{
	return &((struct channel_conn *)conn)->quota->spread;
}

struct seat *conn_seat(void *arg, bool is_local)
{
	struct channel_conn *conn = arg;

	return conn->seat.hears && (conn->may_get_local || !is_local) ?
		       &conn->seat :
		       NULL;
}

void conn_send_frame(void *conn, const struct frame *frame)
{
	struct buf bytes = {};

	frame_put(&bytes, frame);
	if (((struct channel_conn *)conn)->channel)
		conn_send_bytes(conn, buf_str(&bytes));
	buf_free(&bytes);
}

void conn_take_piece(void *arg, struct str bytes, bool is_last)
{
	struct channel_conn *conn = arg;
	bool is_kept = buf_len(&conn->replica) == conn->replica_len &&
		       incoming + bytes.len <= INCOMING_MAX;

	conn->replica_len += bytes.len;
	if (conn->replica_len > REPLICA_WIRE_MAX)
		break_off(conn, "sent a replica without end");
	if (is_kept) {
		incoming += bytes.len;
		buf_add(&conn->replica, bytes);
	}
	if (is_last && is_kept)
		conn_take_replica(conn, buf_str(&conn->replica));
	else if (is_last)
		stat_inc(STAT_replicas_dropped);
	if (is_last || !is_kept)
		drop_incoming(conn);
	if (is_last)
		conn->replica_len = 0;
}

void conn_send_patch(void *arg, struct parcel *parcel, uint64_t serial)
{
	struct channel_conn *conn = arg;
	struct queued *queued;

	if (conn->replica_backlog + parcel->len > REPLICA_BACKLOG_MAX) {
		stat_inc(STAT_replicas_dropped);
		return;
	}
	stat_add(STAT_replicas_sent, !serial);
	queued = must_alloc(sizeof(*queued));
	*queued = (struct queued){ .parcel = parcel_get(parcel),
				   .serial = serial };
	list_add_tail(&queued->link, &conn->replicas);
	conn->replica_backlog += parcel->len;
	task_post(&conn->flush);
}

void conn_send_replica(void *conn, struct parcel *parcel, bool is_local)
{
	if (!is_local || ((struct channel_conn *)conn)->may_get_local)
		conn_send_patch(conn, parcel, 0);
}

const union addr *conn_peer_addr(const void *conn)
{
	return &((const struct channel_conn *)conn)->peer;
}

struct str conn_origin(const void *conn)
{
	return ((const struct channel_conn *)conn)->origin;
}

static void on_lingered(struct deadline *deadline)
{
	destroy(container_of(deadline, struct channel_conn, linger));
}

void conns_start(void)
{
	list_init(&conns);
	deadline_queue_init(&lingering, LINGER_MS, on_lingered);
}

void conns_drop(const struct branch *branch)
{
	struct list *link, *next;

	for (link = conns.next; link != &conns; link = next) {
		struct channel_conn *conn =
			container_of(link, struct channel_conn, link);

		next = link->next;
		if (conn->branch != branch)
			continue;
		conn_send(&conn->io, &conn->out, NULL);
		conn->channel = NULL;
		destroy(conn);
	}
}

void conns_review_parents(bool (*has_moved)(const struct branch *branch,
					    const union addr *peer))
{
	struct list *link;

	list_for_each(link, &conns) {
		struct channel_conn *conn =
			container_of(link, struct channel_conn, link);

		if (!conn->is_child && conn->channel &&
		    has_moved(conn->branch, &conn->peer))
			spread_disown(conn->channel, clock_boot());
	}
}

bool conns_have_flushed(void)
{
	const struct list *link;

	list_for_each(link, &conns) {
		const struct channel_conn *conn =
			container_of(link, struct channel_conn, link);

		if (!conn->channel && buf_len(&conn->out))
			return false;
	}
	return true;
}

void conns_stop(void)
{
	deadline_queue_stop(&lingering);
}

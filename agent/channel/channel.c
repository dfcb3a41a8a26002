// SPDX-License-Identifier: GPL-2.0-or-later
#include "channel/channel.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <sys/resource.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "channel/renewal.h"
#include "io/addr.h"
#include "io/socket.h"
#include "publish/threads.h"
#include "request/parents.h"
#include "spread/node.h"

/* A child is not read from while so much waits for it, and is cut off here. */
#define BACKLOG_PAUSE MIB
#define BACKLOG_MAX (64 * MIB)
/* For all connections: past it, so is any with more than its share waiting. */
#define ALL_BACKLOGS_MAX (256 * MIB)
#define BACKLOG_SHARE (64 * KIB)
/* The same for one host's, so that it can't bring that about by itself. */
#define HOST_BACKLOGS_MAX (ALL_BACKLOGS_MAX / 2)
#define HOST_BACKLOG_SHARE (4 * KIB)
#define REPLICA_BACKLOG_MAX (32 * MIB)
/* What the kernel may hold unsent, and so the most that a frame waits behind. */
#define UNSENT_MAX (32 * KIB)
#define PIECES_PER_TURN 16
#define LINGER_MS 2000
#define LOG_INTERVAL_MS 1000
#define REFUSED_MS 60000

struct queued {
	struct list link;
	struct shared_buf *buf;
	uint64_t serial; /* of the multicast that it is a patch for; or 0 */
	size_t sent;
};

static void (*on_closing)(struct channel *channel);
static struct deadline_queue lingering;
static atomic_uint child_count;
static unsigned int parent_count;
static size_t backlogs;
static struct quota quotas[65536];

void quota_refuse(struct quota *quota)
{
	quota->refused_until = clock_ticks() + REFUSED_MS;
}

struct quota *quota_of(const union addr *peer)
{
	struct str host = addr_bytes(peer);

	host.len = MIN(host.len, 64 / NBBY);
	return &quotas[str_hash(host) % ARRAY_SIZE(quotas)];
}

/* Channels take descriptors from the quarter that clients leave. */
static bool has_descriptors(unsigned int count, unsigned int thirty_seconds)
{
	struct rlimit files;

	getrlimit(RLIMIT_NOFILE, &files);
	return count <= files.rlim_cur / 32 * thirty_seconds &&
	       count <= SPREAD_CHILDREN_MAX;
}

static void count_backlog(struct channel *channel)
{
	backlogs += buf_len(&channel->out) - channel->backlog;
	channel->quota->backlog += buf_len(&channel->out) - channel->backlog;
	channel->backlog = buf_len(&channel->out);
}

static void drop_replica(struct channel *channel, struct queued *queued)
{
	channel->replica_backlog -= queued->buf->len;
	list_del(&queued->link);
	shared_buf_put(queued->buf);
	free(queued);
}

static void destroy(struct channel *channel)
{
	struct queued *queued, *next;

	if (channel->spread)
		spread_closed(channel->spread, clock_boot());
	list_for_each_entry_safe(queued, next, &channel->replicas, link)
		drop_replica(channel, queued);
	on_closing(channel);
	task_cancel(&channel->flush);
	deadline_clear(&channel->linger);
	conn_close(&channel->conn, false);
	buf_free(&channel->renewal);
	buf_free(&channel->in);
	buf_free(&channel->out);
	count_backlog(channel);
	list_del(&channel->link);
	child_count -= channel->is_child;
	channel->quota->conns -= channel->is_child;
	parent_count -= !channel->is_child;
	buf_free(&channel->via);
	free(channel);
}

void channel_distrust(struct channel *channel)
{
	if (!channel->is_child && channel->spread) {
		channel->site->published.doubted_at = clock_now();
		spread_disown(channel->spread, clock_boot());
	}
	destroy(channel);
}

/* A parent that is merely gone keeps to the lease that it has granted. */
static void lose(struct channel *channel, ssize_t error)
{
	if (error == -EKEYREVOKED)
		channel_distrust(channel);
	else
		destroy(channel);
}

/* Those that are waiting go together, and so share packets. */
static bool add_renewals(struct channel *channel)
{
	struct queued *queued, *next;

	list_for_each_entry_safe(queued, next, &channel->replicas, link) {
		struct frame frame = { .type = FRAME_RENEWAL };
		DEFINE_BUF(packed);

		if (!queued->buf->is_renewal || queued->sent ||
		    buf_len(&channel->out) >= RENEWAL_MAX ||
		    !renewal_pack(&packed, &channel->renewal,
				  shared_buf_str(queued->buf)))
			break;
		frame.data = buf_str(&packed);
		frame_put(&channel->out, &frame);
		drop_replica(channel, queued);
	}
	return buf_len(&channel->out);
}

static bool add_piece(struct channel *channel)
{
	struct queued *queued = list_first_entry_or_null(&channel->replicas,
							 struct queued, link);
	struct frame frame = { .type = FRAME_PIECE };

	if (!queued)
		return false;
	if (queued->serial)
		frame = (struct frame){ FRAME_PATCH, .seq = queued->serial };
	frame.data = str_skip(shared_buf_str(queued->buf), queued->sent);
	frame.detail = frame.data.len <= FRAME_DATA_MAX;
	frame.data.len = MIN(frame.data.len, FRAME_DATA_MAX);
	queued->sent += frame.data.len;
	frame_put(&channel->out, &frame);
	if (frame.detail)
		drop_replica(channel, queued);
	return true;
}

static bool add_replicas(struct channel *channel)
{
	return channel->spread && (add_renewals(channel) || add_piece(channel));
}

static void flush(struct task *task)
{
	struct channel *channel = container_of(task, struct channel, flush);
	unsigned int pieces = 0;

	do {
		ssize_t sent = conn_send(&channel->conn, &channel->out, NULL);

		if (sent < 0 || channel->is_broken) {
			lose(channel, sent);
			return;
		}
		stat_add(STAT_channel_bytes_sent, sent);
	} while (!buf_len(&channel->out) && add_replicas(channel) &&
		 ++pieces < PIECES_PER_TURN);
	count_backlog(channel);
	conn_watch_room(&channel->conn, buf_len(&channel->out));
	conn_watch_input(&channel->conn,
			 !channel->is_child ||
				 buf_len(&channel->out) < BACKLOG_PAUSE);
	if (buf_len(&channel->out))
		return;
	buf_free(&channel->out);
	if (!channel->spread)
		conn_shutdown(&channel->conn);
}

static void take_input(struct channel *channel)
{
	if (channel->spread)
		buf_consume(&channel->in, spread_receive(channel->spread,
							 buf_str(&channel->in),
							 clock_boot()));
	if (!channel->spread || !buf_len(&channel->in))
		buf_free(&channel->in);
}

static void on_ready(struct conn *conn, int events)
{
	struct channel *channel = container_of(conn, struct channel, conn);
	ssize_t got;

	if (events & EV_WRITE)
		task_post(&channel->flush);
	if (!(events & EV_READ))
		return;
	got = conn_read(conn, &channel->in, BUF_LARGE / 2);
	if (got > 0) {
		stat_add(STAT_channel_bytes_received, got);
		take_input(channel);
	} else if (got != -EAGAIN) {
		if (channel->spread)
			stat_inc(STAT_channels_lost);
		lose(channel, got);
	}
}

static struct channel *create(struct channel_site *site,
			      const struct conn *conn, const union addr *peer,
			      struct str origin)
{
	struct channel *channel = must_zalloc(sizeof(*channel) + origin.len);

	assert_spread_thread();
	socket_set_option(conn_fd(conn), IPPROTO_TCP, TCP_NOTSENT_LOWAT,
			  UNSENT_MAX);
	channel->site = site;
	channel->peer = *peer;
	channel->quota = quota_of(peer);
	channel->origin = str_make(memcpy(channel->text, origin.p, origin.len),
				   origin.len);
	list_init(&channel->replicas);
	list_init(&channel->member.link);
	list_add_tail(&channel->link, &site->channels);
	task_init(&channel->flush, this_loop, flush);
	conn_attach(&channel->conn, conn, on_ready);
	conn_watch_input(&channel->conn, true);
	return channel;
}

/* A host leaves a quarter as many as it has for others. */
static bool fits_child(const struct quota *quota)
{
	return has_descriptors(child_count + 1 + (quota->conns + 1) / 4, 5);
}

/* The other limits are this thread's to see, and show only by a refusal. */
bool channel_has_room(const union addr *peer)
{
	const struct quota *quota = quota_of(peer);

	return fits_child(quota) && clock_ticks() >= quota->refused_until;
}

struct channel *channel_start_child(struct channel_site *site,
				    const struct conn *conn, struct str unsent,
				    const union addr *peer,
				    const struct partition *partition)
{
	struct channel *channel = create(site, conn, peer, partition->origin);
	bool fits = fits_child(channel->quota);

	child_count++;
	channel->quota->conns++;
	channel->may_get_local = partition->server.may_be_local ||
				 partition->scope.len;
	channel->is_child = true;
	if (parents_are_listed())
		buf_add(&channel->via, partition->via);
	channel_send_bytes(channel, unsent);
	if (fits)
		channel->spread = spread_add_child(site->published.node,
						   channel, clock_boot());
	if (channel->spread)
		return channel;
	stat_inc(STAT_spread_overloads);
	quota_refuse(channel->quota);
	destroy(channel);
	return NULL;
}

void channel_start_parent(struct channel_site *site, const struct conn *conn,
			  const union addr *peer, struct buf *in)
{
	struct channel *channel = create(site, conn, peer, STR(""));

	stat_inc(STAT_channels_opened);
	channel->in = *in;
	site->had_tls_parent |= !!conn->tls;
	if (has_descriptors(++parent_count, 1))
		channel->spread = spread_add_parent(site->published.node,
						    channel, clock_boot());
	else
		spread_dial_failed(site->published.node, clock_boot());
	if (channel->spread)
		take_input(channel);
	else
		destroy(channel);
}

void channel_cut(struct channel *channel, const char *why)
{
	static int64_t last;
	struct str name = channel_site_name(channel->site);
	char peer[ADDR_STRLEN];

	task_post(&channel->flush);
	if (channel->is_broken)
		return;
	channel->is_broken = true;
	stat_inc(STAT_channels_cut);
	if (last && clock_ticks() - last < LOG_INTERVAL_MS)
		return;
	last = clock_ticks();
	log_line("%.*s: cut off the %s %s: it %s", (int)name.len, name.p,
		 channel->is_child ? "child at" : "parent toward",
		 addr_format(&channel->peer, peer), why);
}

void channel_drop(struct channel *channel)
{
	conn_send(&channel->conn, &channel->out, NULL);
	channel->spread = NULL;
	destroy(channel);
}

static size_t backlog_limit(const struct channel *channel)
{
	if (channel->quota->backlog > HOST_BACKLOGS_MAX)
		return HOST_BACKLOG_SHARE;
	return backlogs > ALL_BACKLOGS_MAX ? BACKLOG_SHARE : BACKLOG_MAX;
}

void channel_send_bytes(void *arg, struct str bytes)
{
	struct channel *channel = arg;

	assert_spread_thread();
	if (channel->backlog > backlog_limit(channel))
		channel_cut(channel, "does not read");
	if (channel->is_broken)
		return;
	buf_add(&channel->out, bytes);
	count_backlog(channel);
	task_post(&channel->flush);
}

void channel_end(void *arg, enum spread_end why)
{
	static const char *const faults[] = {
		[END_MALFORMED] = "broke the protocol",
		[END_SILENT] = "went silent",
		[END_SLOW] = "does not acknowledge",
		[END_FLOOD] = "sends more than the children can acknowledge",
		[END_TOO_DEEP] = "is too many hops from the publisher",
		[END_NO_LEASE] = NULL,
	};
	struct channel *channel = arg;

	channel->spread = NULL;
	deadline_set(&channel->linger, &lingering);
	task_post(&channel->flush);
	if (faults[why])
		channel_cut(channel, faults[why]);
}

void channel_send_frame(struct channel *channel, const struct frame *frame)
{
	DEFINE_BUF(bytes);

	frame_put(&bytes, frame);
	if (channel->spread)
		channel_send_bytes(channel, buf_str(&bytes));
}

void channel_send_replica(struct channel *channel, struct shared_buf *buf,
			  uint64_t serial)
{
	struct queued *queued;

	assert_spread_thread();
	assert(channel->is_child);
	if (channel->replica_backlog + buf->len > REPLICA_BACKLOG_MAX) {
		stat_inc(STAT_replicas_dropped);
		return;
	}
	stat_add(STAT_replicas_sent, !serial);
	queued = must_alloc(sizeof(*queued));
	*queued =
		(struct queued){ .buf = shared_buf_get(buf), .serial = serial };
	list_add_tail(&queued->link, &channel->replicas);
	channel->replica_backlog += buf->len;
	task_post(&channel->flush);
}

static void on_lingered(struct deadline *deadline)
{
	destroy(container_of(deadline, struct channel, linger));
}

void channel_thread_start(void (*closing)(struct channel *channel))
{
	on_closing = closing;
	deadline_queue_init(&lingering, LINGER_MS, on_lingered);
}

void channel_thread_stop(void)
{
	assert(!child_count && !parent_count && !backlogs);
	deadline_queue_stop(&lingering);
}

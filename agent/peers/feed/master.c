// SPDX-License-Identifier: GPL-2.0-or-later
/* The feed's master: it fetches what is wanted, and sends it once to all. */
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/download.h"
#include "cache/reuse.h"
#include "cache/whole.h"
#include "cast/demand.h"
#include "cast/key.h"
#include "cast/sender.h"
#include "http/reuse.h"
#include "io/addr.h"
#include "io/mailbox.h"
#include "io/offer.h"
#include "io/udp.h"
#include "io/wire.h"
#include "peers/feed/feed.h"
#include "peers/peers.h"
#include "request/route.h"
#include "upstream/link.h"

#define DEMAND_ROWS 262144
#define DEMAND_MS (24 * 3600 * 1000)
/* Reports of what has just been tried, or has crossed them, are ignored. */
#define HOLD_MS 60000
#define WANTED_MAX MIB
#define FETCHES_MAX 4
#define FETCH_MS (10 * 60 * 1000)

static_assert(CONFIG_THRESHOLD_MAX <= DEMAND_THRESHOLD_MAX,
	      "a row is too short");

struct job {
	struct download download;
	struct transmission transmission;
	struct broadcast *broadcast; /* NULL if receivers asked for it */
	struct buf label; /* the URL */
	struct buf item;
	size_t length;
};

static struct mailbox mail = MAILBOX_INIT;
static struct sender *sender;
static struct udp udp;
static struct demand demand;
static struct task planner;
static struct list broadcasts;
static struct buf wanted; /* misses that have passed the threshold */
static unsigned int fetches;
static bool may_fetch;

static const struct config_broadcast *config(void)
{
	return &proxy.config->broadcast;
}

static void settle(struct broadcast *broadcast)
{
	if (!--broadcast->pending)
		task_post(broadcast->done);
}

/* @cause is NULL if it has been sent. */
static void conclude(struct job *job, const char *cause)
{
	struct broadcast *broadcast = job->broadcast;

	stat_inc(cause ? STAT_feed_refused : STAT_feed_sent);
	if (broadcast && cause) {
		buf_add(&broadcast->failures, buf_str(&job->label));
		buf_printf(&broadcast->failures, " %s\n", cause);
	} else if (broadcast) {
		broadcast->sent++;
		broadcast->bytes += job->length;
	}
	if (broadcast)
		settle(broadcast);
	buf_free(&job->label);
	buf_free(&job->item);
	free(job);
	task_post(&planner);
}

static void on_sent(struct transmission *transmission, bool is_sent)
{
	conclude(container_of(transmission, struct job, transmission),
		 is_sent ? NULL : "the network refused some of its packets");
}

static const char *why_not(const struct job *job, enum download_end how,
			   const struct upstream *up)
{
	struct admission admission;
	enum stat_id reason;
	enum reuse reuse;

	if (!up)
		return "the agent is stopping";
	if (how == DOWNLOAD_FAILED)
		return failures[up->failure.kind].cause;
	if (up->head.status != 200)
		return "the origin's answer is not a 200";
	if (how == DOWNLOAD_TOO_LARGE)
		return "it is over [broadcast] max-size";
	reason = admit_response(&admission, up, clock_now());
	buf_free(&admission.text);
	if ((reason != ADMITTED && reason != STAT_unstored_too_large) ||
	    http_has(&up->head, FIELD_SET_COOKIE))
		return "it is not for a shared cache";
	reuse = reuse_for_stranger(up->request, &admission.draft.facts,
				   &up->voucher.stamp);
	/* Whoever hears the feed can read it, so only the operator may risk more. */
	if (job->broadcast ? reuse_is_refused(reuse) :
			     !reuse_is_for_anyone(reuse))
		return "it is not public; give it a lifetime, or a [rule] with immutable";
	return NULL;
}

static void on_fetched(struct download *download, enum download_end how,
		       const struct upstream *up, struct str body)
{
	struct job *job = container_of(download, struct job, download);
	const char *cause = why_not(job, how, up);
	struct item item = { .fetched = download->asked - clock_lead(),
			     .url = download->request->url };
	const struct http_head *head = &download->request->head;

	fetches--;
	if (cause) {
		conclude(job, cause);
		return;
	}
	item.codings = http_only(head, FIELD_ACCEPT_ENCODING);
	item.stamp = up->voucher.stamp;
	item_put_label(&job->item, &item);
	whole_put_content(&job->item, up, body);
	job->length = body.len;
	job->transmission = (struct transmission){ .kind = CAST_OBJECT,
						   .bytes = buf_str(&job->item),
						   .done = on_sent };
	sender_queue(sender, &job->transmission);
	task_post(&planner);
}

static bool serves_reports(const struct config_site *site, uint16_t port)
{
	bool is_open = false;
	bool is_its_port = port == 80;

	for (size_t i = 0; i < site->backends.count; i++)
		is_its_port |= port == site->backends.items[i].port;
	for (size_t i = 0; i < site->listen.count; i++) {
		const union addr *listen = &site->listen.items[i];

		is_open |= !addr_is_loopback(listen) ||
			   addr_is_loopback(&config()->master);
		is_its_port |= port == addr_port(listen);
	}
	/* Every receiver would take a catch-all's answer for the named host's. */
	return is_open && is_its_port && strcmp(site->section.name, "*") != 0;
}

/*
 * A receiver's word reaches only public addresses. That holds for a site's
 * backend too, which may give this host what it gives no other.
 */
static void start_job(struct miss miss, struct broadcast *broadcast)
{
	struct job *job = must_zalloc(sizeof(*job));
	struct request *request = NULL;
	struct http_url url;

	job->broadcast = broadcast;
	buf_add(&job->label, miss.url);
	if (http_url_parse(miss.url, &url)) {
		struct origin_server server = url_server(&url);

		if (!broadcast && server.site &&
		    !serves_reports(site_now(server.site), url.port))
			server.site = NULL;
		request = feed_request(&server, miss);
	}
	if (!request) {
		conclude(job, "it can't be asked for; percent-encode it");
		return;
	}
	request->origin.must_be_public = !broadcast;
	job->download = (struct download){ .request = request,
					   .limit = config()->max_size,
					   .end = on_fetched };
	fetches++;
	download_start(&job->download);
}

static bool start_operators(void)
{
	struct broadcast *first =
		list_first_entry_or_null(&broadcasts, struct broadcast, link);
	struct str rest, url;

	if (!first)
		return false;
	rest = buf_str(&first->urls);
	url = str_cut(&rest, '\n');
	first->pending++;
	start_job((struct miss){ url, STR("") }, first);
	buf_consume(&first->urls, url.len + 1);
	if (!buf_len(&first->urls)) {
		list_del(&first->link);
		settle(first);
	}
	return true;
}

static bool start_wanted(void)
{
	struct wire in = { buf_str(&wanted), false };
	struct miss miss;

	if (!miss_take(&in, &miss))
		return false;
	start_job(miss, NULL);
	buf_consume(&wanted, buf_len(&wanted) - in.rest.len);
	return true;
}

/* Nothing is fetched long before its turn, or it would be old when it went. */
static void plan(UNUSED struct task *task)
{
	uint64_t second = config()->cast.rate / NBBY;

	while (may_fetch && fetches < FETCHES_MAX &&
	       sender_backlog(sender, false) < second &&
	       (start_operators() || start_wanted()))
		;
}

static void on_datagram(struct str bytes, const union addr *from)
{
	uint32_t receiver = str_hash(addr_bytes(from)) + addr_port(from);
	struct wire in = { bytes, !prefixes_have(&config()->receivers, from) };
	int64_t now = clock_ticks();
	struct miss miss;

	in.is_bad |= !str_equal(wire_take_bytes(&in, 4), STR(REPORT_MAGIC));
	do {
		uint64_t object;

		if (!miss_take(&in, &miss) || buf_len(&wanted) > WANTED_MAX) {
			stat_inc(STAT_feed_reports_dropped);
			return;
		}
		stat_inc(STAT_feed_reports_received);
		object = str_hash(miss.url);
		if (!demand_note(&demand, object, receiver, now))
			continue;
		demand_hold(&demand, object, now, now + HOLD_MS);
		miss_put(&wanted, &miss);
		task_post(&planner);
	} while (in.rest.len);
}

static void open_broadcast(struct message *message)
{
	struct broadcast *broadcast =
		container_of(message, struct broadcast, message);

	broadcast->pending = 1;
	list_add_tail(&broadcast->link, &broadcasts);
	task_post(&planner);
}

bool master_broadcast(struct broadcast *broadcast)
{
	return mailbox_post(&mail, &broadcast->message, open_broadcast);
}

static bool is_on(const struct config *given)
{
	return given->broadcast.section.present &&
	       given->broadcast.role == CONFIG_MASTER;
}

static bool start(void)
{
	union addr source = feed_source(config());
	struct secret_key key;
	const char *error = key_read_secret(&key, config()->key_file);

	if (error) {
		log_line("[broadcast] cannot use the key in %s: %s",
			 config()->key_file, error);
		return false;
	}
	sender = sender_open(&config()->cast, &source, &key, "broadcast");
	sodium_memzero(&key, sizeof(key));
	if (!sender || !config()->master.sa.sa_family)
		return sender;
	if (udp_open(&udp, &config()->master, "broadcast"))
		return true;
	sender_close(sender);
	return false;
}

static void begin(void)
{
	demand_init(&demand, DEMAND_ROWS, config()->threshold, DEMAND_MS);
	list_init(&broadcasts);
	task_init(&planner, this_loop, plan);
	pool_thread_start();
	downloads_start(FETCH_MS);
	mailbox_open(&mail);
	if (config()->master.sa.sa_family)
		udp_listen(&udp, on_datagram);
}

/* A fetch needs the channels' nodes, which are there only while the agent serves. */
static void set_serving(bool is_serving)
{
	may_fetch = is_serving;
	if (is_serving)
		task_post(&planner);
	else
		downloads_stop();
}

static void end(void)
{
	struct broadcast *each, *next;

	if (config()->master.sa.sa_family) {
		udp_listen(&udp, NULL);
		close(udp.fd);
	}
	mailbox_close(&mail);
	downloads_stop();
	sender_close(sender);
	list_for_each_entry_safe(each, next, &broadcasts, link) {
		list_del(&each->link);
		buf_add(&each->failures,
			STR("the rest: the agent is stopping\n"));
		settle(each);
	}
	task_cancel(&planner);
	pool_thread_stop();
	offer_thread_stop();
	buf_free(&wanted);
	demand_free(&demand);
}

const struct peer_kind master_kind = {
	.is_on = is_on,
	.start = start,
	.begin = begin,
	.set_serving = set_serving,
	.end = end,
};

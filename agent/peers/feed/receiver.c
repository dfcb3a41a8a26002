// SPDX-License-Identifier: GPL-2.0-or-later
/* A receiver of the feed. The peers' thread decodes; the background one stores. */
#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "cache/whole.h"
#include "cast/decoder.h"
#include "cast/key.h"
#include "cast/receiver.h"
#include "cast/transfer.h"
#include "io/addr.h"
#include "io/mailbox.h"
#include "peers/feed/feed.h"
#include "peers/peers.h"
#include "publish/threads.h"
#include "removal/state_file.h"
#include "request/published.h"
#include "request/route.h"

/* How far the master's clock may be from ours. */
#define SKEW_NS (600 * NS_PER_S)
#define TICK_MS 500

struct arrived {
	struct message message;
	struct transfer *transfer;
};

static struct cast_receiver receiver;
static struct budget budget;
static ev_timer ticker;
/* The file has the highest serial that has been taken. */
static int file;
static uint64_t highest, synced;

static const struct config_broadcast *config(void)
{
	return &proxy.config->broadcast;
}

static bool store_in(const struct origin_server *server,
		     const struct item *item, int64_t fetched)
{
	struct request *request =
		feed_request(server, (struct miss){ item->url, item->codings });
	struct whole whole = { .content = item->content,
			       .stamp = item->stamp,
			       .fetched = fetched,
			       .is_signed = true };
	bool is_stored = request && !published_here(request->site) &&
			 whole_store(request, &whole);

	request_put(request);
	return is_stored;
}

/* It is as old as either clock makes it. */
static enum stat_id store(const struct transfer *transfer)
{
	const struct config *live = proxy.live;
	bool is_stored = false, has_clients;
	struct http_url url;
	struct origin_server server;
	struct item item;
	int64_t fetched, lead = clock_lead();

	if (!item_parse(&item, transfer_str(transfer)) ||
	    !http_url_parse(item.url, &url) ||
	    (uint64_t)item.fetched > transfer->shape.serial)
		return STAT_feed_dropped;
	if (!reports_show_use_of(item.url))
		return STAT_feed_filtered;
	fetched = clock_now() -
		  (clock_ticks() - transfer->begun_at) * NS_PER_MS -
		  (int64_t)(transfer->shape.serial - item.fetched);
	fetched = MIN(fetched - lead, item.fetched) + lead;
	server = url_server(&url);
	has_clients = live->proxy.section.present ||
		      live->intercept.section.present || !server.site;
	if (server.site)
		is_stored = store_in(&server, &item, fetched);
	if (has_clients)
		is_stored |=
			store_in(&(struct origin_server){}, &item, fetched);
	return is_stored ? STAT_feed_stored : STAT_feed_dropped;
}

static void open_arrived(struct message *message)
{
	struct arrived *arrived =
		container_of(message, struct arrived, message);

	stat_inc(store(arrived->transfer));
	transfer_free(arrived->transfer);
	free(arrived);
}

static void take(UNUSED struct cast_receiver *unused, struct transfer *transfer)
{
	struct arrived *arrived = must_alloc(sizeof(*arrived));

	arrived->transfer = transfer;
	if (transfer->shape.serial > highest) {
		highest = transfer->shape.serial;
		state_file_write(file, highest);
	}
	if (transfer->shape.kind == CAST_OBJECT &&
	    mailbox_post(&background_mail, &arrived->message, open_arrived))
		return;
	transfer_free(transfer);
	free(arrived);
}

static void follow_clock(void)
{
	receiver.decoder.earliest = MAX(clock_wall() - SKEW_NS, 0);
	receiver.decoder.latest = clock_wall() + SKEW_NS;
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	follow_clock();
	reports_flush();
	if (synced != highest)
		sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE);
	synced = highest;
}

static bool is_on(const struct config *given)
{
	return given->broadcast.section.present &&
	       given->broadcast.role == CONFIG_RECEIVER;
}

static bool tune_in(const struct public_key *key)
{
	const char *name = config()->cast.interface;
	unsigned int interface = name ? if_nametoindex(name) : 0;
	union addr source = feed_source(config());
	int err = -ENODEV;

	if (interface || !name)
		err = cast_receiver_open(&receiver, &config()->cast.group,
					 &source, interface);
	if (err) {
		log_line(
			"[broadcast] cannot join the group: %s; check 'interface'",
			strerror(-err));
		return false;
	}
	budget.limit = 3 * (config()->max_size + ITEM_OVERHEAD);
	decoder_init(&receiver.decoder, key, &budget,
		     config()->max_size + ITEM_OVERHEAD);
	receiver.decoder.floor = highest;
	receiver.take = take;
	follow_clock();
	return true;
}

static bool start(void)
{
	struct public_key key;
	const char *error = key_read_public(&key, config()->key_file);
	char path[STATE_FILE_PATH_MAX];

	if (error) {
		log_line("[broadcast] cannot use the key in %s: %s",
			 config()->key_file, error);
		return false;
	}
	file = state_file_open("feed", path);
	if (file < 0) {
		log_line(
			"[broadcast] cannot open %s, which keeps out replays: %s",
			path, strerror(errno));
		return false;
	}
	highest = state_file_read(file);
	if (highest > (uint64_t)(clock_wall() + SKEW_NS))
		log_line(
			"[broadcast] %s is of a time that has yet to come, so the feed is refused; set the clock, or remove that file",
			path);
	return tune_in(&key) && reports_start();
}

static void begin(void)
{
	cast_receiver_start(&receiver);
	timer_init(&ticker, on_tick);
	timer_start(&ticker, TICK_MS);
}

static void end(void)
{
	timer_stop(&ticker);
	cast_receiver_close(&receiver);
	close(file);
}

const struct peer_kind receiver_kind = {
	.is_on = is_on,
	.start = start,
	.begin = begin,
	.end = end,
	.stop = reports_stop,
};

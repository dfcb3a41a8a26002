// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/recent.h"
#include "base/stats.h"
#include "cache/purge.h"
#include "io/mailbox.h"
#include "peers/cluster/cluster.h"
#include "removal/receipt.h"
#include "removal/removals.h"
#include "store/store.h"
#include "thread.h"

/* Past this many, batches are dropped. Their senders repeat them. */
#define WAITING_MAX 256

struct batch {
	struct message message;
	union addr from;
	struct timestamp timestamp;
	uint64_t seq;
	size_t len;
	char bytes[];
};

struct sender {
	struct recent_row row;
	uint64_t applied;
};

static struct mailbox mail = MAILBOX_INIT;
static struct recent senders;

static bool apply(struct wire in)
{
	struct store_wait *wait = store_wait_new(NULL);
	struct receipt *receipt = receipt_new(NULL);
	struct removal removal;
	bool is_done = true;
	uint64_t count = 0;
	DEFINE_BUF(room);

	while (removal_take(&in, &removal, &room, &endpoint.key)) {
		if (removal.is_invalidation)
			purge_invalidate(&removal, wait, receipt);
		else if (removal.kind == PURGE_TAG && !removal.text.len)
			removals_note_unknown(receipt);
		else
			is_done &= purge(removal.kind, removal.text, &count,
					 receipt);
		stat_inc(STAT_cluster_removals_applied);
	}
	store_wait_block(wait);
	receipt_block(receipt);
	is_done &= !wait->has_failed && !receipt->has_failed;
	receipt_end(receipt);
	store_wait_end(wait);
	return is_done;
}

static void open_batch(struct message *message)
{
	struct batch *batch = container_of(message, struct batch, message);
	struct sender *sender =
		recent_use(&senders, batch->timestamp.boot, clock_ticks());

	if (batch->seq > sender->applied &&
	    apply((struct wire){ str_make(batch->bytes, batch->len), false }))
		sender->applied = batch->seq;
	endpoint_send(&batch->from,
		      (struct datagram){ DATAGRAM_ACK, .echo = batch->timestamp,
					 .seq = sender->applied });
	free(batch);
}

void remover_post(const struct datagram *datagram, const union addr *from)
{
	struct batch *batch;

	if (mail.count >= WAITING_MAX)
		return;
	batch = must_alloc(sizeof(*batch) + datagram->removals.len);
	*batch = (struct batch){ .from = *from,
				 .timestamp = datagram->now,
				 .seq = datagram->seq,
				 .len = datagram->removals.len };
	memcpy(batch->bytes, datagram->removals.p, batch->len);
	if (!mailbox_post(&mail, &batch->message, open_batch))
		free(batch);
}

static void begin(UNUSED struct thread *thread)
{
	recent_init(&senders, 16 * CONFIG_MEMBERS_MAX, sizeof(struct sender));
	mailbox_open(&mail);
}

static void end(UNUSED struct thread *thread)
{
	mailbox_close(&mail);
	recent_free(&senders);
}

static struct thread thread = {
	.name = "tpotd-remover",
	.begin = begin,
	.end = end,
};

bool remover_start(void)
{
	return thread_start(&thread);
}

void remover_stop(void)
{
	thread_join(&thread);
	thread_destroy(&thread);
}

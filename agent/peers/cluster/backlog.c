// SPDX-License-Identifier: GPL-2.0
#include "peers/cluster/backlog.h"

#include <stdlib.h>

#include "io/alloc.h"
#include "io/clock.h"
#include "io/mailbox.h"
#include "peers/cluster/line.h"
#include "peers/cluster/remover.h"

#define BACKLOG_MAX (32 * MIB)
#define ENTRIES_MAX 262144
/* More goes in one datagram only if it is one removal. */
#define BATCH_SIZE 1200
#define RESEND_MS 100
/* A purge may have a whole disk to go through. */
#define PURGE_PATIENCE_MS 45000

struct entry {
	struct letter letter;
	struct receipt *receipt;
	int64_t added_at;
	int64_t repeated_at;
	bool is_invalidation;
	bool is_repeat;
	size_t len;
	char bytes[];
};

static struct mailbox mail = MAILBOX_INIT;
static struct task review;
static void (*reviewer)(void);
/* Entries are numbered from 1. The ring has those after @dropped. */
static struct entry *ring[ENTRIES_MAX];
static uint64_t dropped, settled, hurried, last;
static size_t size;

static struct entry *entry_at(uint64_t seq)
{
	return ring[seq % ENTRIES_MAX];
}

static bool is_overdue(const struct entry *entry)
{
	return clock_ticks() - entry->added_at >=
	       (entry->is_invalidation ? proxy.config->cluster.timeout_ms :
					 PURGE_PATIENCE_MS);
}

static void settle_next(const union addr *missing)
{
	receipt_settle(entry_at(++settled)->receipt, missing);
}

static void drop_oldest(void)
{
	struct entry *entry = entry_at(dropped + 1);

	if (settled == dropped)
		settle_next(&line.addr);
	dropped++;
	size -= entry->len;
	free(entry);
}

static void append(struct letter *letter)
{
	struct entry *entry = container_of(letter, struct entry, letter);

	while (last - dropped == ENTRIES_MAX || size > BACKLOG_MAX)
		drop_oldest();
	ring[++last % ENTRIES_MAX] = entry;
	size += entry->len;
	task_post(&review);
}

void backlog_add(const struct removal *removal, struct receipt *receipt)
{
	struct buf bytes = {};
	struct entry *entry;

	/* No request can have had so long a key. */
	if (removal->text.len > 2 * HTTP_TARGET_MAX)
		return;
	removal_put(&bytes, removal);
	entry = must_alloc(sizeof(*entry) + buf_len(&bytes));
	*entry = (struct entry){ .receipt = receipt,
				 .added_at = clock_ticks(),
				 .is_invalidation = removal->is_invalidation,
				 .len = buf_len(&bytes) };
	memcpy(entry->bytes, buf_str(&bytes).p, entry->len);
	buf_free(&bytes);
	stat_inc(STAT_cluster_removals_sent);
	receipt_hold(receipt);
	if (mailbox_post(&mail, &entry->letter, append))
		return;
	receipt_settle(receipt, &line.addr);
	free(entry);
}

static void run_review(UNUSED struct task *task)
{
	reviewer();
}

void backlog_begin(void (*on_news)(void))
{
	reviewer = on_news;
	task_init(&review, this_loop, run_review);
	mailbox_open(&mail);
}

void backlog_finish(void)
{
	mailbox_close(&mail);
	task_cancel(&review);
	while (dropped < last)
		drop_oldest();
}

struct backlog_place backlog_end(void)
{
	return (struct backlog_place){ .confirmed = last, .sent = last };
}

/*
 * For a timeout after a removal, no member takes that object from another. One that
 * applied it later than that may have handed out its copy meanwhile.
 */
static void repeat_if_late(struct entry *entry)
{
	size_t bytes = sizeof(*entry) + entry->len;
	struct entry *again;

	if (entry->is_repeat ||
	    clock_ticks() - MAX(entry->added_at, entry->repeated_at) <
		    proxy.config->cluster.timeout_ms)
		return;
	entry->repeated_at = clock_ticks();
	again = memcpy(must_alloc(bytes), entry, bytes);
	again->receipt = NULL;
	again->added_at = clock_ticks();
	again->is_repeat = true;
	remover_post_own(str_make(again->bytes, again->len));
	if (!mailbox_post(&mail, &again->letter, append))
		free(again);
}

void backlog_acknowledge(struct backlog_place *place, uint64_t seq)
{
	if (seq > place->confirmed && seq <= last) {
		for (uint64_t i = place->confirmed; i >= dropped && i < seq;
		     i++)
			repeat_if_late(entry_at(i + 1));
		place->confirmed = seq;
	}
	if (place->confirmed >= settled)
		place->is_late = false;
}

static void send_batch(const struct backlog_reader *reader)
{
	struct backlog_place *place = reader->place;
	struct buf batch = {};

	place->sent = place->confirmed;
	place->sent_at = clock_ticks();
	if (place->confirmed < dropped) {
		removal_put(&batch, &(struct removal){ .kind = PURGE_PREFIX });
		place->sent = last;
	}
	while (place->sent < last) {
		const struct entry *entry = entry_at(place->sent + 1);

		if (buf_len(&batch) &&
		    buf_len(&batch) + entry->len > BATCH_SIZE)
			break;
		buf_add(&batch, str_make(entry->bytes, entry->len));
		place->sent++;
	}
	line_send(&reader->member->addr,
		  (struct note){ NOTE_REMOVALS, .echo = reader->member->moment,
				 .seq = place->sent,
				 .removals = buf_str(&batch) });
	buf_free(&batch);
}

/* Settles the oldest receipt, unless a member that answers may yet confirm. */
static bool try_to_settle(const struct backlog_reader *readers, size_t count)
{
	bool may_wait = !is_overdue(entry_at(settled + 1));
	const union addr *missing = NULL;

	for (size_t i = 0; i < count; i++) {
		if (readers[i].place->confirmed > settled)
			continue;
		if (readers[i].member->is_heard && may_wait)
			return false;
		missing = &readers[i].member->addr;
	}
	settle_next(missing);
	return true;
}

/* The client of an unsafe method does not wait for a purge that is ahead of it. */
static void hurry_invalidations(void)
{
	for (hurried = MAX(hurried, settled); hurried < last; hurried++) {
		struct entry *entry = entry_at(hurried + 1);

		if (!entry->is_invalidation)
			continue;
		if (!is_overdue(entry))
			return;
		receipt_settle(entry->receipt, &line.addr);
		entry->receipt = NULL;
	}
}

void backlog_review(const struct backlog_reader *readers, size_t count)
{
	uint64_t lowest = last;

	while (settled < last && try_to_settle(readers, count))
		;
	hurry_invalidations();
	for (size_t i = 0; i < count; i++) {
		struct backlog_place *place = readers[i].place;

		lowest = MIN(lowest, place->confirmed);
		place->is_late = place->confirmed < settled;
		if (place->confirmed < last && readers[i].member->is_heard &&
		    (place->confirmed >= place->sent ||
		     clock_ticks() - place->sent_at >= RESEND_MS))
			send_batch(&readers[i]);
	}
	while (dropped < MIN(lowest, settled))
		drop_oldest();
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "io/mailbox.h"
#include "io/wire.h"
#include "peers/cluster/cluster.h"
#include "removal/journal.h"
#include "removal/receipt.h"
#include "request/settings.h"

#define FILE_NAME "backlog"
#define BACKLOG_MAX (32 * MIB)
#define ENTRIES_MAX 262144
/* More goes in one datagram only if it is one removal. */
#define BATCH_SIZE 1200
#define RESEND_MS 100
/* A purge may have a whole disk to go through. */
#define PURGE_TIMEOUT_MS 45000

enum record_kind {
	RECORD_START, /* of a snapshot */
	RECORD_ENTRY,
	RECORD_CURSORS,
};

struct entry {
	struct message message;
	struct receipt *receipt;
	int64_t added_at;
	bool is_invalidation;
	size_t len;
	char bytes[];
};

static const struct removal lost_track = { .kind = PURGE_TAG };
static struct mailbox mail = MAILBOX_INIT;
static struct task review;
/* Entries are numbered from 1. The ring has those after @dropped. */
static struct entry *ring[ENTRIES_MAX];
static uint64_t dropped, settled, hurried, last;
static size_t size;
/* The clock_now() of the first run that the journal has the removals of. */
static int64_t began;
/* Each member's hash and what it has confirmed, as last put on file. */
static struct buf cursors;
static struct journal *journal;
/* Held to change the ring or @cursors, which the journal's thread reads. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct entry *entry_at(uint64_t seq)
{
	return ring[seq % ENTRIES_MAX];
}

static bool is_overdue(const struct entry *entry)
{
	return clock_ticks() - entry->added_at >=
	       (entry->is_invalidation ? proxy.config->cluster.timeout_ms :
					 PURGE_TIMEOUT_MS);
}

static void settle_next(const union addr *missing)
{
	receipt_settle(entry_at(++settled)->receipt, missing);
}

static void drop_through(uint64_t seq)
{
	while (dropped < seq) {
		if (settled == dropped)
			settle_next(&endpoint.addr);
		size -= entry_at(++dropped)->len;
		free(entry_at(dropped));
	}
}

static void push(struct entry *entry)
{
	while (last - dropped == ENTRIES_MAX || size > BACKLOG_MAX)
		drop_through(dropped + 1);
	ring[++last % ENTRIES_MAX] = entry;
	size += entry->len;
}

static struct entry *entry_new(struct str bytes)
{
	struct entry *entry = must_alloc(sizeof(*entry) + bytes.len);

	*entry = (struct entry){ .added_at = clock_ticks(), .len = bytes.len };
	memcpy(entry->bytes, bytes.p, bytes.len);
	return entry;
}

static struct str bytes_at(uint64_t seq)
{
	return str_make(entry_at(seq)->bytes, entry_at(seq)->len);
}

static void save_all(struct buf *out)
{
	DEFINE_BUF(time);

	wire_put(&time, began, 8);
	guard_mutex(&lock);
	journal_put(out, RECORD_START, dropped, buf_str(&time));
	for (uint64_t seq = dropped + 1; seq <= last; seq++)
		journal_put(out, RECORD_ENTRY, seq, bytes_at(seq));
	journal_put(out, RECORD_CURSORS, dropped, buf_str(&cursors));
}

static void replay(unsigned int kind, uint64_t seq, struct wire in)
{
	if (kind == RECORD_START) {
		uint64_t time = wire_take(&in, 8);

		drop_through(last);
		dropped = seq;
		settled = seq;
		last = seq;
		began = (int64_t)MIN(time, (uint64_t)began);
	} else if (kind == RECORD_ENTRY && seq == last + 1) {
		push(entry_new(in.rest));
	} else if (kind == RECORD_CURSORS) {
		drop_through(MIN(seq, last));
		buf_free(&cursors);
		buf_add(&cursors, in.rest);
	}
}

static void append(struct message *message)
{
	struct entry *entry = container_of(message, struct entry, message);

	guard_mutex(&lock);
	push(entry);
	journal_add(journal, RECORD_ENTRY, last, bytes_at(last),
		    entry->receipt);
	task_post(&review);
}

void backlog_add(const struct removal *removal, struct receipt *receipt)
{
	DEFINE_BUF(bytes);
	struct entry *entry;

	/* No request can have had so long a key. */
	if (removal->text.len > 2 * HTTP_TARGET_MAX)
		return;
	if (removal->is_plain)
		removal_put(&bytes, removal);
	else
		removal_put_sealed(&bytes, removal, &endpoint.key);
	entry = entry_new(buf_str(&bytes));
	entry->receipt = receipt;
	entry->is_invalidation = removal->is_invalidation;
	stat_inc(STAT_cluster_removals_sent);
	receipt_hold(receipt);
	if (mailbox_post(&mail, &entry->message, append))
		return;
	receipt_settle(receipt, &endpoint.addr);
	free(entry);
}

void backlog_begin(void (*on_news)(struct task *task))
{
	task_init(&review, this_loop, on_news);
	mailbox_open(&mail);
	began = clock_now();
	if (journal_read(FILE_NAME, replay) >= JOURNAL_DAMAGED) {
		DEFINE_BUF(unknown);

		removal_put(&unknown, &lost_track);
		push(entry_new(buf_str(&unknown)));
	}
	settled = last;
	journal = journal_open(FILE_NAME, save_all);
}

void backlog_finish(void)
{
	mailbox_close(&mail);
	task_cancel(&review);
	journal_close(journal);
	journal = NULL;
	drop_through(last);
	buf_free(&cursors);
}

uint64_t backlog_age_ms(void)
{
	return MAX(clock_now() - began, 0) / NS_PER_MS + 1;
}

struct backlog_cursor backlog_cursor_of(const struct member *member)
{
	struct wire in = { buf_str(&cursors), false };
	struct backlog_cursor cursor = { .is_new = dropped > 0 };

	while (in.rest.len && !in.is_bad) {
		uint32_t hash = wire_take(&in, 4);
		uint64_t seq = wire_take(&in, 8);

		if (hash == member->hash)
			cursor = (struct backlog_cursor){ .confirmed = MIN(
								  seq, last) };
	}
	cursor.sent = cursor.confirmed;
	cursor.is_late = cursor.confirmed < settled;
	return cursor;
}

void backlog_acknowledge(struct backlog_cursor *cursor, uint64_t seq)
{
	if (seq > cursor->confirmed && seq <= last) {
		cursor->confirmed = seq;
		cursor->is_new = false;
	}
	if (cursor->confirmed >= settled)
		cursor->is_late = false;
}

static void send_batch(const struct backlog_reader *reader)
{
	struct backlog_cursor *cursor = reader->cursor;
	DEFINE_BUF(batch);

	cursor->sent = cursor->confirmed;
	cursor->sent_at = clock_ticks();
	if (cursor->confirmed < dropped && cursor->is_new) {
		removal_put(&batch, &lost_track);
		cursor->sent = dropped;
	} else if (cursor->confirmed < dropped) {
		removal_put(&batch, &(struct removal){ .kind = PURGE_PREFIX });
		cursor->sent = last;
	}
	while (cursor->sent < last) {
		size_t len = buf_len(&batch);

		if (len && len + entry_at(cursor->sent + 1)->len > BATCH_SIZE)
			break;
		buf_add(&batch, bytes_at(++cursor->sent));
	}
	endpoint_send(&reader->member->addr,
		      (struct datagram){ DATAGRAM_REMOVALS,
					 .echo = reader->member->timestamp,
					 .seq = cursor->sent,
					 .removals = buf_str(&batch) });
}

/* Settles the oldest receipt, unless a member that answers may yet confirm. */
static bool try_to_settle(const struct backlog_reader *readers, size_t count)
{
	bool may_wait = !is_overdue(entry_at(settled + 1));
	const union addr *missing = NULL;

	for (size_t i = 0; i < count; i++) {
		if (readers[i].cursor->confirmed > settled)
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
		receipt_settle(entry->receipt, &endpoint.addr);
		entry->receipt = NULL;
	}
}

void backlog_review(const struct backlog_reader *readers, size_t count)
{
	struct buf now = {};
	uint64_t lowest = last;

	assert(review.loop == this_loop);
	while (settled < last && try_to_settle(readers, count))
		;
	hurry_invalidations();
	for (size_t i = 0; i < count; i++) {
		struct backlog_cursor *cursor = readers[i].cursor;

		wire_put(&now, readers[i].member->hash, 4);
		wire_put(&now, cursor->confirmed, 8);
		lowest = MIN(lowest, cursor->confirmed);
		cursor->is_late = cursor->confirmed < settled;
		if (cursor->confirmed < last && readers[i].member->is_heard &&
		    (cursor->confirmed >= cursor->sent ||
		     clock_ticks() - cursor->sent_at >= RESEND_MS))
			send_batch(&readers[i]);
	}

	guard_mutex(&lock);
	drop_through(MIN(lowest, settled));
	if (!str_equal(buf_str(&now), buf_str(&cursors)))
		journal_add(journal, RECORD_CURSORS, dropped, buf_str(&now),
			    NULL);
	buf_free(&cursors);
	cursors = now;
}

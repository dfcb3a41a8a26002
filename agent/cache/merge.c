// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/merge.h"

#include "base/clock.h"
#include "base/stats.h"
#include "io/mailbox.h"
#include "io/rcu.h"
#include "store/memory.h"
#include "thread.h"

/* By then a merge would have paid for itself. */
#define USES_TO_MERGE 32
/* After the system had no huge page. Looking for one makes it compact memory. */
#define RETRY_MS 60000

static struct mailbox mail = MAILBOX_INIT;
/* One pair at a time, which is its sender's to fill until it is posted. */
static atomic_bool is_busy;
static struct message message;
static struct blob *pair[2];
static _Atomic int64_t retry_at;

static void release_pair(void)
{
	blob_put(pair[0]);
	blob_put(pair[1]);
	is_busy = false;
}

static void merge_pair(UNUSED struct message *opened)
{
	struct blob *copies[2];
	bool has_copies;

	/* This thread holds references, so nobody need wait for it. */
	rcu_thread_offline();
	has_copies = blob_copy_to_huge_page(pair, copies);
	rcu_thread_online();

	if (has_copies) {
		for (int i = 0; i < 2; i++) {
			memory_replace(pair[i], copies[i]);
			blob_put(copies[i]);
		}
		stat_inc(STAT_slices_merged);
	} else {
		retry_at = clock_ticks() + RETRY_MS;
	}
	release_pair();
}

static struct blob *hold_slice(struct body_id id, uint64_t index)
{
	struct blob *slice = slice_find(id, index * SLICE_SIZE);

	return slice ? blob_get(slice) : NULL;
}

void merge_note_use(struct blob *slice, struct body_id id, uint64_t index)
{
	if (index % 2 == 0 || !blob_could_merge(slice) ||
	    blob_count_use(slice) < USES_TO_MERGE || is_busy ||
	    clock_ticks() < retry_at || atomic_exchange(&is_busy, true))
		return;

	pair[0] = hold_slice(id, index - 1);
	/* A reader may still hold a slice that has been merged since. */
	pair[1] = hold_slice(id, index);
	if (!pair[0] || pair[0]->len != slice->len || pair[1] != slice ||
	    !mailbox_post(&mail, &message, merge_pair))
		release_pair();
}

static void begin(UNUSED struct thread *thread)
{
	mailbox_open(&mail);
}

static void end(UNUSED struct thread *thread)
{
	mailbox_close(&mail);
}

static struct thread thread = {
	.name = "tpotd-merge",
	.begin = begin,
	.end = end,
};

static bool is_running;

bool merge_start(void)
{
	is_running = thread_start(&thread);
	return is_running;
}

void merge_stop(void)
{
	if (!is_running)
		return;
	thread_join(&thread);
	thread_destroy(&thread);
}

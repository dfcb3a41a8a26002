// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "cache/cache.h"
#include "cache/compare.h"
#include "cache/fetch.h"
#include "cache/fetch/internal.h"
#include "cache/fill.h"
#include "cache/upstream_request.h"
#include "cache/writer.h"
#include "http/policy.h"
#include "http/reuse.h"
#include "io/loop.h"
#include "request/job.h"
#include "request/outages.h"
#include "request/published.h"
#include "request/request.h"
#include "request/verifier.h"
#include "store/store.h"
#include "upstream/vouch.h"

static __thread struct free_list free_fetches = {
	.size = sizeof(struct fetch),
	.limit = 256,
};

static void end_report(const struct fetch *fetch, enum fill_state state)
{
	struct fetch_report *report = fetch->report;

	if (fetch->writer.fill && state != FILL_COMPLETE)
		report->status = 0;
	report->is_stored = state == FILL_COMPLETE && fetch->writer.is_kept;
	report->is_unchanged = !fetch->writer.fill &&
			       (fetch->record || report->status == 304);
	report->has_ended = true;
	task_post(report->task);
}

static void destroy(struct fetch *fetch, enum fill_state state)
{
	if (fetch->report)
		end_report(fetch, state);
	lock_release(&fetch->lock);
	writer_finish(&fetch->writer, state);
	compare_end(&fetch->comparison);
	upstream_free(fetch->upstream);
	task_cancel(&fetch->task);
	job_remove(&fetch->job);
	buf_free(&fetch->admission.text);
	blob_put(fetch->record);
	blob_put(fetch->old_record);
	request_put(fetch->request);
	free_list_put(&free_fetches, fetch);
}

static void take_head(struct fetch *fetch)
{
	const struct upstream *up = fetch->upstream;

	if (fetch->report)
		fetch->report->status = up->head.status;
	if (!http_status_is_failure(up->head.status))
		outage_note_answer(fetch->request);
	if (fetch->request->head.method == METHOD_HEAD) {
		fetch_learn_from_head(fetch);
		fetch_pass_to_leader(fetch);
	} else if (request_is_checked(fetch->request)) {
		if (!fetch_take_checked_head(fetch))
			fetch_take_response(fetch);
	} else if (up->head.status != 304 || !fetch->sent.is_validation) {
		if (!fetch_try_comparing(fetch) && !fetch_take_duplicate(fetch))
			fetch_take_response(fetch);
	} else if (vouch_is_by_digest(&up->voucher)) {
		fetch_take_same_body(fetch);
	} else if (fetch->sent.is_seeking) {
		fetch_ask_again(fetch, false);
	} else {
		fetch_take_not_modified(fetch);
	}
}

/* Returns false while it has to wait. */
static bool await_head(struct fetch *fetch)
{
	enum upstream_event event;
	struct str data;

	while ((event = upstream_next(fetch->upstream, &data)) ==
	       UPSTREAM_INTERIM)
		if (fetch->leader)
			fetch->leader->take_interim(fetch->leader,
						    &fetch->upstream->head);
	fetch->is_asking = event == UPSTREAM_WAIT;
	if (event == UPSTREAM_HEAD)
		take_head(fetch);
	else if (event == UPSTREAM_FAILED)
		fetch_report_failure(fetch, fetch->upstream->failure);
	return !fetch->is_asking;
}

/* Returns false until the body is to be written, or the fetch is over. */
static bool await_answer(struct fetch *fetch)
{
	if (fetch->is_asking && !await_head(fetch))
		return false;
	if (fetch->comparison.digester && !fetch_await_comparison(fetch))
		return false;
	return !fetch->is_asking;
}

static void cancel(struct job *job, bool is_forced)
{
	struct fetch *fetch = container_of(job, struct fetch, job);

	if (!is_forced &&
	    (fetch->leader || lock_has_waiters(&fetch->lock) ||
	     (fetch->writer.fill && !fill_retire(fetch->writer.fill))))
		return;
	if (fetch->record)
		fetch_give_up(fetch);
	destroy(fetch, FILL_BROKEN);
}

static void run(struct task *task)
{
	struct fetch *fetch = container_of(task, struct fetch, task);
	enum writer_result result;

	if (!fetch->writer.fill && !await_answer(fetch))
		return;
	if (!fetch->writer.fill) {
		destroy(fetch, FILL_BROKEN);
		return;
	}
	/* The sooner a download is known of, the fewer duplicates get far. */
	if (!fetch->record && fetch->writer.length >= REUSE_DOWNLOAD_MIN &&
	    fetch->writer.length != LENGTH_UNKNOWN) {
		fetch_announce(fetch, true);
		if (!fetch->record) {
			destroy(fetch, FILL_BROKEN);
			return;
		}
	}
	result = fetch->is_written ? WRITER_COMPLETE :
				     writer_run(&fetch->writer, task);
	fetch->is_written = result == WRITER_COMPLETE;
	if (fetch->is_written && fetch->writer.digester &&
	    !verifier_digest(fetch->writer.digester,
			     &fetch->admission.stamp.digest))
		return;
	if (result == WRITER_WAIT && !fetch->record &&
	    upstream_awaits_verdict(fetch->upstream))
		return;
	if (result == WRITER_WAIT && !fetch->record)
		fetch_announce(fetch, true);
	if (result == WRITER_WAIT && fetch->record) {
		fetch_note_growth(fetch);
		return;
	}

	if (result == WRITER_COMPLETE)
		fetch_complete(fetch);
	else
		fetch_give_up(fetch);
	destroy(fetch, result == WRITER_COMPLETE ? FILL_COMPLETE : FILL_BROKEN);
}

/* May it wait for a long hash that those who want the body itself can do without? */
static bool may_await_hash(const struct fetch_order *order)
{
	return order->sought.size > SPOOL_MAX &&
	       (!order->match.object || published_here(order->request->site));
}

enum lock_result fetch_start(const struct fetch_order *order,
			     struct leader *leader, struct waiter *waiter)
{
	struct fetch *fetch = free_list_get(&free_fetches);
	struct request *request = order->request;
	enum lock_result result;

	*fetch = (struct fetch){ .leader = leader, .is_background = !leader };
	fetch->lock.key = request->key;
	fetch->lock.hash = request->hash;
	fetch->lock.kind = order->is_private ? LOCK_PRIVATE : LOCK_FETCH;
	fetch->lock.scope = request_scope(request);
	fetch->lock.selector =
		upstream_request_selector(request, &order->match);
	if (may_await_hash(order))
		fetch->lock.selector = ~fetch->lock.selector;
	result = lock_acquire(&fetch->lock, order->record, waiter);
	if (result != LOCK_ACQUIRED) {
		free_list_put(&free_fetches, fetch);
		return result;
	}

	job_add(&fetch->job, cancel);
	task_init(&fetch->task, this_loop, run);
	fetch->request = request_get(request);
	fetch->report = order->report;
	fetch->writer.is_proven = request->is_prefetch;
	if (order->match.object)
		fetch->old_record = blob_get(order->record);
	if (leader) {
		leader->fetch = fetch;
		leader->answer = ANSWER_PENDING;
	}
	fetch_ask(fetch, order);
	return LOCK_ACQUIRED;
}

void fetch_abandon(struct leader *leader)
{
	if (leader->fetch)
		leader->fetch->leader = NULL;
	leader->fetch = NULL;
}

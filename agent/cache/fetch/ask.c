// SPDX-License-Identifier: GPL-2.0-or-later
/* Sending the request, the first time or again. */
#include "base/clock.h"
#include "cache/cache.h"
#include "cache/fetch.h"
#include "cache/fetch/internal.h"
#include "cache/fill.h"
#include "cache/object.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "cache/upstream_request.h"
#include "cache/writer.h"
#include "http/reuse.h"
#include "io/loop.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "upstream/upstream.h"

/* Those who have a silent poll or stream keep it, and nobody else joins them. */
static bool keeps_waiting(struct task *task)
{
	struct fetch *fetch = container_of(task, struct fetch, task);
	struct store_writer *writer = &fetch->writer;

	if (!writer->fill && fetch->old &&
	    reuse_decide(fetch->request, fetch->old, TRIP_FAILED) ==
		    REUSE_ON_ERROR)
		return false;
	lock_wake(&fetch->lock, (struct wait_result){ .end = WAIT_GO_ALONE });
	if (!writer->fill)
		return fetch->leader;
	/* A download is better broken off, and resumed. */
	if (writer->is_resumable || fill_retire(writer->fill))
		return false;
	writer_stop_storing(writer);
	return true;
}

static void await_upstream(struct fetch *fetch)
{
	fetch->upstream->keeps_waiting = keeps_waiting;
	fetch->is_asking = true;
	task_post(&fetch->task);
}

static void send_request(struct fetch *fetch, struct match match,
			 const struct body_name *sought, bool wants_whole)
{
	fetch->old = match.object;
	fetch->asked = clock_now();
	fetch->upstream = upstream_request_send(&fetch->sent, fetch->request,
						&match, sought, wants_whole,
						&fetch->task);
	await_upstream(fetch);
}

void fetch_ask_again(struct fetch *fetch, bool compares)
{
	buf_free(&fetch->admission.text);
	upstream_free(fetch->upstream);
	fetch->has_asked_whole = true;
	if (!compares)
		fetch->sought = (struct body_name){};
	send_request(fetch, (struct match){}, &fetch->sought,
		     compares || fetch->is_background);
}

void fetch_ask(struct fetch *fetch, const struct fetch_order *order)
{
	struct match match = order->match;
	enum reuse reuse = REUSE_UNREACHABLE;
	struct body_name sought;

	fetch->previous = match.object;
	if (match.object && !order->is_anew)
		reuse = reuse_decide(fetch->request, match.object, TRIP_NONE);
	if (!order->is_anew)
		fetch->sought = order->sought;
	sought = fetch->sought;
	if (reuse == REUSE_PERSONAL && !digest_is_known(&sought.digest))
		sought = stamped_name_anothers(fetch->request, match.object);
	if (reuse_is_refused(reuse))
		match.object = NULL;
	/* Our copy's stamp can't show that the body is the one that is sought. */
	if (match.object && stamped_may_have_body(match.object, &fetch->sought))
		match.object = NULL;
	if (!match.object || !request_is_checked(fetch->request)) {
		send_request(fetch, match, &sought, fetch->is_background);
		return;
	}
	fetch->old = match.object;
	fetch->asked = clock_now();
	fetch->upstream =
		upstream_request_check(&fetch->sent, fetch->request, fetch->old,
				       order->checks_by_get, &fetch->task);
	await_upstream(fetch);
}

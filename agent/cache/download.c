// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/download.h"

#include "base/clock.h"
#include "cache/digester.h"
#include "request/request.h"

#define RUNNING_MAX 8
#define BYTES_PER_TURN (256 * KIB)

static __thread struct list running, waiting;
static __thread struct deadline_queue deadlines;
static __thread size_t running_count, waiting_count;

static struct download *first_of(const struct list *list)
{
	return container_of(list->next, struct download, link);
}

static void begin(struct download *download)
{
	list_add_tail(&download->link, &running);
	running_count++;
	deadline_set(&download->deadline, &deadlines);
	if (download->begin)
		download->begin(download);
	if (download->digest_limit)
		download->digester = digester_new();
	download->asked = clock_now();
	download->up = upstream_start(
		download->request,
		&(struct edits){ .is_for_cache = true,
				 .may_use_sources = download->replaces_copy,
				 .replaces_copy = download->replaces_copy },
		&download->task);
	task_post(&download->task);
}

static void begin_some(void)
{
	while (waiting_count && running_count < RUNNING_MAX) {
		struct download *download = first_of(&waiting);

		list_del(&download->link);
		waiting_count--;
		begin(download);
	}
}

static void finish(struct download *download, enum download_end how,
		   bool is_stopping)
{
	struct request *request = download->request;
	struct upstream *up = download->up;
	struct buf body = download->body;

	list_del(&download->link);
	task_cancel(&download->task);
	deadline_clear(&download->deadline);
	if (download->digester && how == DOWNLOAD_WHOLE)
		download->digest = digester_end(download->digester);
	else if (download->digest_limit && how == DOWNLOAD_WHOLE)
		how = DOWNLOAD_FAILED;
	digester_free(download->digester);
	download->end(download, how, is_stopping ? NULL : up, buf_str(&body));
	upstream_free(up);
	buf_free(&body);
	request_put(request);
}

static bool take_head(struct download *download)
{
	const struct http_head *head = &download->up->head;
	uint64_t limit;

	if (download->take && !download->take(download, STR("")))
		return false;
	limit = download->digest_limit ? download->digest_limit :
					 download->limit;
	return limit && (head->framing != FRAMING_LENGTH ||
			 head->content_length <= limit);
}

static bool take_data(struct download *download, struct str data)
{
	uint64_t before = download->length;

	download->length += data.len;
	if (download->length <= download->limit)
		buf_add(&download->body, data);
	else if (download->length <= download->digest_limit)
		buf_free(&download->body);
	else
		return false;
	if (download->digester) {
		digester_add(download->digester, data);
		if (download->length / MIB != before / MIB)
			deadline_set(&download->deadline, &deadlines);
	}
	return !download->take || download->take(download, data);
}

/* Returns false while it has to wait, or to let others have a turn. */
static bool read_some(struct download *download, enum download_end *how)
{
	uint64_t end = download->length + BYTES_PER_TURN;
	struct str data;

	while (download->length < end) {
		enum upstream_event event = upstream_next(download->up, &data);

		if (event == UPSTREAM_WAIT)
			return false;
		*how = event == UPSTREAM_END ? DOWNLOAD_WHOLE : DOWNLOAD_FAILED;
		if (event == UPSTREAM_END || event == UPSTREAM_FAILED)
			return true;
		*how = DOWNLOAD_TOO_LARGE;
		if ((event == UPSTREAM_HEAD && !take_head(download)) ||
		    (event == UPSTREAM_DATA && !take_data(download, data)))
			return true;
	}
	task_post(&download->task);
	return false;
}

static void run(struct task *task)
{
	struct download *download = container_of(task, struct download, task);
	enum download_end how;

	if (!read_some(download, &how))
		return;
	running_count--;
	finish(download, how, false);
	begin_some();
}

static void on_too_slow(struct deadline *deadline)
{
	struct download *download =
		container_of(deadline, struct download, deadline);

	download->up->failure = failure_of(FAIL_ORIGIN_TIMEOUT);
	running_count--;
	finish(download, DOWNLOAD_FAILED, false);
	begin_some();
}

void download_start(struct download *download)
{
	assert(running.next); /* this thread has called downloads_start() */
	task_init(&download->task, this_loop, run);
	if (download->is_urgent) {
		begin(download);
		return;
	}
	list_add_tail(&download->link, &waiting);
	waiting_count++;
	begin_some();
}

size_t downloads_waiting(void)
{
	return waiting_count;
}

void downloads_start(unsigned int limit_ms)
{
	list_init(&running);
	list_init(&waiting);
	deadline_queue_init(&deadlines, limit_ms, on_too_slow);
}

void downloads_stop(void)
{
	for (; running_count; running_count--)
		finish(first_of(&running), DOWNLOAD_FAILED, true);
	for (; waiting_count; waiting_count--)
		finish(first_of(&waiting), DOWNLOAD_FAILED, true);
	deadline_queue_stop(&deadlines);
}

// SPDX-License-Identifier: GPL-2.0
#include "io/clock.h"
#include "proxy/cache.h"
#include "proxy/intake.h"

/* What is kept for slow readers that have somewhere else to turn. */
#define WINDOW (8 * SLICE_SIZE)
/* A fill waits for the disk rather than leave holes in what it stores. */
#define WRITES_MAX 4
/* But a client does not wait for long, for the disk or for memory. */
#define DISK_PATIENCE_MS 500
#define MEMORY_PATIENCE_MS 30000
#define RETRY_MS 50

uint64_t intake_whole_limit(void)
{
	return MAX(memory_limit(), store_disk_size()) / 2;
}

static bool is_kept(const struct intake *intake)
{
	return intake->is_kept && !intake->flight->is_doomed &&
	       (intake->is_resumable || intake->offset <= intake_whole_limit());
}

static struct fill_pace pace_of(const struct intake *intake)
{
	bool is_on_disk = store_disk_size() && is_kept(intake) &&
			  !(intake->writes && intake->writes->has_failed);
	struct fill_pace pace = {
		.window = WINDOW,
		.keeps_all = !intake->is_resumable,
		.may_shed = intake->is_resumable || is_on_disk,
		.is_eager = intake->is_eager,
	};

	if (memory_is_short())
		pace.window = 0;
	else if (!intake->is_resumable && is_kept(intake))
		pace.window = MAX(WINDOW, memory_limit() / 2);
	return pace;
}

/* Replaces the slice being written with one of @size that starts the same. */
static bool start_slice(struct intake *intake, size_t size)
{
	uint64_t index = intake->offset / SLICE_SIZE;
	struct blob *old = intake->slice;
	struct slice_key key;

	intake->slice =
		blob_new_sendable(slice_key(&key, intake->id, index), size);
	if (intake->slice && old &&
	    !blob_write(intake->slice, 0, str_make(blob_data(old), old->len))) {
		blob_put(intake->slice);
		intake->slice = NULL;
	}
	blob_put(old);
	if (!intake->slice)
		return false;
	fill_set_slice(intake->fill, index, intake->slice);
	memory_trim();
	return true;
}

/* A body of unknown length is hoped to be small, until it proves not to be. */
static size_t next_slice_size(const struct intake *intake)
{
	if (intake->length == LENGTH_UNKNOWN)
		return intake->offset ? SLICE_SIZE : INLINE_MAX;
	return MIN(SLICE_SIZE, intake->length - intake->offset);
}

static void close_slice(struct intake *intake, struct task *task)
{
	if (is_kept(intake)) {
		memory_put(intake->slice);
		if (!intake->writes)
			intake->writes = store_wait_new(task);
		store_write_slice(intake->slice, &intake->labels,
				  intake->writes);
		if (intake->is_proven)
			store_use(intake->slice);
		intake->slices_kept++;
	}
	blob_put(intake->slice);
	intake->slice = NULL;
}

static void on_retry(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	timer_stop(timer);
	task_post(timer->data);
}

/* Has the task run again soon, unless it has been held up for @patience_ms. */
static bool hold_up(struct intake *intake, struct task *task,
		    int64_t patience_ms)
{
	if (!intake->held_up_since)
		intake->held_up_since = clock_ticks();
	if (clock_ticks() - intake->held_up_since >= patience_ms)
		return false;
	timer_stop(&intake->retry);
	timer_init(&intake->retry, on_retry);
	intake->retry.data = task;
	timer_start(&intake->retry, RETRY_MS);
	return true;
}

static bool is_disk_behind(const struct intake *intake)
{
	return intake->writes && intake->writes->pending >= WRITES_MAX;
}

static enum fill_room make_room(struct intake *intake, struct task *task)
{
	struct fill_pace pace;

	if (intake->offset == intake->start)
		return FILL_GO_ON;
	fill_expose(intake->fill, intake->offset);
	if (is_disk_behind(intake) && hold_up(intake, task, DISK_PATIENCE_MS))
		return FILL_PAUSE;
	pace = pace_of(intake);
	return fill_make_room(intake->fill, &pace);
}

static bool lacks_memory(const struct intake *intake)
{
	bool needs_slice = intake->slice ? intake->offset % SLICE_SIZE ==
						   intake->slice->len :
					   next_slice_size(intake) > INLINE_MAX;

	return needs_slice && memory_is_exhausted();
}

static void advance(struct intake *intake, size_t len)
{
	intake->unused = str_skip(intake->unused, len);
	intake->offset += len;
}

static bool write_some(struct intake *intake, struct task *task)
{
	size_t at = intake->offset % SLICE_SIZE;
	struct str data = intake->unused;

	if (!intake->slice && !start_slice(intake, next_slice_size(intake)))
		return false;
	if (at == intake->slice->len && !start_slice(intake, SLICE_SIZE))
		return false;

	data.len = MIN(data.len, intake->slice->len - at);
	data.len = MIN(data.len, intake->end - intake->offset);
	if (!blob_write(intake->slice, at, data))
		return false;
	if (intake->digester)
		digester_add(intake->digester, data);
	advance(intake, data.len);
	if (at + data.len == SLICE_SIZE)
		close_slice(intake, task);
	return true;
}

bool intake_small_body(const struct intake *intake, struct str *body)
{
	if (intake->start || intake->length > INLINE_MAX)
		return false;
	*body = str_make(intake->slice ? blob_data(intake->slice) : "",
			 intake->length);
	return true;
}

static enum intake_result broken(struct intake *intake, struct failure failure)
{
	/* What has been stored of it can't be trusted, nor be completed. */
	if (failure.kind == FAIL_MIXED) {
		intake->is_resumable = false;
		cache_drop(intake->flight->key, intake->id, false);
	}
	intake->failure = failure;
	return INTAKE_BROKEN;
}

static enum intake_result complete(struct intake *intake, struct task *task)
{
	if (intake->length == LENGTH_UNKNOWN)
		intake->length = intake->offset;
	else if (intake->offset < intake->end)
		return broken(intake, failure_of(FAIL_CLOSED));

	if (intake->slice && intake->offset == intake->length &&
	    intake->length > INLINE_MAX) {
		blob_shorten(intake->slice, intake->offset % SLICE_SIZE);
		close_slice(intake, task);
	}
	return INTAKE_COMPLETE;
}

/* Returns true when there is data in @intake->unused. */
static bool pull(struct intake *intake, struct task *task,
		 enum intake_result *result)
{
	switch (upstream_next(intake->upstream, &intake->unused)) {
	case UPSTREAM_DATA:
		return true;
	case UPSTREAM_WAIT:
		fill_expose(intake->fill, intake->offset);
		*result = INTAKE_WAIT;
		return false;
	case UPSTREAM_END:
		*result = complete(intake, task);
		return false;
	default:
		*result = broken(intake, intake->upstream->failure);
		return false;
	}
}

enum intake_result intake_run(struct intake *intake, struct task *task)
{
	enum intake_result result;
	enum fill_room room;

	while (intake->offset < intake->end) {
		if (!intake->unused.len && !pull(intake, task, &result))
			return result;
		if (intake->offset < intake->start) {
			advance(intake, MIN(intake->unused.len,
					    intake->start - intake->offset));
			continue;
		}
		room = intake->slice ? FILL_GO_ON : make_room(intake, task);
		intake->has_paused |= room == FILL_PAUSE;
		if (room != FILL_GO_ON)
			return room == FILL_PAUSE ? INTAKE_WAIT :
						    INTAKE_UNWANTED;
		if (lacks_memory(intake)) {
			fill_expose(intake->fill, intake->offset);
			if (hold_up(intake, task, MEMORY_PATIENCE_MS))
				return INTAKE_WAIT;
			return broken(intake, failure_of(FAIL_OVERLOAD));
		}
		if (!is_disk_behind(intake))
			intake->held_up_since = 0;
		if (!write_some(intake, task))
			return broken(intake, failure_of(FAIL_OVERLOAD));
	}
	return complete(intake, task);
}

void intake_finish(struct intake *intake, enum fill_state state)
{
	if (!intake->fill)
		return;
	if (state == FILL_BROKEN && intake->has_paused && intake->is_resumable)
		state = FILL_LAPSED;
	fill_expose(intake->fill, intake->offset);
	fill_finish(intake->fill, state);
	intake->fill = NULL;
	timer_stop(&intake->retry);
	blob_put(intake->slice);
	store_wait_end(intake->writes);
	digester_free(intake->digester);
}

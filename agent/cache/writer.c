// SPDX-License-Identifier: GPL-2.0
#include "base/clock.h"
#include "cache/cache.h"
#include "cache/writer.h"

/*
 * How far it runs past the fastest reader. Bytes that are not stored must fit a
 * transfer's share of memory. A slice for the disk is fetched at the origin's
 * pace, so that a slow reader holds no memory.
 */
#define BUFFER_SIZE (32 * KIB)
#define AHEAD_UNSTORED BUFFER_SIZE
#define AHEAD_IN_MEMORY (256 * KIB)
#define AHEAD_ON_DISK (2 * SLICE_SIZE)
/* A transfer is slow once a slice has taken it so long. */
#define SLOW_MS 1000
/* A fill waits for the disk rather than leave holes in what it stores. */
#define WRITES_MAX 4
/* But a client does not wait for long. */
#define DISK_PATIENCE_MS 500
#define RETRY_MS 50

static_assert(AHEAD_UNSTORED + LINK_SLOW_READ + BUFFER_SIZE <= MEMORY_SHARE,
	      "a transfer that stores nothing borrows nothing");

uint64_t intake_whole_limit(void)
{
	return MAX(memory_limit(), store_disk_size()) / 2;
}

static bool is_kept(const struct intake *intake)
{
	return intake->is_kept && !intake->flight->is_doomed &&
	       (intake->is_resumable || intake->offset <= intake_whole_limit());
}

void intake_open(struct intake *intake, struct task *task)
{
	intake->fill = fill_new(intake->id, intake->start, intake->end, task);
	memory_begin_transfer();
}

void intake_disown(struct intake *intake)
{
	if (!atomic_exchange(&intake->flight->is_doomed, true))
		cache_drop(intake->flight->key, intake->id, false);
}

static bool goes_to_disk(const struct intake *intake)
{
	return store_disk_size() &&
	       !(intake->writes && intake->writes->has_failed);
}

/* May even the fastest reader be left to find a slice on the disk? */
static bool may_outrun(const struct intake *intake)
{
	return intake->is_resumable && !intake->is_direct &&
	       goes_to_disk(intake);
}

static size_t piece_length(const struct intake *intake)
{
	return intake->offset - intake->piece_start;
}

static void close_piece(struct intake *intake, enum piece_fate fate)
{
	if (!intake->piece)
		return;
	fill_close_piece(intake->fill, intake->offset, fate);
	blob_put(intake->piece);
	intake->piece = NULL;
	intake->is_slice = false;
}

/* Takes @blob, which may be NULL. */
static bool open_piece(struct intake *intake, struct blob *blob)
{
	blob_put(intake->piece);
	intake->piece = blob;
	if (blob)
		fill_open_piece(intake->fill, intake->piece_start, blob);
	return blob;
}

static struct blob *slice_new(const struct intake *intake, size_t size)
{
	struct slice_key key;

	return blob_new_sendable(
		slice_key(&key, intake->id, intake->offset / SLICE_SIZE), size);
}

static void store_slice(struct intake *intake, struct task *task)
{
	enum piece_fate fate = PIECE_CLOSED;

	if (intake->is_slice && is_kept(intake)) {
		blob_shorten(intake->piece, piece_length(intake));
		memory_put(intake->piece);
		if (!intake->writes)
			intake->writes = store_wait_new(task);
		if (store_write_slice(intake->piece, &intake->labels,
				      intake->writes) &&
		    goes_to_disk(intake))
			fate = may_outrun(intake) ? PIECE_SAFE : PIECE_ON_DISK;
		if (intake->is_proven)
			store_use(intake->piece);
		intake->slices_kept++;
	}
	close_piece(intake, fate);
}

/* A body that can be had by range is left with a hole, and any other is lost. */
static void give_up_slice(struct intake *intake)
{
	if (!intake->has_given_up)
		stat_inc(STAT_unstored_no_memory);
	intake->has_given_up = true;
	close_piece(intake, PIECE_CLOSED);
	if (intake->is_resumable)
		return;
	intake->is_kept = false;
	cache_drop(intake->flight->key, intake->id, false);
}

/* Is there room for @size more bytes of the slice? Its share is its own. */
static bool may_hold(const struct intake *intake, size_t size)
{
	return piece_length(intake) + size <= MEMORY_SHARE ||
	       memory_lends(size,
			    clock_ticks() - intake->piece_began > SLOW_MS);
}

/* A body of unknown length is hoped to be small, until it proves not to be. */
static size_t next_slice_size(const struct intake *intake)
{
	if (intake->length == LENGTH_UNKNOWN)
		return intake->offset ? SLICE_SIZE : INLINE_MAX;
	return MIN(SLICE_SIZE, intake->length - intake->offset);
}

/* Does a slice start here that is to be stored, and will all of it come? */
static bool is_at_slice(const struct intake *intake)
{
	return intake->offset % SLICE_SIZE == 0 && is_kept(intake) &&
	       next_slice_size(intake) <= intake->end - intake->offset;
}

static bool start_piece(struct intake *intake)
{
	size_t size = next_slice_size(intake);

	intake->piece_start = intake->offset;
	intake->piece_began = clock_ticks();
	intake->is_slice = is_at_slice(intake);
	/* One that is given up half way would have held its memory for nothing. */
	if (intake->is_slice && !may_hold(intake, size)) {
		intake->is_slice = false;
		give_up_slice(intake);
	}
	if (intake->is_slice)
		return open_piece(intake, slice_new(intake, size));
	size = MIN(BUFFER_SIZE, SLICE_SIZE - intake->offset % SLICE_SIZE);
	size = MIN(size, intake->end - intake->offset);
	return open_piece(intake, blob_new(STR(""), size));
}

/* The body has proved not to be small. */
static bool enlarge_slice(struct intake *intake)
{
	struct str start =
		str_make(blob_data(intake->piece), intake->piece->len);
	struct blob *slice = slice_new(intake, SLICE_SIZE);

	if (!slice || !blob_write(slice, 0, start)) {
		blob_put(slice);
		return false;
	}
	return open_piece(intake, slice);
}

/* Leaves a piece open that has room for some of @intake->unused. */
static bool prepare_piece(struct intake *intake)
{
	if (intake->is_slice && !is_kept(intake))
		close_piece(intake, PIECE_CLOSED);
	if (intake->is_slice && !may_hold(intake, intake->unused.len))
		give_up_slice(intake);
	if (intake->piece && piece_length(intake) == intake->piece->len) {
		if (intake->is_slice)
			return enlarge_slice(intake);
		close_piece(intake, PIECE_CLOSED);
	}
	return intake->piece || start_piece(intake);
}

static void on_retry(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	timer_stop(timer);
	task_post(timer->data);
}

/* Has the task run again soon, unless the disk has held it up for too long. */
static bool awaits_disk(struct intake *intake, struct task *task)
{
	if (!intake->writes || intake->writes->pending < WRITES_MAX) {
		intake->held_up_since = 0;
		return false;
	}
	if (!intake->held_up_since)
		intake->held_up_since = clock_ticks();
	if (clock_ticks() - intake->held_up_since >= DISK_PATIENCE_MS)
		return false;
	timer_stop(&intake->retry);
	timer_init(&intake->retry, on_retry);
	intake->retry.data = task;
	timer_start(&intake->retry, RETRY_MS);
	return true;
}

static enum fill_room make_room(struct intake *intake, struct task *task)
{
	bool is_storing = intake->piece ? intake->is_slice :
					  is_at_slice(intake);
	struct fill_pace pace = { .ahead = AHEAD_UNSTORED,
				  .is_storing = is_storing,
				  .is_eager = intake->is_eager };

	if (intake->offset <= intake->start)
		return FILL_GO_ON;
	if (!intake->piece && awaits_disk(intake, task)) {
		fill_expose(intake->fill, intake->offset);
		return FILL_PAUSE;
	}
	if (is_storing && !may_outrun(intake))
		pace.ahead = MAX(AHEAD_IN_MEMORY, intake->ahead);
	else if (is_storing)
		pace.ahead = MAX(AHEAD_ON_DISK, intake->ahead) +
			     (intake->piece ? SLICE_SIZE : 0);
	/* It pauses between reads if it can, since then it needs no buffer. */
	if (intake->unused.len)
		pace.ahead += LINK_SLOW_READ;
	return fill_make_room(intake->fill, intake->offset, &pace);
}

static void advance(struct intake *intake, size_t len)
{
	intake->unused = str_skip(intake->unused, len);
	intake->offset += len;
}

static bool write_some(struct intake *intake, struct task *task)
{
	struct str data = intake->unused;

	if (!prepare_piece(intake))
		return false;
	data.len = MIN(data.len, intake->piece->len - piece_length(intake));
	data.len = MIN(data.len, intake->end - intake->offset);
	if (!blob_write(intake->piece, piece_length(intake), data))
		return false;
	if (intake->digester)
		digester_add(intake->digester, data);
	advance(intake, data.len);
	if (intake->offset % SLICE_SIZE == 0)
		store_slice(intake, task);
	return true;
}

/* Returns false if the bytes before the start are not those that were had. */
static bool skip_some(struct intake *intake)
{
	size_t len = MIN(intake->unused.len, intake->start - intake->offset);

	if (intake->prefix)
		prefix_add_again(intake->prefix,
				 str_make(intake->unused.p, len));
	advance(intake, len);
	return !intake->prefix || intake->offset < intake->start ||
	       prefix_is_repeated(intake->prefix);
}

bool intake_small_body(const struct intake *intake, struct str *body)
{
	if (intake->start || intake->length > INLINE_MAX)
		return false;
	*body = str_make(intake->piece ? blob_data(intake->piece) : "",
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
	if (intake->offset < intake->start)
		return broken(intake, failure_of(FAIL_MIXED));
	if (intake->length == LENGTH_UNKNOWN)
		intake->length = intake->offset;
	else if (intake->offset < intake->end)
		return broken(intake, failure_of(FAIL_CLOSED));

	if (intake->offset == intake->length && intake->length > INLINE_MAX)
		store_slice(intake, task);
	return INTAKE_COMPLETE;
}

/* Returns true when there is data in @intake->unused. */
static bool pull(struct intake *intake, struct task *task,
		 enum intake_result *result)
{
	enum upstream_event event =
		upstream_next(intake->upstream, &intake->unused);

	if (upstream_is_sloppy(intake->upstream) &&
	    !intake->flight->is_doomed) {
		stat_inc(STAT_unstored_sloppy);
		intake_disown(intake);
	}
	switch (event) {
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

static bool may_go_on(struct intake *intake, struct task *task,
		      enum intake_result *result)
{
	enum fill_room room = make_room(intake, task);

	if (room == FILL_GO_ON)
		return true;
	intake->has_paused |= room == FILL_PAUSE;
	upstream_pause(intake->upstream, intake->unused.len);
	*result = room == FILL_PAUSE ? INTAKE_WAIT : INTAKE_UNWANTED;
	return false;
}

enum intake_result intake_run(struct intake *intake, struct task *task)
{
	enum intake_result result;

	if (intake->upstream->link)
		link_set_ahead(intake->upstream->link,
			       fill_is_ahead(intake->fill));
	while (intake->offset < intake->end) {
		if (!intake->unused.len && (!may_go_on(intake, task, &result) ||
					    !pull(intake, task, &result)))
			return result;
		if (intake->offset < intake->start) {
			if (!skip_some(intake))
				return broken(intake, failure_of(FAIL_MIXED));
			continue;
		}
		if (!may_go_on(intake, task, &result))
			return result;
		if (!write_some(intake, task))
			return broken(intake, failure_of(FAIL_OVERLOAD));
	}
	/* A range in chunks has not ended, for good or ill, until its last one. */
	if (intake->upstream->head.framing == FRAMING_CHUNKED &&
	    !intake->unused.len && !pull(intake, task, &result))
		return result;
	return complete(intake, task);
}

void intake_finish(struct intake *intake, enum fill_state state)
{
	if (!intake->fill)
		return;
	if (intake->failure.kind == FAIL_MIXED)
		state = FILL_CHANGED;
	if (state == FILL_BROKEN && intake->is_resumable &&
	    (intake->has_paused || intake->failure.kind == FAIL_ORIGIN_TIMEOUT))
		state = FILL_LAPSED;
	close_piece(intake, PIECE_CLOSED);
	fill_expose(intake->fill, intake->offset);
	fill_finish(intake->fill, state);
	intake->fill = NULL;
	timer_stop(&intake->retry);
	memory_end_transfer();
	prefix_free(intake->prefix);
	store_wait_end(intake->writes);
	digester_free(intake->digester);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/cache.h"
#include "cache/fill.h"
#include "cache/object.h"
#include "cache/writer.h"
#include "io/loop.h"
#include "request/failure.h"
#include "request/verifier.h"
#include "store/store.h"
#include "upstream/link.h"
#include "upstream/prefix.h"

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
#define DISK_TIMEOUT_MS 500
#define RETRY_MS 50

static_assert(AHEAD_UNSTORED + LINK_SLOW_READ + BUFFER_SIZE <= MEMORY_SHARE,
	      "a transfer that stores nothing borrows nothing");

static bool is_kept(const struct store_writer *writer)
{
	return writer->is_kept && !writer->lock->is_cancelled &&
	       (writer->is_resumable || writer->offset <= admit_whole_limit());
}

void writer_open(struct store_writer *writer, struct task *task)
{
	writer->fill = fill_new(writer->id, writer->start, writer->end, task);
	memory_begin_transfer();
}

void writer_stop_storing(struct store_writer *writer)
{
	if (!atomic_exchange(&writer->lock->is_cancelled, true))
		cache_drop(writer->lock->key, writer->id, false);
}

static bool goes_to_disk(const struct store_writer *writer)
{
	return store_disk_size() &&
	       !(writer->writes && writer->writes->has_failed);
}

/* May even the fastest reader be left to find a slice on the disk? */
static bool may_outrun(const struct store_writer *writer)
{
	return writer->is_resumable && !writer->is_direct &&
	       goes_to_disk(writer);
}

static size_t piece_length(const struct store_writer *writer)
{
	return writer->offset - writer->piece_start;
}

static void close_piece(struct store_writer *writer, enum piece_state state)
{
	if (!writer->piece)
		return;
	fill_close_piece(writer->fill, writer->offset, state);
	blob_put(writer->piece);
	writer->piece = NULL;
	writer->is_slice = false;
}

/* Takes @blob, which may be NULL. */
static bool open_piece(struct store_writer *writer, struct blob *blob)
{
	blob_put(writer->piece);
	writer->piece = blob;
	if (blob)
		fill_open_piece(writer->fill, writer->piece_start, blob);
	return blob;
}

static struct blob *slice_new(const struct store_writer *writer, size_t size)
{
	struct slice_key key;

	if (writer->is_fragment)
		return blob_new_sendable(
			fragment_key(&key, writer->id, writer->offset), size);
	return blob_new_sendable(
		slice_key(&key, writer->id, writer->offset / SLICE_SIZE), size);
}

static void store_slice(struct store_writer *writer, struct task *task)
{
	enum piece_state state = PIECE_CLOSED;

	if (writer->is_slice && is_kept(writer)) {
		blob_shorten(writer->piece, piece_length(writer));
		memory_put(writer->piece);
		if (!writer->writes)
			writer->writes = store_wait_new(task);
		if (store_write_slice(writer->piece, &writer->labels,
				      writer->writes) &&
		    goes_to_disk(writer) && !writer->is_fragment)
			state = may_outrun(writer) ? PIECE_SAFE : PIECE_ON_DISK;
		if (writer->is_proven)
			store_use(writer->piece);
		writer->slices_kept++;
	}
	close_piece(writer, state);
}

/* A body that can be had by range is left with a hole, and any other is lost. */
static void give_up_slice(struct store_writer *writer)
{
	if (!writer->has_given_up)
		stat_inc(STAT_unstored_no_memory);
	writer->has_given_up = true;
	close_piece(writer, PIECE_CLOSED);
	if (writer->is_resumable)
		return;
	writer->is_kept = false;
	cache_drop(writer->lock->key, writer->id, false);
}

/* Is there room for @size more bytes of the slice? Its share is its own. */
static bool may_hold(const struct store_writer *writer, size_t size)
{
	return piece_length(writer) + size <= MEMORY_SHARE ||
	       memory_lends(size,
			    clock_ticks() - writer->piece_began > SLOW_MS);
}

/* A body of unknown length is hoped to be small, until it proves not to be. */
static size_t next_slice_size(const struct store_writer *writer)
{
	if (writer->length == LENGTH_UNKNOWN)
		return writer->offset ? SLICE_SIZE : INLINE_MAX;
	return MIN(SLICE_SIZE, writer->length - writer->offset);
}

/* Does a slice start here, and will all of it come? */
static bool is_at_whole_slice(const struct store_writer *writer)
{
	return writer->offset % SLICE_SIZE == 0 &&
	       next_slice_size(writer) <= writer->end - writer->offset;
}

static bool is_at_fragment(const struct store_writer *writer)
{
	return writer->keeps_fragments && writer->is_resumable &&
	       (writer->offset == writer->start ||
		writer->offset % SLICE_SIZE == 0) &&
	       !is_at_whole_slice(writer);
}

/* Does either start here, and is it to be stored? */
static bool is_at_slice(const struct store_writer *writer)
{
	return is_kept(writer) &&
	       (is_at_whole_slice(writer) || is_at_fragment(writer));
}

static bool start_piece(struct store_writer *writer)
{
	size_t rest = MIN(SLICE_SIZE - writer->offset % SLICE_SIZE,
			  writer->end - writer->offset);
	size_t size;

	writer->is_fragment = is_at_fragment(writer);
	size = writer->is_fragment ? rest : next_slice_size(writer);
	writer->piece_start = writer->offset;
	writer->piece_began = clock_ticks();
	writer->is_slice = is_at_slice(writer);
	/* One that is given up half way would have held its memory for nothing. */
	if (writer->is_slice && !may_hold(writer, size)) {
		writer->is_slice = false;
		give_up_slice(writer);
	}
	if (writer->is_slice)
		return open_piece(writer, slice_new(writer, size));
	return open_piece(writer, blob_new(STR(""), MIN(BUFFER_SIZE, rest)));
}

/* The body has proved not to be small. */
static bool enlarge_slice(struct store_writer *writer)
{
	struct str start =
		str_make(blob_data(writer->piece), writer->piece->len);
	struct blob *slice = slice_new(writer, SLICE_SIZE);

	if (!slice || !blob_write(slice, 0, start)) {
		blob_put(slice);
		return false;
	}
	return open_piece(writer, slice);
}

/* Leaves a piece open that has room for some of @writer->unused. */
static bool prepare_piece(struct store_writer *writer)
{
	if (writer->is_slice && !is_kept(writer))
		close_piece(writer, PIECE_CLOSED);
	if (writer->is_slice && !may_hold(writer, writer->unused.len))
		give_up_slice(writer);
	if (writer->piece && piece_length(writer) == writer->piece->len) {
		if (writer->is_slice)
			return enlarge_slice(writer);
		close_piece(writer, PIECE_CLOSED);
	}
	return writer->piece || start_piece(writer);
}

static void on_retry(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	timer_stop(timer);
	task_post(timer->data);
}

/* Has the task run again soon, unless the disk has held it up for too long. */
static bool awaits_disk(struct store_writer *writer, struct task *task)
{
	if (!writer->writes || writer->writes->pending < WRITES_MAX) {
		writer->held_up_since = 0;
		return false;
	}
	if (!writer->held_up_since)
		writer->held_up_since = clock_ticks();
	if (clock_ticks() - writer->held_up_since >= DISK_TIMEOUT_MS)
		return false;
	timer_stop(&writer->retry);
	timer_init(&writer->retry, on_retry);
	writer->retry.data = task;
	timer_start(&writer->retry, RETRY_MS);
	return true;
}

static enum fill_room make_room(struct store_writer *writer, struct task *task)
{
	bool is_storing = writer->piece ? writer->is_slice :
					  is_at_slice(writer);
	struct fill_pace pace = { .ahead = AHEAD_UNSTORED,
				  .is_storing = is_storing,
				  .is_eager = writer->is_eager,
				  .will_end = writer->will_end };

	if (writer->offset <= writer->start)
		return FILL_GO_ON;
	if ((writer->digester && verifier_is_full(writer->digester)) ||
	    (!writer->piece && awaits_disk(writer, task))) {
		fill_expose(writer->fill, writer->offset);
		return FILL_PAUSE;
	}
	if (is_storing && !may_outrun(writer))
		pace.ahead = AHEAD_IN_MEMORY;
	else if (is_storing)
		pace.ahead = AHEAD_ON_DISK + (writer->piece ? SLICE_SIZE : 0);
	/* It pauses between reads if it can, since then it needs no buffer. */
	if (writer->unused.len)
		pace.ahead += LINK_SLOW_READ;
	return fill_make_room(writer->fill, writer->offset, &pace);
}

static void advance(struct store_writer *writer, size_t len)
{
	writer->unused = str_skip(writer->unused, len);
	writer->offset += len;
}

static bool write_some(struct store_writer *writer, struct task *task)
{
	struct str data = writer->unused;

	if (!prepare_piece(writer))
		return false;
	data.len = MIN(data.len, writer->piece->len - piece_length(writer));
	data.len = MIN(data.len, writer->end - writer->offset);
	if (!blob_write(writer->piece, piece_length(writer), data))
		return false;
	if (writer->digester)
		verifier_add(writer->digester, data);
	advance(writer, data.len);
	if (writer->offset % SLICE_SIZE == 0)
		store_slice(writer, task);
	return true;
}

/* Returns false if the bytes before the start are not those that were had. */
static bool skip_some(struct store_writer *writer)
{
	size_t len = MIN(writer->unused.len, writer->start - writer->offset);

	if (writer->prefix)
		prefix_add_again(writer->prefix,
				 str_make(writer->unused.p, len));
	advance(writer, len);
	return !writer->prefix || writer->offset < writer->start ||
	       prefix_is_repeated(writer->prefix);
}

bool writer_small_body(const struct store_writer *writer, struct str *body)
{
	if (writer->start || writer->length > INLINE_MAX)
		return false;
	*body = str_make(writer->piece ? blob_data(writer->piece) : "",
			 writer->length);
	return true;
}

static enum writer_result broken(struct store_writer *writer,
				 struct failure failure)
{
	/* What has been stored of it can't be trusted, nor be completed. */
	if (failure.kind == FAIL_MIXED || failure.kind == FAIL_DIGEST) {
		writer->is_resumable = false;
		cache_drop(writer->lock->key, writer->id, false);
	}
	writer->failure = failure;
	return WRITER_BROKEN;
}

static enum writer_result complete(struct store_writer *writer,
				   struct task *task)
{
	if (writer->offset < writer->start)
		return broken(writer, failure_of(FAIL_MIXED));
	if (writer->length == LENGTH_UNKNOWN)
		writer->length = writer->offset;
	else if (writer->offset < writer->end)
		return broken(writer, failure_of(FAIL_CLOSED));

	if (writer->is_fragment ||
	    (writer->offset == writer->length && writer->length > INLINE_MAX))
		store_slice(writer, task);
	return WRITER_COMPLETE;
}

/* Returns true when there is data in @writer->unused. */
static bool pull(struct store_writer *writer, struct task *task,
		 enum writer_result *result)
{
	enum upstream_event event;

	writer->upstream->user_takes_ranges = writer->is_resumable;
	event = upstream_next(writer->upstream, &writer->unused);
	if (upstream_is_sloppy(writer->upstream) &&
	    !writer->lock->is_cancelled) {
		stat_inc(STAT_unstored_sloppy);
		writer_stop_storing(writer);
	}
	switch (event) {
	case UPSTREAM_DATA:
		return true;
	case UPSTREAM_WAIT:
		fill_expose(writer->fill, writer->offset);
		*result = WRITER_WAIT;
		return false;
	case UPSTREAM_END:
		*result = complete(writer, task);
		return false;
	default:
		*result = broken(writer, writer->upstream->failure);
		return false;
	}
}

static bool may_go_on(struct store_writer *writer, struct task *task,
		      enum writer_result *result)
{
	enum fill_room room = make_room(writer, task);

	if (room == FILL_GO_ON)
		return true;
	writer->has_paused |= room == FILL_PAUSE;
	upstream_pause(writer->upstream, writer->unused.len);
	*result = room == FILL_PAUSE ? WRITER_WAIT : WRITER_UNWANTED;
	return false;
}

enum writer_result writer_run(struct store_writer *writer, struct task *task)
{
	enum writer_result result;

	if (writer->upstream->link)
		link_set_ahead(writer->upstream->link,
			       fill_is_ahead(writer->fill));
	while (writer->offset < writer->end) {
		if (!writer->unused.len && (!may_go_on(writer, task, &result) ||
					    !pull(writer, task, &result)))
			return result;
		if (writer->offset < writer->start) {
			if (!skip_some(writer))
				return broken(writer, failure_of(FAIL_MIXED));
			continue;
		}
		if (!may_go_on(writer, task, &result))
			return result;
		if (!write_some(writer, task))
			return broken(writer, failure_of(FAIL_OVERLOAD));
	}
	/* A range in chunks has not ended, for good or ill, until its last one. */
	if (writer->upstream->head.framing == FRAMING_CHUNKED &&
	    !writer->unused.len && !pull(writer, task, &result))
		return result;
	return complete(writer, task);
}

void writer_finish(struct store_writer *writer, enum fill_state state)
{
	if (!writer->fill)
		return;
	if (writer->failure.kind == FAIL_MIXED)
		state = FILL_CHANGED;
	if (state == FILL_BROKEN && writer->is_resumable &&
	    (writer->has_paused ||
	     writer->failure.kind == FAIL_ORIGIN_TIMEOUT ||
	     writer->failure.kind == FAIL_PARENT_LOST))
		state = FILL_LAPSED;
	close_piece(writer, PIECE_CLOSED);
	fill_expose(writer->fill, writer->offset);
	fill_finish(writer->fill, state);
	writer->fill = NULL;
	timer_stop(&writer->retry);
	memory_end_transfer();
	prefix_free(writer->prefix);
	store_wait_end(writer->writes);
	verifier_free(writer->digester);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "cache/fill.h"
#include "io/loop.h"
#include "store/memory.h"

/* What is kept for slower readers, and the same while memory is short. */
#define WINDOW (8 * SLICE_SIZE)
#define SHORT_WINDOW (128 * KIB)
/* A reader this far ahead of the bytes had better ask for its own range. */
#define WORTH_WAITING (4 * SLICE_SIZE)
/* With no readers left, so much is still fetched for the next one. */
#define WORTH_FINISHING (16 * SLICE_SIZE)

struct held_piece {
	struct piece piece;
	enum piece_state state;
};

struct fill {
	pthread_mutex_t lock;
	struct body_id id;
	enum fill_state state;
	unsigned int status;
	struct task *producer; /* NULL once it has finished */
	struct list readers;
	struct buf pieces; /* held_pieces, from the one at @kept_from */
	uint64_t start;
	uint64_t kept_from;
	uint64_t exposed;
	uint64_t end;
	bool is_paused;
	bool is_only_way;
};

static size_t piece_count(const struct fill *fill)
{
	return buf_len(&fill->pieces) / sizeof(struct held_piece);
}

static struct held_piece *piece_at(const struct fill *fill, size_t index)
{
	void *first = fill->pieces.data + fill->pieces.start;

	return (struct held_piece *)first + index;
}

static struct held_piece *newest(const struct fill *fill)
{
	return piece_at(fill, piece_count(fill) - 1);
}

static void drop_oldest(struct fill *fill)
{
	const struct piece *oldest = &piece_at(fill, 0)->piece;

	fill->kept_from = oldest->end;
	blob_put(oldest->blob);
	buf_consume(&fill->pieces, sizeof(struct held_piece));
}

/* Unlocks @fill, and frees it if it has neither a producer nor readers. */
static void release(struct fill *fill)
{
	bool is_unused = !fill->producer && list_empty(&fill->readers);

	pthread_mutex_unlock(&fill->lock);
	if (!is_unused)
		return;
	while (piece_count(fill))
		drop_oldest(fill);
	buf_free(&fill->pieces);
	pthread_mutex_destroy(&fill->lock);
	free(fill);
}

static void wake_readers(struct fill *fill)
{
	struct fill_reader *reader;

	list_for_each_entry(reader, &fill->readers, node) {
		if (reader->is_waiting)
			task_post(reader->task);
		reader->is_waiting = false;
	}
}

static void wake_producer(struct fill *fill)
{
	if (fill->is_paused && fill->producer)
		task_post(fill->producer);
	fill->is_paused = false;
}

struct fill *fill_new(struct body_id id, uint64_t start, uint64_t end,
		      struct task *producer)
{
	struct fill *fill = must_alloc(sizeof(*fill));

	*fill = (struct fill){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.id = id,
		.producer = producer,
		.start = start,
		.kept_from = start,
		.exposed = start,
		.end = end,
	};
	list_init(&fill->readers);
	return fill;
}

void fill_begin(struct fill *fill, uint64_t end, unsigned int status,
		bool is_only_way)
{
	guard_mutex(&fill->lock);
	fill->state = FILL_RUNNING;
	fill->end = end;
	fill->status = status;
	fill->is_only_way = is_only_way;
	wake_readers(fill);
}

struct positions {
	uint64_t slowest;
	uint64_t fastest;
};

static struct positions positions_of(struct fill *fill)
{
	struct positions readers = { UINT64_MAX, fill->start };
	struct fill_reader *reader;

	list_for_each_entry(reader, &fill->readers, node) {
		readers.slowest = MIN(readers.slowest, reader->at);
		readers.fastest = MAX(readers.fastest, reader->at);
	}
	return readers;
}

/* The fastest reader is never left with nowhere to turn. */
static bool is_needed(const struct fill *fill, const struct held_piece *held,
		      struct positions readers)
{
	uint64_t behind = fill->exposed - held->piece.end;

	if (held->state == PIECE_OPEN || held->piece.end > fill->exposed)
		return true;
	if (held->state == PIECE_SAFE || readers.slowest >= held->piece.end)
		return false;
	if (readers.fastest < held->piece.end)
		return true;
	return held->state != PIECE_ON_DISK &&
	       behind < (memory_is_short() ? SHORT_WINDOW : WINDOW);
}

static void trim(struct fill *fill, struct positions readers)
{
	while (piece_count(fill) &&
	       !is_needed(fill, piece_at(fill, 0), readers))
		drop_oldest(fill);
}

static void expose(struct fill *fill, uint64_t end)
{
	if (end > fill->exposed) {
		fill->exposed = end;
		wake_readers(fill);
	}
}

static enum fill_room find_room(struct fill *fill, const struct fill_pace *pace)
{
	struct positions readers = positions_of(fill);

	trim(fill, readers);
	if (!list_empty(&fill->readers))
		return fill->exposed >= readers.fastest + pace->ahead ?
			       FILL_PAUSE :
			       FILL_GO_ON;
	if (!pace->is_storing)
		return FILL_UNWANTED;
	if (fill->end == LENGTH_UNKNOWN)
		return pace->will_end || fill->exposed < WORTH_FINISHING ?
			       FILL_GO_ON :
			       FILL_UNWANTED;
	if (pace->is_eager || fill->end - fill->exposed <= WORTH_FINISHING)
		return FILL_GO_ON;
	return FILL_UNWANTED;
}

enum fill_room fill_make_room(struct fill *fill, uint64_t end,
			      const struct fill_pace *pace)
{
	enum fill_room room;

	guard_mutex(&fill->lock);
	expose(fill, end);
	room = find_room(fill, pace);
	fill->is_paused = room == FILL_PAUSE;
	if (room == FILL_UNWANTED)
		fill->state = FILL_LAPSED;
	return room;
}

void fill_expose(struct fill *fill, uint64_t end)
{
	guard_mutex(&fill->lock);
	expose(fill, end);
}

bool fill_is_ahead(struct fill *fill)
{
	struct fill_reader *reader;
	bool is_ahead;

	guard_mutex(&fill->lock);
	is_ahead = !list_empty(&fill->readers);
	list_for_each_entry(reader, &fill->readers, node)
		is_ahead &= !reader->is_waiting;
	return is_ahead;
}

void fill_open_piece(struct fill *fill, uint64_t start, struct blob *blob)
{
	struct held_piece held = { { blob_get(blob), start, UINT64_MAX },
				   PIECE_OPEN };

	guard_mutex(&fill->lock);
	if (piece_count(fill) && newest(fill)->state == PIECE_OPEN) {
		blob_put(newest(fill)->piece.blob);
		*newest(fill) = held;
	} else {
		buf_add(&fill->pieces, str_make(&held, sizeof(held)));
	}
}

void fill_close_piece(struct fill *fill, uint64_t end, enum piece_state state)
{
	guard_mutex(&fill->lock);
	newest(fill)->piece.end = end;
	newest(fill)->state = state;
}

bool fill_retire(struct fill *fill)
{
	bool is_unread;

	guard_mutex(&fill->lock);
	is_unread = list_empty(&fill->readers);
	if (is_unread)
		fill->state = FILL_LAPSED;
	return is_unread;
}

void fill_finish(struct fill *fill, enum fill_state state)
{
	pthread_mutex_lock(&fill->lock);
	fill->state = state;
	fill->producer = NULL;
	trim(fill, positions_of(fill));
	wake_readers(fill);
	release(fill);
}

static bool covers(const struct fill *fill, uint64_t at)
{
	return at >= fill->kept_from && at < fill->end &&
	       (fill->is_only_way || at < fill->exposed + WORTH_WAITING);
}

static void attach(struct fill *fill, struct fill_reader *reader)
{
	reader->fill = fill;
	reader->at = 0;
	reader->is_waiting = false;
	list_add_tail(&reader->node, &fill->readers);
}

bool fill_try_attach(struct fill *fill, struct body_id id, uint64_t at,
		     struct fill_reader *reader)
{
	bool fits;

	if (!body_id_equal(fill->id, id))
		return false;
	guard_mutex(&fill->lock);
	fits = fill->state <= FILL_RUNNING && covers(fill, at);
	if (fits)
		attach(fill, reader);
	return fits;
}

void fill_attach(struct fill *fill, struct fill_reader *reader)
{
	guard_mutex(&fill->lock);
	attach(fill, reader);
}

void fill_detach(struct fill_reader *reader)
{
	struct fill *fill = reader->fill;

	if (!fill)
		return;
	reader->fill = NULL;
	pthread_mutex_lock(&fill->lock);
	list_del(&reader->node);
	wake_producer(fill);
	release(fill);
}

uint64_t fill_frontier(struct fill *fill, struct body_id id)
{
	uint64_t at = LENGTH_UNKNOWN;

	guard_mutex(&fill->lock);
	if (body_id_equal(fill->id, id) && fill->state <= FILL_RUNNING)
		at = fill->exposed - fill->exposed % SLICE_SIZE;
	return at;
}

bool fill_is_whole(struct fill_reader *reader, bool to_end)
{
	struct fill *fill = reader->fill;

	if (!fill)
		return false;
	guard_mutex(&fill->lock);
	return fill->status == 200 && !fill->start &&
	       (!to_end || fill->exposed == fill->end);
}

enum fill_state fill_check(struct fill_reader *reader, unsigned int *status)
{
	struct fill *fill = reader->fill;
	enum fill_state state;

	guard_mutex(&fill->lock);
	state = fill->state;
	*status = fill->status;
	reader->is_waiting |= state == FILL_ASKING;
	return state;
}

static enum fill_read find_data(const struct fill *fill, uint64_t at)
{
	if (at >= fill->start && at < fill->exposed)
		return at < fill->kept_from ? FILL_READ_PASSED : FILL_READ_DATA;
	if (fill->state == FILL_COMPLETE && fill->end == LENGTH_UNKNOWN &&
	    at == fill->exposed)
		return FILL_READ_END;
	if (!covers(fill, at) || fill->state == FILL_COMPLETE ||
	    fill->state == FILL_LAPSED)
		return FILL_READ_ELSEWHERE;
	if (fill->state == FILL_CHANGED)
		return FILL_READ_CHANGED;
	return fill->state <= FILL_RUNNING ? FILL_READ_WAIT : FILL_READ_FAILED;
}

static struct piece find_piece(const struct fill *fill, uint64_t at)
{
	size_t low = 0, high = piece_count(fill) - 1;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (piece_at(fill, middle)->piece.end <= at)
			low = middle + 1;
		else
			high = middle;
	}
	return piece_at(fill, low)->piece;
}

enum fill_read fill_read(struct fill_reader *reader, uint64_t at,
			 struct piece *piece)
{
	struct fill *fill = reader->fill;
	enum fill_read result;

	guard_mutex(&fill->lock);
	result = find_data(fill, at);
	if (result == FILL_READ_DATA) {
		*piece = find_piece(fill, at);
		piece->end = MIN(piece->end, fill->exposed);
		blob_get(piece->blob);
	}
	reader->is_waiting = result == FILL_READ_WAIT;
	if (reader->at != at &&
	    (result != FILL_READ_ELSEWHERE || at < fill->kept_from)) {
		reader->at = at;
		wake_producer(fill);
		if (!fill->producer)
			trim(fill, positions_of(fill));
	}
	return result;
}

// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "io/alloc.h"
#include "proxy/fill.h"

#define READ_AHEAD (2 * SLICE_SIZE)
/* A reader this far ahead of the bytes had better ask for its own range. */
#define WORTH_WAITING (4 * SLICE_SIZE)
/* With no readers left, so much is still fetched for the next one. */
#define WORTH_FINISHING (16 * SLICE_SIZE)

struct fill {
	pthread_mutex_t lock;
	struct body_id id;
	enum fill_state state;
	unsigned int status;
	struct task *producer; /* NULL once it has finished */
	struct list readers;
	struct buf slices; /* pointers, from the one at @kept_from */
	uint64_t start;
	uint64_t kept_from;
	uint64_t exposed;
	uint64_t end;
	bool is_paused;
	bool is_only_way;
};

static struct fill_reader *reader_of(struct list *node)
{
	return container_of(node, struct fill_reader, node);
}

static struct blob **slot_of(struct fill *fill, uint64_t index)
{
	return (struct blob **)buf_str(&fill->slices).p +
	       (index - fill->kept_from / SLICE_SIZE);
}

static void drop_oldest(struct fill *fill)
{
	blob_put(*slot_of(fill, fill->kept_from / SLICE_SIZE));
	buf_consume(&fill->slices, sizeof(void *));
	fill->kept_from += SLICE_SIZE;
}

/* Unlocks @fill, and frees it if it has neither a producer nor readers. */
static void release(struct fill *fill)
{
	bool is_unused = !fill->producer && list_empty(&fill->readers);

	pthread_mutex_unlock(&fill->lock);
	if (!is_unused)
		return;
	while (buf_len(&fill->slices))
		drop_oldest(fill);
	buf_free(&fill->slices);
	pthread_mutex_destroy(&fill->lock);
	free(fill);
}

static void wake_readers(struct fill *fill)
{
	struct list *pos;

	list_for_each(pos, &fill->readers) {
		struct fill_reader *reader = reader_of(pos);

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
	pthread_mutex_lock(&fill->lock);
	fill->state = FILL_RUNNING;
	fill->end = end;
	fill->status = status;
	fill->is_only_way = is_only_way;
	wake_readers(fill);
	pthread_mutex_unlock(&fill->lock);
}

/*
 * Drops what the window has no room for, but never what the fastest reader has
 * yet to read. False if a slower one can't spare it.
 */
static bool trim(struct fill *fill, const struct fill_pace *pace,
		 uint64_t slowest, uint64_t fastest)
{
	while (fill->kept_from < fill->exposed) {
		uint64_t oldest_end = fill->kept_from + SLICE_SIZE;
		bool is_over = fill->exposed - fill->kept_from > pace->window;
		bool is_needed = slowest < oldest_end;

		if (!is_over && (is_needed || pace->keeps_all))
			break;
		if (is_needed && fastest < oldest_end)
			break;
		if (is_needed && !pace->may_shed)
			return false;
		drop_oldest(fill);
	}
	return true;
}

static enum fill_room find_room(struct fill *fill, const struct fill_pace *pace)
{
	uint64_t ahead = memory_is_short() ? 0 : READ_AHEAD;
	uint64_t fastest = fill->start;
	uint64_t slowest = UINT64_MAX;
	struct list *pos;

	list_for_each(pos, &fill->readers) {
		slowest = MIN(slowest, reader_of(pos)->at);
		fastest = MAX(fastest, reader_of(pos)->at);
	}
	if (!trim(fill, pace, slowest, fastest))
		return FILL_PAUSE;
	if (!list_empty(&fill->readers))
		return fill->exposed > fastest + ahead ? FILL_PAUSE :
							 FILL_GO_ON;
	if (fill->end == LENGTH_UNKNOWN)
		return fill->exposed < WORTH_FINISHING ? FILL_GO_ON :
							 FILL_UNWANTED;
	if (pace->is_eager || fill->end - fill->exposed <= WORTH_FINISHING)
		return FILL_GO_ON;
	return FILL_UNWANTED;
}

enum fill_room fill_make_room(struct fill *fill, const struct fill_pace *pace)
{
	enum fill_room room;

	pthread_mutex_lock(&fill->lock);
	room = find_room(fill, pace);
	fill->is_paused = room == FILL_PAUSE;
	if (room == FILL_UNWANTED)
		fill->state = FILL_LAPSED;
	pthread_mutex_unlock(&fill->lock);
	return room;
}

void fill_set_slice(struct fill *fill, uint64_t index, struct blob *slice)
{
	void *held = blob_get(slice);

	pthread_mutex_lock(&fill->lock);
	if (index - fill->kept_from / SLICE_SIZE <
	    buf_len(&fill->slices) / sizeof(held)) {
		blob_put(*slot_of(fill, index));
		*slot_of(fill, index) = held;
	} else {
		buf_add(&fill->slices, str_make(&held, sizeof(held)));
	}
	pthread_mutex_unlock(&fill->lock);
}

void fill_expose(struct fill *fill, uint64_t end)
{
	pthread_mutex_lock(&fill->lock);
	if (end > fill->exposed) {
		fill->exposed = end;
		wake_readers(fill);
	}
	pthread_mutex_unlock(&fill->lock);
}

bool fill_retire(struct fill *fill)
{
	bool is_unread;

	pthread_mutex_lock(&fill->lock);
	is_unread = list_empty(&fill->readers);
	if (is_unread)
		fill->state = FILL_LAPSED;
	pthread_mutex_unlock(&fill->lock);
	return is_unread;
}

void fill_finish(struct fill *fill, enum fill_state state)
{
	pthread_mutex_lock(&fill->lock);
	fill->state = state;
	fill->producer = NULL;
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
	pthread_mutex_lock(&fill->lock);
	fits = fill->state <= FILL_RUNNING && covers(fill, at);
	if (fits)
		attach(fill, reader);
	pthread_mutex_unlock(&fill->lock);
	return fits;
}

void fill_attach(struct fill *fill, struct fill_reader *reader)
{
	pthread_mutex_lock(&fill->lock);
	attach(fill, reader);
	pthread_mutex_unlock(&fill->lock);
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

	pthread_mutex_lock(&fill->lock);
	if (body_id_equal(fill->id, id) && fill->state <= FILL_RUNNING)
		at = fill->exposed - fill->exposed % SLICE_SIZE;
	pthread_mutex_unlock(&fill->lock);
	return at;
}

enum fill_state fill_check(struct fill_reader *reader, unsigned int *status)
{
	struct fill *fill = reader->fill;
	enum fill_state state;

	pthread_mutex_lock(&fill->lock);
	state = fill->state;
	*status = fill->status;
	reader->is_waiting |= state == FILL_ASKING;
	pthread_mutex_unlock(&fill->lock);
	return state;
}

static enum fill_read find_data(const struct fill *fill, uint64_t at)
{
	if (at >= fill->kept_from && at < fill->exposed)
		return FILL_READ_DATA;
	if (fill->state == FILL_COMPLETE && fill->end == LENGTH_UNKNOWN &&
	    at == fill->exposed)
		return FILL_READ_END;
	if (!covers(fill, at) || fill->state == FILL_COMPLETE ||
	    fill->state == FILL_LAPSED)
		return FILL_READ_ELSEWHERE;
	return fill->state <= FILL_RUNNING ? FILL_READ_WAIT : FILL_READ_FAILED;
}

enum fill_read fill_read(struct fill_reader *reader, uint64_t at,
			 struct blob **slice, uint64_t *end)
{
	struct fill *fill = reader->fill;
	enum fill_read result;

	pthread_mutex_lock(&fill->lock);
	result = find_data(fill, at);
	if (result == FILL_READ_DATA) {
		*slice = blob_get(*slot_of(fill, at / SLICE_SIZE));
		*end = MIN(fill->exposed, (at / SLICE_SIZE + 1) * SLICE_SIZE);
	}
	reader->is_waiting = result == FILL_READ_WAIT;
	if (reader->at != at &&
	    (result != FILL_READ_ELSEWHERE || at < fill->kept_from)) {
		reader->at = at;
		wake_producer(fill);
	}
	pthread_mutex_unlock(&fill->lock);
	return result;
}

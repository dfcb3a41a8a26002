/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A body on its way in, shared by the one worker that receives it and any
 * number of readers on any worker. It is a queue of pieces: slices that are on
 * their way to the store, and small buffers for bytes that are not. It runs a
 * little ahead of its fastest reader, and never waits for another. A reader that
 * falls out of its window turns to the store, or makes its own trip.
 */
#ifndef TPOT_CACHE_FILL_H
#define TPOT_CACHE_FILL_H

#include "cache/object.h"

enum fill_state {
	FILL_ASKING, /* the origin has not said yet that it has this version */
	FILL_RUNNING,
	FILL_COMPLETE,
	FILL_BROKEN,
	FILL_LAPSED, /* broken, but a reader may fare better by itself */
	FILL_CHANGED, /* the origin has another version */
};

struct fill;

/* Set @task; the rest starts as zeroes. */
struct fill_reader {
	struct fill *fill; /* NULL while it is not attached */
	struct task *task;
	struct list node;
	uint64_t at;
	bool is_waiting;
};

enum fill_read {
	FILL_READ_DATA,
	FILL_READ_WAIT, /* the task will be posted */
	FILL_READ_PASSED, /* it has had that offset, and has let go of it */
	FILL_READ_ELSEWHERE, /* that offset is not this fill's to supply */
	FILL_READ_END, /* of a body whose length was unknown */
	FILL_READ_FAILED,
	FILL_READ_CHANGED,
};

/* The bytes of the body from @start up to @end are at the start of @blob. */
struct piece {
	struct blob *blob;
	uint64_t start;
	uint64_t end;
};

/* Where a reader could get a piece that the fill had let go of. */
enum piece_state {
	PIECE_OPEN, /* it is still being written */
	PIECE_CLOSED,
	PIECE_ON_DISK,
	PIECE_SAFE, /* on disk, and failing that at the origin by range */
};

/* How the producer wants to be paced. */
struct fill_pace {
	uint64_t ahead; /* of the fastest reader */
	bool is_storing; /* so it is worth going on a little with no readers */
	bool is_eager; /* or to the end */
	bool will_end; /* as its last version did, though it has no length */
};

enum fill_room {
	FILL_GO_ON,
	FILL_PAUSE, /* the producer's task will be posted */
	FILL_UNWANTED,
};

/* For the producer. @end may be LENGTH_UNKNOWN. */
struct fill *fill_new(struct body_id id, uint64_t start, uint64_t end,
		      struct task *producer);

/* @is_only_way: the origin serves no ranges, so readers wait however long. */
void fill_begin(struct fill *fill, uint64_t end, unsigned int status,
		bool is_only_way);

/* Lets readers have the bytes before @end, and says whether to get more. */
enum fill_room fill_make_room(struct fill *fill, uint64_t end,
			      const struct fill_pace *pace);
void fill_expose(struct fill *fill, uint64_t end);

/* Does it have readers, and none that is waiting for more? */
bool fill_is_ahead(struct fill *fill);

/* Adds the next piece, or replaces the open one with a larger copy of it. */
void fill_open_piece(struct fill *fill, uint64_t start, struct blob *blob);
void fill_close_piece(struct fill *fill, uint64_t end, enum piece_state state);

/* Takes no more readers, and returns true, if it has none. */
bool fill_retire(struct fill *fill);

/* The producer's last word. Readers keep the fill alive. */
void fill_finish(struct fill *fill, enum fill_state state);

/* Attaches if this is a fill of @id that has, or will soon have, offset @at. */
bool fill_try_attach(struct fill *fill, struct body_id id, uint64_t at,
		     struct fill_reader *reader);
void fill_attach(struct fill *fill, struct fill_reader *reader);
void fill_detach(struct fill_reader *reader);

/* The start of the slice of @id that it is working on, or LENGTH_UNKNOWN. */
uint64_t fill_frontier(struct fill *fill, struct body_id id);

/*
 * Is it attached to the fill of a 200 from its first byte? With @to_end, one that
 * has reached its last.
 */
bool fill_is_whole(struct fill_reader *reader, bool to_end);

/* While it says FILL_ASKING, the task will be posted. */
enum fill_state fill_check(struct fill_reader *reader, unsigned int *status);

/* Gives a reference to the piece with offset @at, as far as it is readable. */
enum fill_read fill_read(struct fill_reader *reader, uint64_t at,
			 struct piece *piece);

#endif

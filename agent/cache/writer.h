/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Cuts a response's body into slices, for a fill and for the store. What can't be
 * stored, as when memory is short, goes to the fill in small buffers.
 */
#ifndef TPOT_CACHE_WRITER_H
#define TPOT_CACHE_WRITER_H

#include "cache/lock.h"
#include "upstream/upstream.h"

/* The user sets all down to @will_end, zeroes the rest, and calls writer_open(). */
struct store_writer {
	struct cache_lock *lock;
	struct upstream *upstream;
	struct body_id id;
	struct disk_labels labels;
	uint64_t offset; /* in the object, of the response's next byte */
	uint64_t start; /* the bytes before it are thrown away */
	uint64_t end; /* it stops there; may be LENGTH_UNKNOWN */
	uint64_t length; /* of the object; the same */
	bool is_kept; /* its slices go to the store */
	bool is_resumable;
	bool keeps_fragments; /* at the ends of its range; see fragment_key() */
	bool is_proven; /* by its use elsewhere, so eviction counts one */
	bool is_direct; /* its reader is never sent to the disk for a slice */
	bool is_eager;
	bool will_end; /* as its last version did, though it has no length */

	struct fill *fill;
	struct prefix *prefix; /* may be set too; it takes it */
	struct verifier *digester; /* the same; it is given the body */
	struct str unused; /* from upstream, and waiting for room */
	struct blob *piece; /* the one being written */
	uint64_t piece_start;
	int64_t piece_began;
	bool is_slice; /* that piece is on its way to the store */
	bool is_fragment; /* and is less than a whole slice */
	bool has_given_up; /* on storing, for want of memory */
	struct store_wait *writes;
	uint64_t slices_kept;
	bool has_paused;
	ev_timer retry; /* its data is the task */
	int64_t held_up_since; /* by the disk; else 0 */
	struct failure failure;
};

enum writer_result {
	WRITER_WAIT,
	WRITER_COMPLETE,
	WRITER_BROKEN, /* see @failure */
	WRITER_UNWANTED,
};

/* Makes the fill, whose producer is @task. */
void writer_open(struct store_writer *writer, struct task *task);

/*
 * Takes in what it can. The last bytes are in the store when it returns, but
 * readers get them only by writer_finish().
 */
enum writer_result writer_run(struct store_writer *writer, struct task *task);

/* Its readers get the rest of the body, but the cache keeps none of it. */
void writer_stop_storing(struct store_writer *writer);

/* Is the complete body small enough to be inline? Then @body is it. */
bool writer_small_body(const struct store_writer *writer, struct str *body);

/* Ends the fill, and frees all but the upstream. Does nothing without a fill. */
void writer_finish(struct store_writer *writer, enum fill_state state);

#endif

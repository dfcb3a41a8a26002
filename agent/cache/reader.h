/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Reads an object's body, wherever each slice of it is: in a fill, in memory,
 * on disk, or still at the origin.
 */
#ifndef TPOT_CACHE_READER_H
#define TPOT_CACHE_READER_H

#include "cache/fill.h"
#include "http/range.h"

enum read_result {
	READ_READY,
	READ_WAIT, /* the task will be posted */
	READ_END, /* of a body whose length was unknown */
	READ_GONE, /* and no longer stored; the origin may have another */
	READ_CHANGED, /* the origin has another */
	READ_MISMATCH, /* see audit.h */
	READ_FAILED,
};

/* Set @fill.task; the rest starts as zeroes. */
struct reader {
	struct fill_reader fill;
	struct request *request;
	struct blob *record;
	const struct object *object;
	bool is_audit; /* may be set too: it fetches nothing, and counts as no use */
	bool holds_record;
	bool has_waited; /* since it last looked at what is at hand */
	bool is_planned;
	bool is_capped; /* the origin sends less of a range than is asked for */
	bool has_joined; /* another's fill, while planning */
	unsigned int fill_status;
	/* Bytes from @start to @end are at hand, in one of these two. */
	struct blob *blob;
	struct disk_value *value;
	uint64_t start;
	uint64_t end;
	struct store_wait *read;
	unsigned int place; /* that @read is of; see key_of_place() */
	uint64_t fragment_hint; /* where the last fragment or range began */
	uint64_t refilled_at; /* 1 + where a refill has yet to yield anything */
	uint64_t used_until; /* eviction has been told of the slices before it */
	/* One of these keeps a body whole that can't be fetched by range. */
	struct buf pins; /* its slices */
	struct prefix *prefix; /* what has been had of it */
	bool is_replaying; /* so only its own fill's bytes will do */
	struct digest
		digest; /* of the body, if that was found after it was opened */
};

/* @record is only borrowed, until reader_hold(). */
void reader_open(struct reader *reader, struct request *request,
		 struct blob *record, const struct object *object);

/* Call it before the loop next polls, unless the reader is closed by then. */
void reader_hold(struct reader *reader);

/* Its client is behind, so it gives up memory that it can do without. */
void reader_rest(struct reader *reader);

/* It can be opened again. */
void reader_close(struct reader *reader);

/*
 * Finds out whether @ranges can be had, while there is still time to answer
 * otherwise. Call it until it stops saying READ_WAIT.
 */
enum read_result reader_prepare(struct reader *reader,
				const struct http_ranges *ranges);

/* Gives the next bytes of @rest, valid until the next call. */
enum read_result reader_get(struct reader *reader, struct http_range rest,
			    struct span *span);

/* Shows @len bytes from @at, which reader_get() has just given, to @see. */
bool reader_show(const struct reader *reader, uint64_t at, size_t len,
		 void (*see)(void *arg, struct str data), void *arg);

/* Is something of every slice stored? */
bool reader_has_all(const struct reader *reader);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A state file that takes each change as a record, and is rewritten from a
 * snapshot when it has grown. A thread of its own does the writing. While the
 * cache's directory can't be written, a spare beside the control socket stands
 * in. docs/internals/disk.md has the format.
 */
#ifndef TPOT_REMOVAL_JOURNAL_H
#define TPOT_REMOVAL_JOURNAL_H

#include "io/wire.h"
#include "removal/receipt.h"

/* What was found, from best to worst. */
enum journal_state {
	JOURNAL_WHOLE,
	JOURNAL_MISSING,
	JOURNAL_CUT_OFF, /* the machine went down, and any spare with it */
	JOURNAL_DAMAGED,
	JOURNAL_NEWER, /* its format is not known, and so nor are its records */
};

struct journal;

/* A record is a byte for its kind, a number, and whatever that kind adds. */
typedef void journal_replay_fn(unsigned int kind, uint64_t number,
			       struct wire rest);

/* Calls @replay with each sound record of the file @name, oldest first. */
enum journal_state journal_read(const char *name, journal_replay_fn *replay);

/*
 * @snapshot runs on the journal's thread, and adds the whole state by
 * journal_put(). Records that it already covers may follow it in the file.
 * Returns NULL if the thread can't be started, and logs why.
 */
struct journal *journal_open(const char *name,
			     void (*snapshot)(struct buf *out));
void journal_put(struct buf *out, unsigned int kind, uint64_t number,
		 struct str rest);

/*
 * From any thread, once a snapshot would have the change. It holds @receipt,
 * which may be NULL, until the record is written, and with a disk tier synced.
 * It does nothing if @journal is NULL.
 */
void journal_add(struct journal *journal, unsigned int kind, uint64_t number,
		 struct str rest, struct receipt *receipt);

enum journal_mode {
	JOURNAL_WRITING,
	JOURNAL_FROZEN, /* another process may have the files; records wait */
	JOURNAL_DETACHED, /* it has them for good; records are dropped */
};

/* For every open journal. Freezing first writes what has been added. */
void journals_set_mode(enum journal_mode mode);

/* Writes what is left. NULL is allowed. */
void journal_close(struct journal *journal);

#endif

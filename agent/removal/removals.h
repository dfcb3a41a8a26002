/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * When things were last purged or invalidated, so that nothing older is used.
 * A removal covers every spelling of its URL, in both schemes, and outlasts the
 * process.
 */
#ifndef TPOT_REMOVAL_REMOVALS_H
#define TPOT_REMOVAL_REMOVALS_H

#include "removal/receipt.h"
#include "removal/tombstones.h"
#include "request/request.h"

enum purge_kind {
	PURGE_KEY,
	PURGE_PREFIX, /* of a key */
	PURGE_TAG,
};

/* A purge, or what an unsafe method has invalidated. */
struct removal {
	enum purge_kind kind;
	struct str text;
	bool is_invalidation; /* so it is of one key, and in @scope only */
	struct str scope;
	/* It was asked for by an http URL, so it may cross a network unencrypted. */
	bool is_plain;
};

/* After the store has started. Logs why it failed, if it did. */
bool removals_start(void);
void removals_stop(void);
/* For the main thread, at least once a second. */
void removals_beat(void);

/*
 * Has a removal at or after @time, a clock_now(), covered a copy in @scope that
 * would answer @request? @tags are the copy's, each ended by NUL. Every hit
 * calls it, so it takes no lock and does no I/O.
 */
enum removed removed_since(const struct request *request, struct str scope,
			   struct str tags, int64_t time);
/* The same for a copy under @key, where there is no request. */
enum removed key_removed_since(struct str key, struct str scope,
			       struct str tags, int64_t time);

/* It holds at once. @receipt, which may be NULL, waits until it is on file. */
void removals_note(const struct removal *removal, struct receipt *receipt);
/* Notes that any copy from before now may have been removed. */
void removals_note_unknown(struct receipt *receipt);

/* Holds @receipt, which may be NULL, until other caches have @removal too. */
typedef void removal_watcher_fn(const struct removal *removal,
				struct receipt *receipt);

/* Sets the one watcher, before any thread makes removals. */
void removals_watch(removal_watcher_fn *watcher);
/* Tells the watcher of a removal that was made here. Any thread may call it. */
void removals_announce(const struct removal *removal, struct receipt *receipt);

/* Which of the calls above a relay is told of. */
enum removal_step {
	REMOVAL_NOTE,
	REMOVAL_NOTE_UNKNOWN,
	REMOVAL_ANNOUNCE,
};

/* Holds @receipt, which may be NULL, until a new process has made that call too. */
typedef void removal_relay_fn(enum removal_step step,
			      const struct removal *removal,
			      struct receipt *receipt);

/* Sets the one relay, before the journal is frozen. NULL ends that. */
void removals_relay(removal_relay_fn *to);

/* The last clock_now() that an earlier run put on file; 0 if there was none. */
int64_t removals_horizon(void);

/* How far this agent may be behind with other caches' removals. */
struct removals_lag {
	int64_t yes; /* copies from this time or before count as removed */
	int64_t perhaps;
	int64_t expiry; /* for a request that arrives later, all do; 0: never */
};

/* In place of the last. It does not outlast the process. */
void removals_set_lag(const struct removals_lag *lag);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Every change to a record, in memory and on disk alike. */
#ifndef TPOT_CACHE_CACHE_H
#define TPOT_CACHE_CACHE_H

#include "cache/lock.h" /* export */

/*
 * Stores @draft, the answer to @request, in place of those that it supersedes,
 * unless a purge or a later answer has overtaken @lock. Either way returns a
 * reference to a record that starts with it, or NULL for want of memory.
 */
struct blob *cache_commit(struct cache_lock *lock,
			  const struct request *request,
			  const struct draft *draft, bool *is_stored);

/* Settles a pending object. @body is NULL unless it is to be inline. */
void cache_complete(struct cache_lock *lock, struct body_id id, uint64_t length,
		    bool is_resumable, const struct str *body);

/* Gives an object the stamp that has its digest. See OBJECT_UNHASHED. */
void cache_restamp(struct cache_lock *lock, struct body_id id,
		   const struct stamp *stamp, bool is_hashed);

/* The object in memory that has this body now, or NULL. It is only lent. */
const struct object *cache_find_body(struct str key, struct body_id id);
/* Says what its stored bytes hash to; with NULL, that this is no longer known. */
void cache_set_digest(struct str key, struct body_id id,
		      const struct digest *digest);

/* Gives a pending object OBJECT_LARGE. */
void cache_mark_large(struct cache_lock *lock, struct body_id id);

/* These two look only at what is in memory. See OBJECT_VERIFIED. */
bool cache_is_verified(struct str key, struct body_id id);
void cache_set_verified(struct str key, struct body_id id, bool is_verified);

/* Drops the object with @id; with @only_pending, not once it is complete. */
void cache_drop(struct str key, struct body_id id, bool only_pending);

/* Notes for a while that requests like this one gain nothing by waiting. */
void cache_mark_unstorable(struct cache_lock *lock,
			   const struct request *request);

/*
 * Drops the copies in @scope, and keeps fetches in flight from storing theirs.
 * The shared scope speaks for all. @wait may be NULL.
 */
void cache_invalidate(struct str key, struct str scope,
		      struct store_wait *wait);

/*
 * Brings the request's record from disk into memory. Returns false if there is
 * nothing to wait for; otherwise @waiter is queued.
 */
bool cache_load(struct request *request, struct waiter *waiter);

/* The same, but it blocks, so it is not for workers. */
void cache_load_now(struct str key);

/* A reference to the key's record in either tier, or NULL. It blocks. */
struct blob *cache_peek(struct str key);

#endif

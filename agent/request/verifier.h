/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Hashes bodies on threads of their own: to compare one with the hash that its
 * URL names, or to find a published one's digest.
 */
#ifndef TPOT_REQUEST_VERIFIER_H
#define TPOT_REQUEST_VERIFIER_H

#include "io/loop.h"
#include "request/named_hash.h"
#include "request/outline.h"
#include "spread/stamp.h"

enum hash_verdict {
	HASH_PENDING, /* the task will be posted */
	HASH_MATCHES,
	HASH_DIFFERS,
};

struct verifier;

/* Starts a thread for each of @workers, up to four. Logs why it failed. */
bool verifiers_start(unsigned int workers);
/* Once every verifier has been freed. */
void verifiers_stop(void);

struct verifier *verifier_new(const struct named_hash *wanted,
			      struct task *task);
/*
 * One for verifier_digest(), and for the outline of @request's body if that needs
 * one. It hashes a small body on the spot.
 */
struct verifier *verifier_new_digester(const struct request *request,
				       uint64_t length, struct task *task);
/* NULL is allowed. */
void verifier_free(struct verifier *verifier);
void verifier_hand_over(struct verifier *verifier, struct task *task);

/* Has it enough to be going on with? Then the task will be posted. */
bool verifier_is_full(struct verifier *verifier);
/* Copies the body's next bytes. */
void verifier_add(struct verifier *verifier, struct str data);
/* Says that the body has ended. Call it until it stops saying HASH_PENDING. */
enum hash_verdict verifier_finish(struct verifier *verifier);

/* The same for a digester. Returns false until @digest is there. */
bool verifier_digest(struct verifier *verifier, struct digest *digest);

#endif

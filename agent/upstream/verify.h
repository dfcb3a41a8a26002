/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Holds back the end of a whole body until it is known to have the hash that its
 * URL names. So nothing that uses an upstream can deliver or store all of one
 * that has not.
 */
#ifndef TPOT_UPSTREAM_VERIFY_H
#define TPOT_UPSTREAM_VERIFY_H

#include "request/request.h"
#include "request/verifier.h"

/* It starts as zeroes. */
struct verification {
	struct verifier *verifier; /* NULL unless a body is being verified */
	uint64_t left; /* of the body; may be LENGTH_UNKNOWN */
	struct buf held;
	size_t given; /* of @held, by the last call */
	struct buf trailers;
	bool has_ended; /* the body has, but perhaps not its message */
	bool has_trailers; /* the message has, too */
	bool has_matched;
};

/* Is the body of @response other than the bytes that the URL names? */
bool verify_is_impossible(const struct request *request,
			  const struct http_head *response);

/* Sets @v going if @response is to be verified. False if it is wrong already. */
bool verify_begin(struct verification *v, const struct request *request,
		  const struct http_head *response, struct task *task);
void verify_free(struct verification *v);

/* Takes @data, and returns what may be passed on now. */
struct str verify_take(struct verification *v, struct str data);
void verify_take_end(struct verification *v, struct str trailers);
/* Once it has matched: what was held back. */
struct str verify_release(struct verification *v);

/* Counts a mismatch, and sees to it that no cache upstream repeats it. */
void verify_note_mismatch(const struct request *request);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What a trip upstream shows of a published object's version. An agent believes
 * a stamp only if it comes with the trip's own nonce; a publisher makes its own.
 */
#ifndef TPOT_UPSTREAM_VOUCH_H
#define TPOT_UPSTREAM_VOUCH_H

#include "removal/tombstones.h"
#include "spread/stamp.h"
#include "upstream/forward.h"

struct voucher {
	struct stamp stamp; /* of the response, once it is judged */
	struct spread_field field; /* that the request went with */
	int64_t asked;
	bool is_own; /* we were the publisher when we asked */
	bool has_copy; /* so any conditions are ours, and not the client's */
	bool has_insisted;
	enum removed removed; /* what the last answer was older than */
	bool has_overruled; /* the caches upstream, agents included */
};

enum vouch_result {
	VOUCH_SOUND,
	VOUCH_INSIST, /* send vouch_insist()'s request instead */
	VOUCH_REFUSED,
};

/* Adds the request's head to @out. */
void vouch_ask(struct voucher *voucher, struct buf *out,
	       const struct request *request, const struct edits *edits);
enum vouch_result vouch_judge(struct voucher *voucher,
			      const struct request *request,
			      const struct http_head *response);
/* Makes the head in @sent one that a plain cache must pass on. */
void vouch_insist(struct voucher *voucher, struct buf *sent,
		  const struct request *request);

/*
 * In seconds. A validation resets an Age, though an origin that reuses its ETags
 * approves an old body. So agents tell each other the age of the body too.
 */
uint32_t vouch_body_age(const struct http_head *response);
void vouch_put_body_age(struct buf *out, const struct request *request,
			int64_t seconds);

/* Adds the field for the answer to @request, if there is a stamp. */
void vouch_put_stamp(struct buf *out, const struct request *request,
		     const struct stamp *stamp, unsigned int status);

/* Of a 304: does it say only that the body has the digest that was sent? */
bool vouch_is_by_digest(const struct voucher *voucher);

/* The interim response by which a parent tells its child to wait on. */
void vouch_put_progress(struct buf *out, const struct request *request);
bool vouch_is_progress(const struct voucher *voucher,
		       const struct http_head *interim);

#endif

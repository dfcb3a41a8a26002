/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Stamps, and the Spread header field that carries them:
 * docs/internals/spread-wire.md.
 */
#ifndef TPOT_SPREAD_STAMP_H
#define TPOT_SPREAD_STAMP_H

#include "base/buf.h"

struct digest {
	unsigned char bytes[16]; /* all zeroes if it is not known */
};

/* A body, whatever header fields it comes with. */
struct body_name {
	struct digest digest;
	uint64_t size;
};

struct stamp {
	uint64_t epoch; /* 0 if there is no stamp */
	uint64_t seq; /* the copy reflects every change up to this one */
	uint64_t born; /* and the object had none after this, up to @seq */
	uint64_t mark; /* of the backend's header fields; see mark_make() */
	uint64_t period; /* mean ms between changes; 0 if none was seen */
	uint64_t quiet; /* ms since the last one */
	uint32_t is_regular;
	uint32_t is_ambiguous; /* another version had the same validators */
	uint32_t is_static; /* the same for everyone, and it needs no lifetime */
	uint32_t is_dynamic; /* it has no strong validator */
	struct digest digest; /* of the body */
};

/* In a request @stamp is that of the copy that the sender holds. */
struct spread_field {
	struct stamp stamp;
	uint64_t size; /* of the body that has the stamp's digest */
	uint64_t nonce; /* 0 if there is none */
	uint32_t is_whole; /* a 304 would only renew a plain cache's copy */
	uint32_t is_again; /* its no-cache is meant for plain caches only */
	uint32_t is_anew; /* the sender has removed it, so nothing older will do */
	uint32_t is_same; /* it was sent with a 304 */
};

bool digest_is_known(const struct digest *digest);
bool digest_equal(const struct digest *a, const struct digest *b);

static inline bool stamp_has_digest(struct stamp stamp)
{
	return digest_is_known(&stamp.digest);
}

/* From hashes of the validators' values, and of the rest of the head. */
static inline uint64_t mark_make(uint32_t rest, uint32_t validators)
{
	return (uint64_t)rest << 32 | validators;
}

/* Do the two heads differ in nothing but their validators' values? */
static inline bool marks_are_alike(uint64_t a, uint64_t b)
{
	return a >> 32 == b >> 32;
}

/* Returns false, and an empty field, if @text is malformed. */
bool spread_field_parse(struct spread_field *field, struct str text);
void spread_field_put_request(struct buf *out,
			      const struct spread_field *field);
void spread_field_put_response(struct buf *out,
			       const struct spread_field *field);

/* Was this response made for the request with @nonce, and not altered since? */
bool spread_field_answers(const struct spread_field *field, uint64_t nonce,
			  unsigned int status);

/* Is the copy with the stamp @theirs at least as new as the one with @ours? */
bool stamp_vouches_for(const struct stamp *ours, const struct stamp *theirs);
/* Brings @stamp up to date after a 304 that came with @answer. */
void stamp_renew(struct stamp *stamp, const struct stamp *answer);

#endif

// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/verify.h"

#include <sodium.h>

#include "base/stats.h"
#include "http/range.h"
#include "removal/removals.h"

bool verify_is_impossible(const struct request *request,
			  const struct http_head *response)
{
	return request->named_hash.kind &&
	       http_has(response, FIELD_CONTENT_ENCODING) &&
	       !str_same(http_only(response, FIELD_CONTENT_ENCODING),
			 STR("identity"));
}

static bool is_hash_of_nothing(const struct named_hash *hash)
{
	unsigned char bytes[NAMED_HASH_SIZE] = {};

	if (hash->kind == CONFIG_DIGEST_BLAKE2B)
		crypto_generichash(bytes, sizeof(bytes), NULL, 0, NULL, 0);
	else
		crypto_hash_sha256(bytes, NULL, 0);
	return !memcmp(bytes, hash->bytes, sizeof(bytes));
}

static bool has_whole_body(const struct http_head *response)
{
	struct http_range range;
	uint64_t length;

	return response->status == 200 ||
	       (response->status == 206 &&
		http_content_range_parse(http_only(response,
						   FIELD_CONTENT_RANGE),
					 &range, &length) &&
		!range.start && range.end == length);
}

bool verify_begin(struct verification *v, const struct request *request,
		  const struct http_head *response, struct task *task)
{
	if (!has_whole_body(response) ||
	    verify_is_impossible(request, response))
		return true;
	v->left = response->framing > FRAMING_LENGTH ? LENGTH_UNKNOWN :
						       response->content_length;
	/* Its head is all of it, so there is nothing to hold back. */
	if (!v->left) {
		v->has_matched = is_hash_of_nothing(&request->named_hash);
		return v->has_matched;
	}
	v->verifier = verifier_new(&request->named_hash, task);
	return true;
}

void verify_free(struct verification *v)
{
	verifier_free(v->verifier);
	buf_free(&v->held);
	buf_free(&v->trailers);
}

/* Gives all that is held but for its last @kept bytes. */
static struct str give(struct verification *v, size_t kept)
{
	v->given = buf_len(&v->held) - MIN(kept, buf_len(&v->held));
	return str_make(buf_str(&v->held).p, v->given);
}

struct str verify_take(struct verification *v, struct str data)
{
	verifier_add(v->verifier, data);
	if (v->left != LENGTH_UNKNOWN) {
		v->left -= MIN(data.len, v->left);
		v->has_ended = !v->left;
		if (v->left)
			return data;
	}
	buf_consume(&v->held, v->given);
	buf_add(&v->held, data);
	return give(v, v->has_ended ? data.len : 1);
}

void verify_take_end(struct verification *v, struct str trailers)
{
	v->has_ended = true;
	v->has_trailers = true;
	buf_add(&v->trailers, trailers);
}

struct str verify_release(struct verification *v)
{
	verifier_free(v->verifier);
	v->verifier = NULL;
	v->has_matched = true;
	buf_consume(&v->held, v->given);
	return give(v, 0);
}

void verify_note_mismatch(const struct request *request)
{
	struct removal removal = { .kind = PURGE_KEY,
				   .text = request->key,
				   .is_invalidation = true,
				   .scope = request_scope(request) };

	stat_inc(STAT_digest_mismatches);
	removals_note(&removal, NULL);
}

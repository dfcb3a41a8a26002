// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/vouch.h"

#include <sodium.h>
#include <xxhash.h>

#include "base/clock.h"
#include "base/stats.h"
#include "http/date.h"
#include "http/policy.h"
#include "http/validators.h"
#include "removal/removals.h"
#include "request/published.h"
#include "request/request.h"
#include "spread/node.h"
#include "upstream/parent/request.h"

/* Fields that may differ between two responses with one version. */
static const uint64_t unmarked_fields =
	FIELD(AGE) | FIELD(CACHE_STATUS) | FIELD(CONTENT_LENGTH) |
	FIELD(CONTENT_RANGE) | FIELD(DATE) | FIELD(EXPIRES) |
	FIELD(SET_COOKIE) | FIELD(SPREAD) | FIELD(VIA) | FIELD(ACCEPT_RANGES) |
	FIELD(AUTHENTICATION_INFO) | HTTP_CONTENT_DIGESTS;

/* It need only be new: whoever could guess it could also read it. */
static uint64_t new_nonce(void)
{
	static __thread uint64_t last;

	if (!last)
		randombytes_buf(&last, sizeof(last));
	last += 0x9e3779b97f4a7c15;
	return last | 1;
}

/* The field goes last, where vouch_insist() finds it. */
static void end_with_field(struct buf *out, const struct spread_field *field)
{
	spread_field_put_request(out, field);
	buf_add(out, STR("\r\n"));
}

static void put_no_cache(struct voucher *voucher, struct buf *out,
			 const struct request *request)
{
	voucher->has_insisted = true;
	voucher->field.is_again |= !cc_has(&request->cc, CC_NO_CACHE);
	buf_add(out, request->parent ? STR(PARENT_NO_CACHE) :
				       STR("Cache-Control: no-cache\r\n"));
}

/* At a publisher: adds what is known of the object's changes to @stamp. */
static void add_history(struct stamp *stamp, const struct request *request,
			struct str tags)
{
	const struct published_site *root = published_here(request->site);
	struct subject subject;
	DEFINE_BUF(key);

	/* A reload may have ended the epoch while the backend was answering. */
	if (!root || spread_stamp(root->node).epoch != stamp->epoch) {
		stamp->born = stamp->seq;
		return;
	}
	url_put_key(&key, request->where, NULL);
	subject = subject_of(key_path(buf_str(&key)), tags);
	spread_add_history(root->node, &subject, stamp, clock_boot());
}

void vouch_ask(struct voucher *voucher, struct buf *out,
	       const struct request *request, const struct edits *edits)
{
	bool is_read = request->head.method <= METHOD_HEAD;
	const struct published_site *root = published_here(request->site);
	struct edits own = *edits;
	struct stamp history = {};

	*voucher = (struct voucher){ .is_own = root };
	own.skip |= FIELD(SPREAD);
	if (is_read && root) {
		voucher->stamp = spread_stamp(root->node);
		history = voucher->stamp;
		add_history(&history, request, STR(""));
	}
	/* Validators say less of a copy than a stamp does, or a known change. */
	if (request->spread.stamp.epoch ||
	    (history.period && !request->is_poll))
		own.skip |= HTTP_CACHE_CONDITIONS;
	forward_put_head(out, request, &own);
	if (!is_read || root)
		return;
	voucher->field.nonce = new_nonce();
	voucher->field.is_again = request->spread.is_again;
	voucher->field.is_anew = request->spread.is_anew;
	voucher->asked = clock_now();
	voucher->has_copy = edits->held;
	if (edits->held)
		voucher->field.stamp = *edits->held;
	voucher->field.size = edits->held_size;
	out->end -= strlen("\r\n");
	/* With a body, it can be sent only once. */
	if (request->head.framing != FRAMING_NONE) {
		put_no_cache(voucher, out, request);
		voucher->has_overruled = true;
	}
	end_with_field(out, &voucher->field);
}

static uint64_t mark_of(const struct http_head *response)
{
	unsigned int status = response->status == 206 ? 200 : response->status;
	uint64_t validators = FIELD(ETAG) | FIELD(LAST_MODIFIED);
	DEFINE_BUF(values);
	DEFINE_BUF(rest);

	http_put_fields(&values, response, ~validators);
	http_put_fields(&rest, response, unmarked_fields | validators);
	/* A 304 can change these fields, but can't take them away. */
	buf_add_number(&rest, http_has(response, FIELD_ETAG));
	buf_add_number(&rest, http_has(response, FIELD_LAST_MODIFIED));
	buf_add_number(&rest, http_has(response, FIELD_EXPIRES));
	return mark_make(XXH64(buf_str(&rest).p, buf_len(&rest), status),
			 XXH64(buf_str(&values).p, buf_len(&values), 0));
}

/* Until a change has been seen, the object's age stands in for its pace. */
static void guess_quiet(struct stamp *stamp, const struct http_head *response)
{
	int64_t now = clock_wall() / NS_PER_S, modified;

	if (!stamp->period &&
	    http_date_parse(http_only(response, FIELD_LAST_MODIFIED), now,
			    &modified) &&
	    (now - modified) * 1000 > (int64_t)stamp->quiet)
		stamp->quiet = (now - modified) * 1000;
}

static void complete_stamp(struct stamp *stamp, const struct request *request,
			   const struct http_head *response)
{
	DEFINE_BUF(tags);

	http_put_tags(&tags, response);
	add_history(stamp, request, buf_str(&tags));
	stamp->mark = mark_of(response);
	stamp->is_dynamic =
		!http_strong_validator(response, clock_now() / NS_PER_S).len;
	guess_quiet(stamp, response);
	if (!request->is_poll)
		published_hooks.fetched(request, response, stamp);
}

/* Is it from the copy of a parent proxy that is no agent? Squid's Via has a comment. */
static bool is_from_plain_parent(const struct request *request,
				 const struct http_head *response)
{
	struct str member, last = STR("");

	if (!request->parent || !http_has(response, FIELD_AGE))
		return false;
	http_for_each_member(member, response, FIELD_VIA)
		last = member;
	return str_has(last, STR("(")) ||
	       !http_has(response, FIELD_CACHE_STATUS);
}

/* A plain cache leaves the field out of its 304s, and may have an older copy. */
static bool lacks_stamp(const struct voucher *voucher,
			const struct request *request,
			const struct http_head *response)
{
	struct str origin = key_origin(request->url);

	if (voucher->field.stamp.epoch)
		return !http_status_is_failure(response->status);
	/* A client's own copy may be of a site that we don't know to be published. */
	if (response->status == 304 && !voucher->has_copy &&
	    is_from_plain_parent(request, response))
		return true;
	return response->status == 304 &&
	       (published_find(origin, request->own_scope) ||
		(!request->site && published_find(origin, STR(""))));
}

uint32_t vouch_body_age(const struct http_head *response)
{
	uint32_t age = http_seconds(http_only(response, FIELD_TPOT_BODY_AGE));

	return MAX(age, http_age(response));
}

void vouch_put_body_age(struct buf *out, const struct request *request,
			int64_t seconds)
{
	if (request->spread.nonce)
		http_put_number(out, STR("Tpot-Body-Age"), MAX(seconds, 0));
}

/* A cache upstream has not heard of our removals, but its Age gives it away. */
static enum removed predates_removal(const struct voucher *voucher,
				     const struct request *request,
				     const struct http_head *response)
{
	DEFINE_BUF(tags);

	if (!(response->present & (FIELD(AGE) | FIELD(TPOT_BODY_AGE))) ||
	    voucher->has_overruled)
		return REMOVED_NO;
	http_put_tags(&tags, response);
	return removed_since(request, request_scope(request), buf_str(&tags),
			     voucher->asked - (vouch_body_age(response) + 1LL) *
						      NS_PER_S);
}

/* A parent proxy may pass no-cache on only as a validation of its own copy. */
static bool may_ask_for_whole(const struct voucher *voucher,
			      const struct request *request)
{
	return request->parent && !voucher->field.is_whole &&
	       request->head.framing == FRAMING_NONE;
}

enum vouch_result vouch_judge(struct voucher *voucher,
			      const struct request *request,
			      const struct http_head *response)
{
	struct spread_field field;

	/* Only a publisher's own stamp outlasts an answer that was not used. */
	if (voucher->field.nonce || response->status == 101)
		voucher->stamp = (struct stamp){};
	if (response->status == 101)
		return VOUCH_SOUND;
	if (voucher->stamp.epoch)
		complete_stamp(&voucher->stamp, request, response);
	if (!voucher->field.nonce)
		return VOUCH_SOUND;
	voucher->removed = predates_removal(voucher, request, response);
	if (voucher->removed)
		return VOUCH_INSIST;
	spread_field_parse(&field, http_only(response, FIELD_SPREAD));
	if (field.stamp.epoch &&
	    spread_field_answers(&field, voucher->field.nonce,
				 response->status)) {
		voucher->stamp = field.stamp;
		if (response->status == 304)
			voucher->stamp.digest = (struct digest){};
		return VOUCH_SOUND;
	}
	if (field.stamp.epoch && voucher->has_insisted)
		return may_ask_for_whole(voucher, request) ? VOUCH_INSIST :
							     VOUCH_REFUSED;
	if (field.stamp.epoch)
		return VOUCH_INSIST;
	/* It has compared validators itself, which say less than a stamp. */
	if (response->status == 304 && voucher->field.stamp.epoch &&
	    voucher->has_insisted && may_ask_for_whole(voucher, request))
		return VOUCH_INSIST;
	if (!voucher->has_insisted && lacks_stamp(voucher, request, response))
		return VOUCH_INSIST;
	return VOUCH_SOUND;
}

static void ask_for_whole(struct voucher *voucher, struct buf *sent)
{
	struct str rest = buf_str(sent);
	struct buf head = {};

	while (rest.len) {
		struct str line = str_cut(&rest, '\n'), value = line;
		struct str name = str_cut(&value, ':');

		if (str_same(name, STR("if-none-match")) ||
		    str_same(name, STR("if-modified-since")))
			continue;
		buf_add(&head, line);
		buf_add_char(&head, '\n');
	}
	buf_free(sent);
	*sent = head;
	voucher->field.is_whole = true;
	voucher->field.stamp = (struct stamp){};
	voucher->field.size = 0;
}

void vouch_insist(struct voucher *voucher, struct buf *sent,
		  const struct request *request)
{
	DEFINE_BUF(old);

	stat_inc(STAT_asked_again);
	end_with_field(&old, &voucher->field);
	sent->end -= buf_len(&old);
	voucher->field.nonce = new_nonce();
	if (voucher->has_insisted && !voucher->removed)
		ask_for_whole(voucher, sent);
	else
		put_no_cache(voucher, sent, request);
	if (voucher->removed) {
		voucher->has_overruled = true;
		voucher->field.is_again = false;
		voucher->field.is_anew |= voucher->removed == REMOVED_YES;
	}
	end_with_field(sent, &voucher->field);
}

void vouch_put_stamp(struct buf *out, const struct request *request,
		     const struct stamp *stamp, unsigned int status)
{
	struct spread_field field = {
		.stamp = { .epoch = stamp->epoch, .seq = stamp->seq },
		.nonce = request->spread.nonce,
	};

	if (!stamp->epoch)
		return;
	if (field.nonce) {
		field.stamp = *stamp;
		field.is_same = status == 304;
	}
	if (field.is_same)
		field.stamp.digest = (struct digest){};
	spread_field_put_response(out, &field);
}

bool vouch_is_by_digest(const struct voucher *voucher)
{
	return voucher->stamp.epoch &&
	       digest_is_known(&voucher->field.stamp.digest) &&
	       !stamp_vouches_for(&voucher->stamp, &voucher->field.stamp);
}

void vouch_put_progress(struct buf *out, const struct request *request)
{
	http_put_status(out, 102, STR("Processing"));
	spread_field_put_response(
		out, &(struct spread_field){ .nonce = request->spread.nonce });
	buf_add(out, STR("\r\n"));
}

bool vouch_is_progress(const struct voucher *voucher,
		       const struct http_head *interim)
{
	struct spread_field field;

	return interim->status == 102 && voucher->field.nonce &&
	       spread_field_parse(&field, http_only(interim, FIELD_SPREAD)) &&
	       field.nonce == voucher->field.nonce;
}

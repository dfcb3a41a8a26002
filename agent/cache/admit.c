// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "base/redact.h"
#include "cache/admit.h"
#include "http/anonymous.h"
#include "http/date.h"
#include "http/identity.h"
#include "http/policy.h"
#include "http/reuse.h"
#include "http/validators.h"
#include "http/vary.h"
#include "request/published.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "store/store.h"
#include "upstream/verify.h"
#include "upstream/vouch.h"

/* A stored head must still parse with a Date and some spaces added. */
#define STORED_HEAD_MAX (HTTP_HEAD_MAX - 2 * KIB)

/* Fields that each delivery writes anew. */
static const uint64_t unstored_fields =
	FIELD(AGE) | FIELD(CONTENT_LENGTH) | FIELD(VIA) | FIELD(CACHE_STATUS) |
	FIELD(TRAILER) | FIELD(SPREAD) | ADMIT_PERSONAL_FIELDS;

/* Whatever its fields say, it is served only by the origin's word at the time. */
static enum stat_id judge_checked(const struct http_head *response,
				  enum stat_id reason,
				  struct http_freshness *freshness)
{
	*freshness = (struct http_freshness){ .born = freshness->born,
					      .flags = FRESHNESS_NO_CACHE };
	if (response->status != 200 && response->status != 206)
		return STAT_unstored_status;
	if (reason != ADMITTED && reason != STAT_unstored_useless)
		return reason;
	return http_names_body(response) ? ADMITTED : STAT_unstored_useless;
}

/* Whoever has it may fetch what it leads to, and it may outlive its signature. */
static bool is_signed_redirect(const struct http_head *response)
{
	for (unsigned int i = 0; i < response->count; i++)
		if (response->fields[i].id == FIELD_LOCATION &&
		    url_looks_signed(http_value(response, i)))
			return true;
	return false;
}

static enum stat_id judge_head(const struct upstream *up, int64_t asked,
			       const struct http_head *response,
			       const struct stamp *stamp,
			       struct object_facts *facts)
{
	static const enum stat_id reasons[] = {
		[STORABLE] = ADMITTED,
		[UNSTORABLE_STATUS] = STAT_unstored_status,
		[UNSTORABLE_NO_STORE] = STAT_unstored_no_store,
		[UNSTORABLE_PRIVATE] = STAT_unstored_private,
		[UNSTORABLE_AUTHORIZED] = STAT_unstored_authorized,
		[UNSTORABLE_PERSONAL] = STAT_unstored_personal,
		[UNSTORABLE_COOKIE] = STAT_unstored_cookie,
		[UNSTORABLE_VARY] = STAT_unstored_vary,
		[UNSTORABLE_USELESS] = STAT_unstored_useless,
	};
	const struct config_rule *rule = up->request->rule;
	bool is_checked = request_is_checked(up->request);
	struct http_exchange exchange = {
		.asked = asked,
		.answered = clock_now(),
		.lead = clock_lead(),
		.age = http_age(&up->head),
		.is_cdn = up->request->mode == MODE_SITE || stamp->epoch,
		.is_anonymous = is_checked ||
				request_sender(up->request) != SENDER_PERSONAL,
		.is_authorized = !is_checked && http_has(&up->request->head,
							 FIELD_AUTHORIZATION),
		.is_static = stamp->is_static,
	};
	enum http_storable verdict =
		http_judge(&exchange, response, &facts->freshness);
	bool is_content = response->status == 200 || response->status == 206;

	facts->asked = asked;
	facts->stored = exchange.answered;
	if (is_checked)
		return judge_checked(response, reasons[verdict],
				     &facts->freshness);
	if (http_has(response, FIELD_LOCATION) && is_signed_redirect(response))
		return STAT_unstored_signed;
	/* It is nothing without its Upgrade, which is for one connection. */
	if (response->status == 426)
		return STAT_unstored_status;
	/* A site's backend sees a value there that no client's request has. */
	if (up->request->mode == MODE_SITE &&
	    http_list_has(response, FIELD_VARY, STR("x-forwarded-for")))
		return STAT_unstored_vary;
	/* Nobody would think of publishing the end of a failure. */
	if (stamp->epoch && response->status >= 500)
		return STAT_unstored_status;
	/* Between agents, a stamp does for a validator. */
	if (stamp->epoch && verdict == UNSTORABLE_USELESS)
		verdict = STORABLE;
	if (!rule)
		return reasons[verdict];

	/* A redirect or an error is about one URL, not all that share its key. */
	if (!is_content && rule->key != CONFIG_KEY_URL)
		return STAT_unstored_status;
	if (is_content && verdict == UNSTORABLE_USELESS &&
	    (rule->immutable || rule->lifetime_ms || rule->stale_if_error_ms))
		return ADMITTED;
	return reasons[verdict];
}

static enum stat_id judge(const struct upstream *up, int64_t asked,
			  const struct http_head *response,
			  const struct stamp *stamp, struct object_facts *facts)
{
	enum stat_id reason = judge_head(up, asked, response, stamp, facts);

	if (reason == ADMITTED && upstream_is_sloppy(up))
		return STAT_unstored_sloppy;
	if (reason == ADMITTED && response->status / 100 == 2 &&
	    verify_is_impossible(up->request, response))
		return STAT_unstored_encoded;
	return reason;
}

enum stat_id admit_judge(const struct upstream *up, int64_t asked,
			 struct http_freshness *freshness)
{
	struct object_facts facts;
	enum stat_id reason =
		judge(up, asked, &up->head, &up->voucher.stamp, &facts);

	*freshness = facts.freshness;
	return reason;
}

bool admit_is_forbidden(const struct upstream *up)
{
	struct http_freshness freshness;
	enum stat_id reason = admit_judge(up, clock_now(), &freshness);

	return reason == STAT_unstored_no_store ||
	       reason == STAT_unstored_private;
}

uint64_t admit_whole_limit(void)
{
	return MAX(memory_limit(), store_disk_size()) / 2;
}

bool admit_is_resumable(const struct request *request,
			const struct http_head *head)
{
	if (request_is_checked(request))
		return http_names_body(head);
	return (head->status == 200 || head->status == 206) &&
	       ((request->rule && request->rule->immutable) ||
		http_strong_validator(head, request->arrived / NS_PER_S).len);
}

bool admit_is_mislabelled(const struct http_head *head, uint64_t length)
{
	struct str value = http_only(head, FIELD_CONTENT_RANGE);
	struct http_range range;
	uint64_t whole;

	/* One with no range in it says nothing. */
	if (head->status != 200 || !http_has(head, FIELD_CONTENT_RANGE) ||
	    (value.len && !memchr(value.p, '-', value.len)))
		return false;
	return !http_content_range_parse(value, &range, &whole) ||
	       range.start || range.end != whole ||
	       (length != LENGTH_UNKNOWN && length != whole);
}

bool admit_read_extent(const struct http_head *head, struct http_range *range,
		       uint64_t *length)
{
	bool is_counted = head->framing <= FRAMING_LENGTH;

	if (head->status != 206) {
		*length = LENGTH_UNKNOWN;
		if (is_counted)
			*length = head->framing ? head->content_length : 0;
		*range = (struct http_range){ 0, *length };
		return !admit_is_mislabelled(head, *length);
	}
	return http_content_range_parse(http_only(head, FIELD_CONTENT_RANGE),
					range, length) &&
	       (!is_counted ||
		head->content_length == range->end - range->start);
}

static void end_head(struct buf *out, const struct http_head *received)
{
	if (!http_has(received, FIELD_DATE))
		http_put_date(out, clock_wall() / NS_PER_S);
	buf_add(out, STR("\r\n"));
}

/* A check tells all variants apart. This only lets the usual ones lie side by side. */
static void put_checked_selector(struct buf *out, const struct http_head *head,
				 const struct http_head *request)
{
	if (http_list_has(head, FIELD_VARY, STR("accept")))
		http_put_selector_like(out, STR("accept"), request);
	if (http_list_has(head, FIELD_VARY, STR("accept-encoding")))
		http_put_selector_like(out, STR("accept-encoding"), request);
}

/* The head is in the text already; @head has its Vary and its tags. */
static void draft_parts(struct admission *admission, const struct upstream *up,
			const struct http_head *head)
{
	static const enum object_part order[] = {
		PART_HEAD,	   PART_SELECTOR, PART_VIA,
		PART_CACHE_STATUS, PART_TAGS,
	};
	const struct request *request = up->request;
	struct draft *draft = &admission->draft;
	struct buf *text = &admission->text;
	size_t ends[ARRAY_SIZE(order) + 1] = { 0, buf_len(text) };

	if (request_is_checked(request))
		put_checked_selector(text, head, &request->head);
	else
		http_put_selector(text, head, &request->head);
	ends[2] = buf_len(text);
	http_put_members(text, &up->head, FIELD_VIA);
	ends[3] = buf_len(text);
	http_put_members(text, &up->head, FIELD_CACHE_STATUS);
	ends[4] = buf_len(text);
	http_put_tags(text, head);
	ends[5] = buf_len(text);
	for (size_t i = 0; i < ARRAY_SIZE(order); i++)
		draft->parts[order[i]] = str_make(buf_str(text).p + ends[i],
						  ends[i + 1] - ends[i]);

	draft->parts[PART_STAMP] =
		str_make(&admission->stamp,
			 admission->stamp.epoch ? sizeof(admission->stamp) : 0);
	draft->facts.flags &= ~(OBJECT_INSISTED | OBJECT_STRONG_ETAG);
	if (http_strong_etag(head).len)
		draft->facts.flags |= OBJECT_STRONG_ETAG;
	if (http_insists(&request->cc))
		draft->facts.flags |= OBJECT_INSISTED;
}

/* Is there a reason of our own not to store what HTTP allows? */
static enum stat_id check_body(struct admission *admission,
			       const struct upstream *up)
{
	struct object_facts *facts = &admission->draft.facts;
	const struct http_head *head = &up->head;
	bool is_checked_part = request_is_checked(up->request) &&
			       head->status == 206;

	if (!admit_read_extent(head, &admission->range, &facts->length))
		return STAT_unstored_partial;
	/* Its client must get no more than this, whatever others add to it. */
	if (is_checked_part &&
	    !http_approves(head, &up->request->head, head, facts->length))
		return STAT_unstored_partial;
	if (http_has(head, FIELD_TRAILER) &&
	    http_list_has(&up->request->head, FIELD_TE, STR("trailers")))
		return STAT_unstored_trailers;
	if (head->text.len > STORED_HEAD_MAX || head->count == HTTP_FIELDS_MAX)
		return STAT_unstored_too_large;

	if (facts->length <= INLINE_MAX || facts->length == LENGTH_UNKNOWN)
		facts->flags |= OBJECT_PENDING;
	else if ((facts->length > SLICE_SIZE || is_checked_part) &&
		 admit_is_resumable(up->request, head))
		facts->flags |= OBJECT_RESUMABLE;
	else if (facts->length > admit_whole_limit())
		return STAT_unstored_too_large;

	if (!(facts->flags & OBJECT_RESUMABLE) &&
	    (admission->range.start || admission->range.end != facts->length))
		return STAT_unstored_partial;
	return ADMITTED;
}

/* Adds the fields that a checked copy keeps, or all of the others. */
static void put_checked_fields(struct buf *out, const struct http_head *head,
			       uint64_t skip, bool kept)
{
	for (unsigned int i = 0; i < head->count; i++) {
		const struct http_field *field = &head->fields[i];

		if (!field->is_hop && !(BIT(field->id) & skip) &&
		    kept == (field->id == FIELD_DATE ||
			     http_is_impersonal(head, i)))
			http_put_field(out, http_name(head, i),
				       http_value(head, i));
	}
}

void admit_put_own_fields(struct buf *out, const struct upstream *up)
{
	put_checked_fields(out, &up->head,
			   unstored_fields & ~ADMIT_PERSONAL_FIELDS, false);
}

static enum stat_id judge_response(struct admission *admission,
				   const struct upstream *up, int64_t asked)
{
	const struct request *request = up->request;
	const struct http_head *head = &up->head;
	struct draft *draft = &admission->draft;
	enum stat_id reason;

	*admission = (struct admission){};
	if (!request_is_checked(request))
		admission->stamp = up->voucher.stamp;
	else if (request_checks_by_head(request))
		draft->facts.flags = OBJECT_CHECKED;
	else
		draft->facts.flags = OBJECT_CHECKED | OBJECT_NEEDS_GET;
	draft->facts.status = head->status == 206 ? 200 : head->status;
	draft->facts.fetcher = request_sender(up->request);
	reason = judge(up, asked, head, &admission->stamp, &draft->facts);
	return reason == ADMITTED ? check_body(admission, up) : reason;
}

static void draft_response(struct admission *admission,
			   const struct upstream *up, int64_t asked)
{
	const struct request *request = up->request;
	const struct http_head *head = &up->head;
	struct draft *draft = &admission->draft;
	uint64_t skip = unstored_fields;

	draft->facts.id = body_id_new();
	if (digest_is_known(&admission->stamp.digest))
		draft->facts.flags |= OBJECT_UNHASHED;
	/* Another cache gives a public copy to anyone, whoever fetched it. */
	if (draft->facts.freshness.lifetime &&
	    head->present & (FIELD(VIA) | FIELD(CACHE_STATUS)))
		draft->facts.fetcher = SENDER_PERSONAL;
	draft->facts.filled = asked - vouch_body_age(head) * NS_PER_S;
	if (http_has(head, FIELD_TPOT_BODY_AGE))
		draft->facts.flags |= OBJECT_RENEWED;
	if (up->is_local)
		draft->facts.flags |= OBJECT_LOCAL;
	if (head->status == 206) {
		buf_add(&admission->text, STR("HTTP/1.1 200 OK\r\n"));
		skip |= FIELD(CONTENT_RANGE) | HTTP_CONTENT_DIGESTS;
	} else {
		http_put_status_line(&admission->text, head);
	}
	if (request_is_checked(request))
		put_checked_fields(&admission->text, head, skip, true);
	else
		http_put_fields(&admission->text, head, skip);
	end_head(&admission->text, head);
	draft_parts(admission, up, head);
	draft->parts[PART_SCOPE] = request_scope(request);
	if (request->key.p != request->url.p)
		draft->parts[PART_URL] = request->stored_url;
}

enum stat_id admit_response(struct admission *admission,
			    const struct upstream *up, int64_t asked)
{
	enum stat_id reason = judge_response(admission, up, asked);

	if (reason == ADMITTED)
		draft_response(admission, up, asked);
	return reason;
}

enum stat_id admit_head(struct admission *admission, const struct upstream *up,
			int64_t asked, const struct object *body)
{
	enum stat_id reason = judge_response(admission, up, asked);
	uint32_t kinds = OBJECT_INLINE | OBJECT_UNHASHED | OBJECT_VERIFIED;
	struct draft *draft = &admission->draft;

	draft_response(admission, up, asked);
	draft->facts.length = up->head.content_length;
	draft->facts.flags &= ~OBJECT_PENDING;
	if (!body)
		return reason;
	draft->facts.id = body->facts.id;
	draft->facts.flags &= ~kinds;
	draft->facts.flags |= body->facts.flags & kinds;
	draft->parts[PART_BODY] = object_part(body, PART_BODY);
	if (!stamp_has_digest(object_stamp(body)))
		draft->facts.flags |= OBJECT_UNHASHED;
	return reason;
}

/*
 * A backend's 304 shows too little to make a whole stamp from. Its fields may be
 * one visitor's own, so what it updates is not static.
 */
static void renew_stamp(struct stamp *stamp, const struct upstream *up)
{
	struct stamp answer = up->voucher.stamp;

	if (published_here(up->request->site)) {
		answer.born = stamp->born;
		answer.mark = stamp->mark;
		answer.is_ambiguous = stamp->is_ambiguous;
		answer.is_dynamic = stamp->is_dynamic;
	}
	stamp_renew(stamp, &answer);
}

/* Adds the head with only those fields that describe its body, not its user. */
static void put_impersonal(struct buf *out, const struct http_head *head)
{
	http_put_status_line(out, head);
	for (unsigned int i = 0; i < head->count; i++)
		if (http_is_impersonal(head, i))
			http_put_field(out, http_name(head, i),
				       http_value(head, i));
	buf_add(out, STR("\r\n"));
}

bool admit_is_anothers(struct request *request, const struct object *stored)
{
	return !object_was_public(stored) &&
	       (!stored->facts.fetcher ||
		stored->facts.fetcher != request_sender(request));
}

enum stat_id admit_update(struct admission *admission,
			  const struct upstream *up, int64_t asked,
			  const struct object *stored)
{
	enum stat_id reason = STAT_unstored_too_large;
	DEFINE_BUF(impersonal);
	DEFINE_BUF(merged);
	struct http_head head;

	*admission = (struct admission){ .stamp = object_stamp(stored) };
	if (!object_is(stored, OBJECT_CHECKED))
		renew_stamp(&admission->stamp, up);
	object_to_draft(stored, &admission->draft);
	admission->draft.facts.flags |= OBJECT_RENEWED;
	object_parse_head(stored, &head);
	if (admit_is_anothers(up->request, stored)) {
		put_impersonal(&impersonal, &head);
		http_parse_response(&head, buf_str(&impersonal), METHOD_GET);
	}
	http_put_updated(&merged, &head, &up->head, unstored_fields);
	end_head(&merged, &up->head);

	if (!http_parse_response(&head, buf_str(&merged), METHOD_GET)) {
		/* It is judged with the cookie that it is stored without. */
		head.present |= up->head.present & FIELD(SET_COOKIE);
		reason = judge(up, asked, &head, &admission->stamp,
			       &admission->draft.facts);
		buf_add(&admission->text, buf_str(&merged));
		draft_parts(admission, up, &head);
	}
	return reason;
}

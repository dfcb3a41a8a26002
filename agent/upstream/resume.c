// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Takes up a body whose source has failed half way. The request goes on to the
 * next place, and what that sends is passed on from where the first left off,
 * but only if its head, and every byte up to there, are the same. So the user
 * gets exactly the second response, whether or not there is a validator.
 */
#include "base/clock.h"
#include "http/fields.h"
#include "http/validators.h"
#include "upstream/prefix.h"
#include "upstream/upstream.h"

static bool have_same_fields(const struct http_head *a,
			     const struct http_head *b)
{
	static const enum http_name names[] = {
		FIELD_CACHE_CONTROL, FIELD_CONTENT_ENCODING,
		FIELD_CONTENT_RANGE, FIELD_CONTENT_TYPE,
		FIELD_ETAG,	     FIELD_LAST_MODIFIED,
		FIELD_SET_COOKIE,    FIELD_VARY,
	};
	DEFINE_BUF(other);
	DEFINE_BUF(one);

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		http_put_members(&one, a, names[i]);
		http_put_members(&other, b, names[i]);
		buf_add_char(&one, '\n');
		buf_add_char(&other, '\n');
	}
	return str_equal(buf_str(&one), buf_str(&other));
}

/* The user checks a part against its other parts by the first head alone. */
static bool continues(const struct upstream *up, const struct upstream *next)
{
	const struct stamp *old = &up->voucher.stamp;
	const struct stamp *now = &next->voucher.stamp;
	const struct http_head *head = &up->head;

	if (head->framing == FRAMING_LENGTH &&
	    (next->head.framing != FRAMING_LENGTH ||
	     next->head.content_length != head->content_length))
		return false;
	if (head->status == 206 &&
	    !http_strong_validator(head, clock_now() / NS_PER_S).len)
		return false;
	return head->status == next->head.status &&
	       have_same_fields(head, &next->head) &&
	       (up->request->site || up->is_local || !next->is_local) &&
	       old->epoch == now->epoch && now->born <= old->seq &&
	       old->born <= now->seq;
}

enum failure_kind resume_check(struct upstream *up, enum upstream_event event,
			       struct str *data)
{
	size_t known = MIN(data->len, prefix_left(up->given));

	if (event == UPSTREAM_FAILED ||
	    (event == UPSTREAM_HEAD && !continues(up, up->successor)) ||
	    (event == UPSTREAM_END && prefix_left(up->given)))
		return upstream_is_doubted(up) ? FAIL_MIXED : FAIL_CLOSED;
	if (event != UPSTREAM_DATA || !known)
		return FAIL_NONE;
	prefix_add_again(up->given, str_make(data->p, known));
	*data = str_skip(*data, known);
	return prefix_left(up->given) || prefix_is_repeated(up->given) ?
		       FAIL_NONE :
		       FAIL_MIXED;
}

// SPDX-License-Identifier: GPL-2.0
#include <stdlib.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/validators.h"
#include "upstream/resume.h"

struct resume *resume_new(void)
{
	struct resume *resume = must_zalloc(sizeof(*resume));

	resume->had = prefix_new();
	return resume;
}

void resume_free(struct resume *resume)
{
	if (!resume)
		return;
	upstream_free(resume->successor);
	prefix_free(resume->had);
	free(resume);
}

void resume_note(struct resume *resume, struct str data)
{
	prefix_add(resume->had, data);
}

void resume_begin(struct resume *resume, struct upstream *successor)
{
	resume->successor = successor;
	stat_inc(STAT_bodies_resumed);
}

static bool have_same_fields(const struct http_head *a,
			     const struct http_head *b)
{
	static const enum http_name names[] = {
		FIELD_CACHE_CONTROL, FIELD_CONTENT_ENCODING,
		FIELD_CONTENT_RANGE, FIELD_CONTENT_TYPE,
		FIELD_ETAG,	     FIELD_LAST_MODIFIED,
		FIELD_SET_COOKIE,    FIELD_VARY,
	};
	struct buf one = {}, other = {};
	bool is_same;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		http_put_members(&one, a, names[i]);
		http_put_members(&other, b, names[i]);
		buf_add_char(&one, '\n');
		buf_add_char(&other, '\n');
	}
	is_same = str_equal(buf_str(&one), buf_str(&other));
	buf_free(&one);
	buf_free(&other);
	return is_same;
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

/* Takes off @data what the user has had. False if that proves to differ. */
static bool skip_known(struct resume *resume, struct str *data)
{
	size_t len = MIN(data->len, prefix_left(resume->had));

	if (!len)
		return true;
	prefix_add_again(resume->had, str_make(data->p, len));
	*data = str_skip(*data, len);
	return prefix_left(resume->had) || prefix_is_repeated(resume->had);
}

enum upstream_event resume_next(struct upstream *up, struct str *data)
{
	struct resume *resume = up->resume;
	bool is_sound = true, is_mixed = false;

	while (is_sound) {
		enum upstream_event event =
			upstream_next(resume->successor, data);

		if (event == UPSTREAM_WAIT)
			return event;
		if (event == UPSTREAM_DATA || event == UPSTREAM_END)
			up->reader.body.is_sloppy |=
				upstream_is_sloppy(resume->successor);
		if (event == UPSTREAM_END && !prefix_left(resume->had))
			return event;
		if (event == UPSTREAM_HEAD)
			is_sound = continues(up, resume->successor);
		else if (event == UPSTREAM_DATA)
			is_sound = skip_known(resume, data);
		else
			is_sound = event == UPSTREAM_INTERIM;
		is_mixed = !is_sound && event == UPSTREAM_DATA;
		if (is_sound && event == UPSTREAM_DATA && data->len)
			return event;
	}
	is_mixed |= resume_is_doubted(resume);
	resume_free(resume);
	up->resume = NULL;
	up->selection.is_open = false;
	up->phase = PHASE_FAILED;
	up->failure = failure_of(is_mixed ? FAIL_MIXED : FAIL_CLOSED);
	return UPSTREAM_FAILED;
}

// SPDX-License-Identifier: GPL-2.0
#include "http/fields.h"
#include "http/vary.h"

/* Nothing legitimate comes near; it bounds what a Vary can multiply. */
#define SELECTOR_MAX (2 * HTTP_HEAD_MAX)

/* In these, case has no meaning, nor have blanks around a semicolon. */
static bool is_plain_list(struct str name)
{
	return str_same(name, STR("accept-encoding")) ||
	       str_same(name, STR("accept-language")) ||
	       str_same(name, STR("accept-charset"));
}

static size_t piece_length(struct str value, const char *separators)
{
	bool quoted = false;
	size_t len;

	for (len = 0; len < value.len; len++) {
		if (!quoted && ascii_is_in(value.p[len], separators))
			break;
		if (value.p[len] == '"')
			quoted = !quoted;
		else if (quoted && value.p[len] == '\\' && len + 1 < value.len)
			len++;
	}
	return len;
}

/* Drops only the blanks around separators: origins may heed all the rest. */
static void put_value(struct buf *out, struct str value, bool is_plain)
{
	for (;;) {
		size_t len = piece_length(value, is_plain ? ",;" : ",");
		struct str piece = str_trim(str_make(value.p, len));

		if (is_plain)
			buf_add_lower(out, piece);
		else
			buf_add(out, piece);
		if (len == value.len)
			break;
		buf_add_char(out, value.p[len]);
		value = str_skip(value, len + 1);
	}
	buf_add_char(out, ',');
}

/* A field that the origin never sees can't have chosen its answer. */
static void put_line(struct buf *out, struct str name,
		     const struct http_head *request)
{
	bool seen = false;

	buf_add_lower(out, name);
	for (unsigned int i = 0; i < request->count; i++) {
		if (request->fields[i].is_hop ||
		    !str_same(http_name(request, i), name))
			continue;
		if (!seen)
			buf_add_char(out, ':');
		seen = true;
		put_value(out, http_value(request, i), is_plain_list(name));
	}
	buf_add_char(out, '\n');
}

void http_put_selector(struct buf *out, const struct http_head *response,
		       const struct http_head *request)
{
	struct http_list list = http_list(response, FIELD_VARY);
	size_t start = buf_len(out);
	struct str name;

	while (http_list_next(&list, &name)) {
		if (http_token_length(name) != name.len ||
		    buf_len(out) - start > SELECTOR_MAX) {
			/* No request has a field without a name. */
			buf_add(out, STR(":\n"));
			return;
		}
		put_line(out, name, request);
	}
}

void http_put_selector_like(struct buf *out, struct str selector,
			    const struct http_head *request)
{
	size_t start = buf_len(out);

	while (selector.len && buf_len(out) - start <= SELECTOR_MAX) {
		struct str line = str_cut(&selector, '\n');

		put_line(out, str_cut(&line, ':'), request);
	}
}

bool http_selector_matches(struct str selector, const struct http_head *request)
{
	struct buf own = {};
	bool matches;

	if (!selector.len)
		return true;
	http_put_selector_like(&own, selector, request);
	matches = str_equal(buf_str(&own), selector);
	buf_free(&own);
	return matches;
}

bool http_put_selecting_fields(struct buf *out, struct str selector)
{
	while (selector.len) {
		struct str value = str_cut(&selector, '\n');
		struct str name = str_cut(&value, ':');

		if (!value.len)
			continue;
		if (!is_plain_list(name) && !str_equal(name, STR("accept")))
			return false;
		http_put_field(out, name, str_make(value.p, value.len - 1));
	}
	return true;
}

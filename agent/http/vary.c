// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/redact.h"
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

/* Drops only the blanks around separators: origins may heed all the rest. */
static void put_value(struct buf *out, struct str value, bool is_plain)
{
	for (;;) {
		size_t len = http_unquoted_span(value, is_plain ? ';' : ',');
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

/* A selector is stored and shown, so it has only a hash of such a field's value. */
static bool may_be_secret(struct str name)
{
	static const char *const signs[] = { "auth",	"cookie",   "token",
					     "key",	"secret",   "session",
					     "referer", "signature" };

	for (size_t i = 0; i < ARRAY_SIZE(signs); i++)
		if (str_has(name, str_from(signs[i])))
			return true;
	return false;
}

/* Puts a hash in place of all that @out has past its first @len bytes. */
static void hash_tail(struct buf *out, size_t len)
{
	DEFINE_BUF(hash);

	redact_put_hash(&hash, str_skip(buf_str(out), len));
	out->end = out->start + len;
	buf_add(out, buf_str(&hash));
}

/* A field that the origin never sees can't have chosen its answer. */
static void put_line(struct buf *out, struct str name,
		     const struct http_head *request)
{
	size_t start = buf_len(out);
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
	if (seen && !is_plain_list(name) &&
	    may_be_secret(str_make(buf_str(out).p + start, name.len)))
		hash_tail(out, start + name.len + 1);
	buf_add_char(out, '\n');
}

void http_put_selector(struct buf *out, const struct http_head *response,
		       const struct http_head *request)
{
	size_t start = buf_len(out);
	struct str name;

	http_for_each_member(name, response, FIELD_VARY) {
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
	DEFINE_BUF(own);

	if (!selector.len)
		return true;
	http_put_selector_like(&own, selector, request);
	return str_equal(buf_str(&own), selector);
}

/* The line about Accept-Encoding, with its end; empty if there is none. */
static struct str codings_line(struct str selector)
{
	while (selector.len) {
		struct str line = str_cut(&selector, '\n'), value = line;

		if (str_equal(str_cut(&value, ':'), STR("accept-encoding")))
			return str_make(line.p, line.len + 1);
	}
	return STR("");
}

static struct str codings_of(struct str selector)
{
	struct str line = codings_line(selector);

	line = str_cut(&line, '\n');
	str_cut(&line, ':');
	return line;
}

bool http_selector_nearly_matches(struct str selector,
				  const struct http_head *request)
{
	struct str line = codings_line(selector);
	size_t before = line.len ? line.p - selector.p : 0;

	return line.len && before + line.len <= selector.len &&
	       http_selector_matches(str_make(selector.p, before), request) &&
	       http_selector_matches(str_skip(selector, before + line.len),
				     request);
}

/* Takes the next member off a selector's list. */
static bool next_coding(struct str *list, struct str *name, bool *is_refused)
{
	struct str weight;

	if (!list->len)
		return false;
	weight = str_cut(list, ',');
	*name = str_cut(&weight, ';');
	*is_refused = weight.len;
	for (size_t i = 0; i < weight.len; i++)
		if (weight.p[i] >= '1' && weight.p[i] <= '9')
			*is_refused = false;
	return true;
}

/* Does @list name @coding, with a weight of zero or with another? */
static bool names_coding(struct str list, struct str coding, bool as_refused)
{
	struct str name;
	bool is_refused;

	while (next_coding(&list, &name, &is_refused))
		if (str_same(name, coding) && is_refused == as_refused)
			return true;
	return false;
}

/* An origin that encoded nothing for @offered has nothing for fewer codings. */
static bool takes_plain(struct str wanted, struct str offered)
{
	struct str name;
	bool is_refused;

	while (next_coding(&wanted, &name, &is_refused)) {
		bool is_plain = str_equal(name, STR("identity"));

		if (is_refused ? is_plain || str_equal(name, STR("*")) :
				 name.len && !is_plain &&
					 !names_coding(offered, name, false))
			return false;
	}
	return true;
}

bool http_coding_suits(struct str selector, const struct http_head *response,
		       const struct http_head *request)
{
	struct str coding = http_only(response, FIELD_CONTENT_ENCODING), wanted;
	DEFINE_BUF(own);

	put_line(&own, STR("accept-encoding"), request);
	wanted = codings_of(buf_str(&own));
	if (http_has(response, FIELD_CONTENT_ENCODING))
		return coding.len && names_coding(wanted, coding, false) &&
		       !names_coding(wanted, coding, true);
	return takes_plain(wanted, codings_of(selector));
}

bool http_put_selecting_codings(struct buf *out, struct str selector)
{
	struct str line = codings_line(selector);

	if (line.len)
		http_put_selecting_fields(out, str_make(line.p, line.len - 1));
	return line.len;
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

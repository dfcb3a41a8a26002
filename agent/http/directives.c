// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/directives.h"
#include "http/fields.h"

static const char *const names[CC_COUNT] = {
	[CC_MAX_AGE] = "max-age",
	[CC_S_MAXAGE] = "s-maxage",
	[CC_MIN_FRESH] = "min-fresh",
	[CC_STALE_WHILE_REVALIDATE] = "stale-while-revalidate",
	[CC_STALE_IF_ERROR] = "stale-if-error",
	[CC_NO_CACHE] = "no-cache",
	[CC_NO_STORE] = "no-store",
	[CC_PRIVATE] = "private",
	[CC_PUBLIC] = "public",
	[CC_MUST_REVALIDATE] = "must-revalidate",
	[CC_PROXY_REVALIDATE] = "proxy-revalidate",
	[CC_MUST_UNDERSTAND] = "must-understand",
	[CC_IMMUTABLE] = "immutable",
	[CC_ONLY_IF_CACHED] = "only-if-cached",
};

static enum http_directive directive_of(struct str name)
{
	enum http_directive directive = 0;

	while (directive < CC_COUNT &&
	       !str_same(name, str_from(names[directive])))
		directive++;
	return directive;
}

uint32_t http_seconds(struct str text)
{
	uint64_t seconds = 0;

	str_to_number(text, &seconds);
	return MIN(seconds, HTTP_SECONDS_MAX);
}

/* Of two numbers for one directive, the smaller counts. */
static void read_list(const struct http_head *head, enum http_name field,
		      struct http_directives *cc)
{
	struct str member;

	*cc = (struct http_directives){};
	http_for_each_member(member, head, field) {
		size_t len = http_token_length(member);
		enum http_directive id = directive_of(str_make(member.p, len));
		uint32_t seconds = 0;

		if (id == CC_COUNT)
			continue;
		if (len < member.len && member.p[len] == '=')
			seconds = http_seconds(
				http_unquote(str_skip(member, len + 1)));
		if (id < CC_NO_CACHE &&
		    (!cc_has(cc, id) || seconds < cc->seconds[id]))
			cc->seconds[id] = seconds;
		cc->present |= BIT(id);
	}
}

void http_request_directives(const struct http_head *request,
			     struct http_directives *cc)
{
	read_list(request, FIELD_CACHE_CONTROL, cc);
	if (!http_has(request, FIELD_CACHE_CONTROL) &&
	    http_list_has(request, FIELD_PRAGMA, STR("no-cache")))
		cc->present |= BIT(CC_NO_CACHE);
}

/* The length of the key of a structured field (RFC 8941) that starts @s. */
static size_t key_length(struct str s)
{
	size_t len = 0;

	while (len < s.len &&
	       ((s.p[len] >= 'a' && s.p[len] <= 'z') || s.p[len] == '*' ||
		(len && ascii_is_in(s.p[len], "0123456789_-."))))
		len++;
	return len;
}

/* Takes the "=value" off @rest, if there is one. False if it is malformed. */
static bool take_value(struct str *rest, struct str *value)
{
	const char *closers = "\"):";
	const char *opener;
	size_t len = 1;

	*value = STR("?1");
	if (!str_take(rest, STR("=")))
		return true;
	if (!rest->len)
		return false;

	opener = rest->p[0] == '(' ? closers + 1 : strchr(closers, rest->p[0]);
	if (opener) {
		while (len < rest->len && rest->p[len] != *opener)
			len += rest->p[len] == '\\' ? 2 : 1;
		if (len++ >= rest->len)
			return false;
	} else if (rest->p[0] == '?' || http_is_token_char(rest->p[0])) {
		while (len < rest->len && (http_is_token_char(rest->p[len]) ||
					   ascii_is_in(rest->p[len], ":/")))
			len++;
	} else {
		return false;
	}
	*value = str_make(rest->p, len);
	*rest = str_skip(*rest, len);
	return true;
}

static bool take_pair(struct str *rest, struct str *key, struct str *value)
{
	*key = str_make(rest->p, key_length(*rest));
	*rest = str_skip(*rest, key->len);
	return key->len && take_value(rest, value);
}

static bool are_parameters(struct str rest)
{
	struct str key, value;

	while (str_take(&rest, STR(";"))) {
		rest = str_trim(rest);
		if (!take_pair(&rest, &key, &value))
			return false;
	}
	return !rest.len;
}

static bool read_targeted_member(struct str member, struct http_directives *cc)
{
	enum http_directive id;
	struct str key, value;
	uint64_t number;

	if (!take_pair(&member, &key, &value) || !are_parameters(member))
		return false;
	id = directive_of(key);
	if (id == CC_COUNT)
		return true;

	if (id < CC_NO_CACHE) {
		if (!str_to_number(value, &number))
			return false;
		cc->seconds[id] = http_seconds(value);
	}
	if (str_equal(value, STR("?0")))
		cc->present &= ~BIT(id);
	else
		cc->present |= BIT(id);
	return true;
}

/* A plain list may have empty members; a structured one may not. */
static bool has_stray_comma(const struct http_head *response)
{
	for (unsigned int i = 0; i < response->count; i++) {
		struct str value = http_value(response, i);

		if (response->fields[i].id == FIELD_CDN_CACHE_CONTROL &&
		    value.len &&
		    (value.p[0] == ',' || value.p[value.len - 1] == ','))
			return true;
	}
	return false;
}

/* False if the field is empty or has any fault. */
static bool read_targeted(const struct http_head *response,
			  struct http_directives *cc)
{
	struct str member;

	*cc = (struct http_directives){};
	http_for_each_member(member, response, FIELD_CDN_CACHE_CONTROL) {
		if (!read_targeted_member(member, cc))
			return false;
		cc->is_targeted = true;
	}
	return cc->is_targeted && !has_stray_comma(response);
}

/* A faulty field can't allow anything, but what it forbids was surely meant. */
static void heed_faulty(const struct http_head *response,
			struct http_directives *cc)
{
	struct http_directives faulty;

	read_list(response, FIELD_CDN_CACHE_CONTROL, &faulty);
	cc->present |= faulty.present &
		       (BIT(CC_NO_STORE) | BIT(CC_NO_CACHE) | BIT(CC_PRIVATE));
	if (!cc_has(&faulty, CC_MAX_AGE))
		return;
	for (int id = CC_MAX_AGE; id <= CC_S_MAXAGE; id++)
		cc->seconds[id] =
			MIN(cc->seconds[id], faulty.seconds[CC_MAX_AGE]);
}

void http_response_directives(const struct http_head *response, bool is_cdn,
			      struct http_directives *cc)
{
	if (is_cdn && read_targeted(response, cc))
		return;
	read_list(response, FIELD_CACHE_CONTROL, cc);
	if (is_cdn)
		heed_faulty(response, cc);
}

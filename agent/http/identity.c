// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/identity.h"

#include "http/fields.h"
#include "http/validators.h"

static const char *const digest_names[] = { "docker-content-digest",
					    "repr-digest" };

static struct str value_of(const struct http_head *head, const char *name)
{
	for (unsigned int i = 0; i < head->count; i++)
		if (str_same(http_name(head, i), str_from(name)))
			return http_value(head, i);
	return STR("");
}

bool http_names_body(const struct http_head *response)
{
	for (size_t i = 0; i < ARRAY_SIZE(digest_names); i++)
		if (value_of(response, digest_names[i]).len)
			return true;
	return http_strong_etag(response).len > strlen("\"\"");
}

bool http_name_same_body(const struct http_head *response,
			 const struct http_head *stored)
{
	struct str one = http_strong_etag(response);
	struct str other = http_strong_etag(stored);
	bool is_same = one.len && other.len;

	if (is_same && !str_equal(one, other))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(digest_names); i++) {
		one = value_of(response, digest_names[i]);
		other = value_of(stored, digest_names[i]);
		if (one.len && other.len && !str_equal(one, other))
			return false;
		is_same |= one.len && other.len;
	}
	return is_same && (response->status == 304 ||
			   str_same(http_only(response, FIELD_CONTENT_ENCODING),
				    http_only(stored, FIELD_CONTENT_ENCODING)));
}

bool http_find_asked_range(const struct http_head *request,
			   const struct http_head *stored, uint64_t length,
			   struct http_range *range)
{
	struct str asked = http_only(request, FIELD_RANGE);
	struct http_ranges ranges;

	*range = (struct http_range){ 0, length };
	if (!http_has(request, FIELD_RANGE))
		return true;
	if (length == LENGTH_UNKNOWN || str_has(asked, STR(",")) ||
	    http_ranges_parse(asked, length, &ranges) != RANGES_SOME)
		return false;
	*range = ranges.items[0];
	/* Only an ETag will do, since a date depends on the rest of the head. */
	return !http_has(request, FIELD_IF_RANGE) ||
	       (http_strong_etag(stored).len &&
		str_equal(http_only(request, FIELD_IF_RANGE),
			  http_strong_etag(stored)));
}

bool http_approves(const struct http_head *response,
		   const struct http_head *request,
		   const struct http_head *stored, uint64_t length)
{
	struct http_range asked, given;
	uint64_t whole;

	if (response->is_sloppy || !http_name_same_body(response, stored) ||
	    !http_find_asked_range(request, stored, length, &asked))
		return false;
	if (response->status == 206)
		return http_content_range_parse(http_only(response,
							  FIELD_CONTENT_RANGE),
						&given, &whole) &&
		       whole == length && given.start <= asked.start &&
		       given.end >= asked.end;
	if (response->status == 200)
		return length == LENGTH_UNKNOWN ||
		       !http_has(response, FIELD_CONTENT_LENGTH) ||
		       response->content_length == length;
	return response->status == 304;
}

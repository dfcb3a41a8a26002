// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/date.h"
#include "http/fields.h"
#include "http/validators.h"

static bool is_weak(struct str etag)
{
	return str_starts(etag, STR("W/"));
}

bool http_etags_match(struct str a, struct str b)
{
	return str_equal(is_weak(a) ? str_skip(a, 2) : a,
			 is_weak(b) ? str_skip(b, 2) : b);
}

static bool date_of(const struct http_head *head, enum http_name id,
		    int64_t now, int64_t *date)
{
	return http_date_parse(http_only(head, id), now, date);
}

/* Section 8.8.2.2: the file can't have changed again within that second. */
static bool has_strong_date(const struct http_head *response, int64_t now)
{
	int64_t modified, date;

	return date_of(response, FIELD_LAST_MODIFIED, now, &modified) &&
	       date_of(response, FIELD_DATE, now, &date) && date > modified;
}

struct str http_strong_etag(const struct http_head *response)
{
	struct str etag = http_only(response, FIELD_ETAG);

	return str_starts(etag, STR("\"")) ? etag : STR("");
}

struct str http_strong_validator(const struct http_head *response, int64_t now)
{
	if (http_has(response, FIELD_ETAG))
		return http_strong_etag(response);
	if (has_strong_date(response, now))
		return http_only(response, FIELD_LAST_MODIFIED);
	return STR("");
}

bool http_is_not_modified(const struct http_head *request,
			  const struct http_head *stored, int64_t now)
{
	struct str etag = http_only(stored, FIELD_ETAG);
	int64_t since, modified;
	struct str tag;

	if (stored->status / 100 != 2)
		return false;
	http_for_each_member(tag, request, FIELD_IF_NONE_MATCH)
		if (str_equal(tag, STR("*")) ||
		    (etag.len && http_etags_match(tag, etag)))
			return true;
	if (http_has(request, FIELD_IF_NONE_MATCH) ||
	    !date_of(request, FIELD_IF_MODIFIED_SINCE, now, &since))
		return false;

	/* RFC 9111 section 4.3.2 */
	if (!date_of(stored, FIELD_LAST_MODIFIED, now, &modified) &&
	    !date_of(stored, FIELD_DATE, now, &modified))
		return false;
	return modified <= since;
}

bool http_is_unmodified(const struct http_head *request,
			const struct http_head *stored, int64_t now)
{
	int64_t since, modified;

	return date_of(request, FIELD_IF_UNMODIFIED_SINCE, now, &since) &&
	       date_of(stored, FIELD_LAST_MODIFIED, now, &modified) &&
	       modified <= since;
}

bool http_if_range_holds(const struct http_head *request,
			 const struct http_head *stored, int64_t now)
{
	struct str wanted = http_only(request, FIELD_IF_RANGE);

	if (!http_has(request, FIELD_IF_RANGE))
		return true;
	if (str_starts(wanted, STR("\"")))
		return str_equal(wanted, http_only(stored, FIELD_ETAG));
	return has_strong_date(stored, now) &&
	       str_equal(wanted, http_only(stored, FIELD_LAST_MODIFIED));
}

void http_put_conditions(struct buf *out, const struct http_head *stored)
{
	struct str modified = http_only(stored, FIELD_LAST_MODIFIED);
	struct str etag = http_only(stored, FIELD_ETAG);

	if (etag.len)
		http_put_field(out, STR("If-None-Match"), etag);
	if (modified.len)
		http_put_field(out, STR("If-Modified-Since"), modified);
}

bool http_contradicts(const struct http_head *update,
		      const struct http_head *stored)
{
	if (http_has(update, FIELD_ETAG) && http_has(stored, FIELD_ETAG))
		return !http_etags_match(http_only(update, FIELD_ETAG),
					 http_only(stored, FIELD_ETAG));
	return http_has(update, FIELD_LAST_MODIFIED) &&
	       http_has(stored, FIELD_LAST_MODIFIED) &&
	       !str_equal(http_only(update, FIELD_LAST_MODIFIED),
			  http_only(stored, FIELD_LAST_MODIFIED));
}

void http_put_updated(struct buf *out, const struct http_head *stored,
		      const struct http_head *update, uint64_t skip)
{
	/* These describe the stored bytes, which no update changes. */
	uint64_t fixed = FIELD(CONTENT_ENCODING) | HTTP_CONTENT_DIGESTS |
			 FIELD(CONTENT_RANGE);

	http_put_status_line(out, stored);
	for (unsigned int i = 0; i < stored->count; i++) {
		struct str name = http_name(stored, i);

		if (stored->fields[i].id != FIELD_DATE &&
		    (BIT(stored->fields[i].id) & fixed ||
		     !http_has_named(update, name)))
			http_put_field(out, name, http_value(stored, i));
	}
	http_put_fields(out, update, skip | fixed);
}

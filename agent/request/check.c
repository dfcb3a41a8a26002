// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/check.h"

#include "base/redact.h"
#include "http/fields.h"

static const char *const methods[] = {
	[CONFIG_CHECK_YES] = "yes",
	[CONFIG_CHECK_HEAD] = "head",
	[CONFIG_CHECK_GET] = "get",
};

void check_adopt(struct config_rule *rule, const struct http_head *request)
{
	struct config_rule theirs = { .check = CONFIG_CHECK_YES };
	struct str member;
	uint64_t number;

	if (!http_has(request, FIELD_TPOT_CHECK))
		return;
	http_for_each_member(member, request, FIELD_TPOT_CHECK) {
		if (str_equal(member, STR("head")))
			theirs.check = CONFIG_CHECK_HEAD;
		else if (str_equal(member, STR("get")))
			theirs.check = CONFIG_CHECK_GET;
		else if (str_equal(member, STR("any-query")))
			theirs.key = CONFIG_KEY_HOST_PATH;
		else if (str_take(&member, STR("secret=")) &&
			 str_to_number(member, &number) &&
			 number <= CONFIG_SEGMENT_MAX)
			theirs.secret_segment = number;
	}
	if (!rule->secret_segment)
		rule->secret_segment = theirs.secret_segment;
	if (rule->check)
		return;
	rule->check = theirs.check;
	rule->key = theirs.key;
}

void check_put_field(struct buf *out, const struct config_rule *rule)
{
	buf_printf(out, "Tpot-Check: %s", methods[rule->check]);
	if (rule->key == CONFIG_KEY_HOST_PATH)
		buf_add(out, STR(", any-query"));
	if (rule->secret_segment)
		buf_printf(out, ", secret=%u", rule->secret_segment);
	buf_add(out, STR("\r\n"));
}

void check_put_path(struct buf *out, const struct http_url *url,
		    const struct config_rule *rule)
{
	struct str query = url->path, file = str_cut(&query, '?');
	bool has_query = file.len < url->path.len;
	unsigned int number = 0;

	str_take(&file, STR("/"));
	for (bool is_last = false; !is_last;) {
		size_t len = file.len;
		struct str segment = str_cut(&file, '/');

		is_last = segment.len == len;
		buf_add_char(out, '/');
		if (++number == rule->secret_segment)
			redact_put_hash(out, segment);
		else
			buf_add(out, segment);
	}
	if (has_query && rule->key == CONFIG_KEY_URL) {
		buf_add_char(out, '?');
		redact_put_hash(out, query);
	}
}

/*
 * Storage services let a signed query choose the response's fields, such as the
 * name of the file. A range in the query may stand for a Range field.
 */
static bool shapes_answer(struct str name, const struct http_head *request)
{
	DEFINE_BUF(lower);

	buf_add_lower(&lower, name);
	name = buf_str(&lower);
	return str_starts(name, STR("response-")) ||
	       str_starts(name, STR("rsc")) ||
	       (str_has(name, STR("range")) && !http_has(request, FIELD_RANGE));
}

void check_put_dropped_query(struct buf *out, const struct http_url *url,
			     const struct http_head *request)
{
	struct str query = url->path;
	DEFINE_BUF(kept);

	str_cut(&query, '?');
	while (query.len) {
		struct str parameter = str_cut(&query, '&'), rest = parameter;

		if (shapes_answer(str_cut(&rest, '='), request)) {
			buf_add(&kept, parameter);
			buf_add_char(&kept, '&');
		}
	}
	buf_add(out, STR("?*"));
	if (buf_len(&kept))
		redact_put_hash(out, buf_str(&kept));
}

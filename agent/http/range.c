// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/fields.h"
#include "http/range.h"

#define OPEN UINT64_MAX

/* "first-last", "first-" or "-last"; what is left out is OPEN. */
struct spec {
	uint64_t first;
	uint64_t last;
};

static bool parse_spec(struct str text, struct spec *spec)
{
	struct str first;

	if (!text.len || !memchr(text.p, '-', text.len))
		return false;
	first = str_cut(&text, '-');
	*spec = (struct spec){ OPEN, OPEN };
	if (text.len && !str_to_number(text, &spec->last))
		return false;
	if (!first.len)
		return text.len;
	return str_to_number(first, &spec->first) && spec->first <= spec->last;
}

/* Returns how many there are, or 0 if any is malformed or there are too many. */
static unsigned int parse_specs(struct str value,
				struct spec specs[HTTP_RANGES_MAX])
{
	unsigned int count = 0;
	struct str member;

	if (!str_take(&value, STR("bytes=")))
		return 0;
	while (http_next_member(&value, &member))
		if (count == HTTP_RANGES_MAX ||
		    !parse_spec(member, &specs[count++]))
			return 0;
	return count;
}

static struct http_range resolve(struct spec spec, uint64_t length)
{
	if (spec.first == OPEN)
		return (struct http_range){ length - MIN(spec.last, length),
					    length };
	return (struct http_range){ spec.first,
				    MIN(spec.last, length - 1) + 1 };
}

enum http_range_result http_ranges_parse(struct str value, uint64_t length,
					 struct http_ranges *ranges)
{
	struct spec specs[HTTP_RANGES_MAX];
	unsigned int count = parse_specs(value, specs);
	uint64_t total = 0;

	ranges->count = 0;
	if (!count || !length)
		return RANGES_IGNORED;
	for (unsigned int i = 0; i < count; i++) {
		struct http_range range = resolve(specs[i], length);

		if (range.start >= range.end)
			continue;
		total += range.end - range.start;
		if (total > length)
			return RANGES_IGNORED;
		ranges->items[ranges->count++] = range;
	}
	return ranges->count ? RANGES_SOME : RANGES_UNSATISFIABLE;
}

bool http_put_widened_range(struct buf *out, struct str value, uint64_t block)
{
	struct spec specs[HTTP_RANGES_MAX];
	uint64_t huge = INT64_MAX - 2 * block;

	if (!parse_specs(value, specs))
		return false;

	buf_add(out, STR("bytes="));
	if (specs[0].first == OPEN) {
		buf_add_char(out, '-');
		buf_add_number(out, MIN(specs[0].last, huge) + block - 1);
		return true;
	}
	buf_add_number(out, specs[0].first - specs[0].first % block);
	buf_add_char(out, '-');
	if (specs[0].last < huge)
		buf_add_number(out, (specs[0].last / block + 1) * block - 1);
	return true;
}

bool http_content_range_parse(struct str value, struct http_range *range,
			      uint64_t *length)
{
	struct spec spec;

	if (!str_take(&value, STR("bytes ")) ||
	    !parse_spec(str_cut(&value, '/'), &spec) ||
	    !str_to_number(value, length) || *length == INT64_MAX ||
	    spec.first == OPEN || spec.last >= *length)
		return false;
	*range = (struct http_range){ spec.first, spec.last + 1 };
	return true;
}

void http_put_content_range(struct buf *out, struct http_range range,
			    uint64_t length)
{
	buf_add(out, STR("Content-Range: bytes "));
	buf_add_number(out, range.start);
	buf_add_char(out, '-');
	buf_add_number(out, range.end - 1);
	buf_add_char(out, '/');
	buf_add_number(out, length);
	buf_add(out, STR("\r\n"));
}

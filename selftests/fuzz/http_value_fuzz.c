// SPDX-License-Identifier: GPL-2.0-or-later
/* The input is read as a date, a Range, a Content-Range and a URL. */

#include "http/date.h"
#include "http/range.h"
#include "http/url.h"

#define NOW 1700000000
#define LAST_OF_9999 253402300799

/* The value of the one field in @out. */
static struct str value_in(const struct buf *out)
{
	struct str line = buf_str(out);

	str_cut(&line, ' ');
	return str_cut(&line, '\r');
}

static void check_date(struct str text)
{
	struct buf out = {};
	int64_t date, again;

	if (!http_date_parse(text, NOW, &date) || date > LAST_OF_9999)
		return;
	http_put_date(&out, date);
	assert(http_date_parse(value_in(&out), NOW, &again) && again == date);
	buf_free(&out);
}

static void check_content_range(struct http_range range, uint64_t length)
{
	struct http_range again;
	uint64_t length_again;
	struct buf out = {};

	assert(range.start < range.end && range.end <= length);
	http_put_content_range(&out, range, length);
	assert(http_content_range_parse(value_in(&out), &again, &length_again));
	assert(again.start == range.start && again.end == range.end &&
	       length_again == length);
	buf_free(&out);
}

static void check_ranges(struct str text, uint64_t length)
{
	struct http_ranges ranges, wide;
	struct buf out = {};

	if (http_ranges_parse(text, length, &ranges) != RANGES_SOME)
		return;
	for (unsigned int i = 0; i < ranges.count; i++)
		check_content_range(ranges.items[i], length);

	/* What is asked of the origin must hold what the client asked for. */
	assert(http_put_widened_range(&out, text, MIB));
	if (!memchr(text.p, ',', text.len)) {
		assert(http_ranges_parse(buf_str(&out), length, &wide) ==
		       RANGES_SOME);
		assert(wide.items[0].start <= ranges.items[0].start &&
		       wide.items[0].end >= ranges.items[0].end);
	}
	buf_free(&out);
}

static void put_url(struct buf *out, const struct http_url *url)
{
	http_put_origin(out, url);
	http_put_path(out, url);
}

/* The normal form is a key, so it must name the same thing and stay as it is. */
static void check_url(struct str text)
{
	struct buf normal = {}, again = {}, path = {};
	struct http_url url, same;

	if (!http_url_parse(str_cut(&text, ' '), &url))
		return;
	put_url(&normal, &url);
	assert(http_url_parse(buf_str(&normal), &same));
	assert(str_same(same.host, url.host) && same.port == url.port);
	put_url(&again, &same);
	assert(str_equal(buf_str(&normal), buf_str(&again)));

	buf_add(&path, STR("kept/"));
	if (http_put_resolved_path(&path, &url, text))
		assert(str_starts(buf_str(&path), STR("kept//")));
	buf_free(&normal);
	buf_free(&again);
	buf_free(&path);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const uint64_t lengths[] = { 0, 1, 1000, 5 * MIB + 1,
					    1ULL << 62 };
	struct str text = str_make(data, size);
	struct http_range range;
	uint64_t length;

	check_date(text);
	check_url(text);
	for (size_t i = 0; i < ARRAY_SIZE(lengths); i++)
		check_ranges(text, lengths[i]);
	if (http_content_range_parse(text, &range, &length))
		check_content_range(range, length);
	return 0;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "line.h"

#include <jansson.h>

#include "load.h"

/* Early in the year 2500. */
#define SECONDS_MAX 16725225600ULL

static struct str take_word(struct str *text)
{
	size_t len = 0;
	struct str word;

	while (text->len && ascii_is_blank(text->p[0]))
		*text = str_skip(*text, 1);
	while (len < text->len && !ascii_is_blank(text->p[len]))
		len++;
	word = str_make(text->p, len);
	*text = str_skip(*text, len);
	return word;
}

static bool digits_at(struct str text, size_t at, size_t len, uint64_t max,
		      uint64_t *number)
{
	return str_to_number(str_make(text.p + at, len), number) &&
	       *number <= max;
}

/* Months count from March, so that a leap day comes last. */
static uint64_t days_since_1970(uint64_t year, uint64_t month, uint64_t day)
{
	if (month >= 10)
		year--;
	return year * 365 + year / 4 - year / 100 + year / 400 +
	       (month * 153 + 2) / 5 + day - 719469;
}

/* "10/Oct/2026:13:55:36 -0700" */
static bool read_date(struct str text, uint64_t *us)
{
	static const char months[] = "MarAprMayJunJulAugSepOctNovDecJanFeb";
	uint64_t day, month = 0, year, hour, minute, second, zone, seconds;

	if (text.len != 26 || !ascii_is_in(text.p[21], "+-"))
		return false;
	while (month < 12 && memcmp(months + 3 * month, text.p + 3, 3) != 0)
		month++;
	if (month == 12 || !digits_at(text, 0, 2, 31, &day) || !day ||
	    !digits_at(text, 7, 4, 2499, &year) || year < 1971 ||
	    !digits_at(text, 12, 2, 23, &hour) ||
	    !digits_at(text, 15, 2, 59, &minute) ||
	    !digits_at(text, 18, 2, 60, &second) ||
	    !digits_at(text, 22, 4, 1400, &zone))
		return false;
	seconds = days_since_1970(year, month, day) * 86400 + hour * 3600 +
		  minute * 60 + second;
	zone = zone / 100 * 3600 + zone % 100 * 60;
	*us = (text.p[21] == '+' ? seconds - zone : seconds + zone) * US_PER_S;
	return true;
}

/* Takes what comes before the closing quote, and the quote. */
static bool take_quoted(struct str *text, struct str *quoted)
{
	for (size_t i = 0; i < text->len; i++) {
		if (text->p[i] == '\\') {
			i++;
		} else if (text->p[i] == '"') {
			*quoted = str_make(text->p, i);
			*text = str_skip(*text, i + 1);
			return true;
		}
	}
	return false;
}

static bool parse_common(struct line *line, struct str text)
{
	struct str who = str_cut(&text, '['), request, size, second;

	line->client = take_word(&who);
	second = take_word(&who);
	take_word(&who);
	/* A fourth word is a user's name with a blank in it, or the host came first. */
	if (take_word(&who).len && !str_equal(second, STR("-"))) {
		line->host = line->client;
		line->client = second;
	}
	if (!read_date(str_cut(&text, ']'), &line->us))
		return false;
	str_cut(&text, '"');
	if (!take_quoted(&text, &request) ||
	    !str_to_number(take_word(&text), &line->status))
		return false;
	line->method = take_word(&request);
	line->url = take_word(&request);
	size = take_word(&text);
	return str_equal(size, STR("-")) || str_to_number(size, &line->size);
}

static bool has(struct str text, const char *part)
{
	return memmem(text.p, text.len, part, strlen(part));
}

static bool parse_squid(struct line *line, struct str text)
{
	struct str ms = take_word(&text), status, code;
	uint64_t seconds, fraction;

	if (!str_to_number(str_cut(&ms, '.'), &seconds) ||
	    seconds > SECONDS_MAX || ms.len != 3 ||
	    !str_to_number(ms, &fraction))
		return false;
	line->us = seconds * US_PER_S + fraction * 1000;
	line->has_fraction = true;
	line->is_from_squid = true;
	take_word(&text);
	line->client = take_word(&text);
	status = take_word(&text);
	code = str_cut(&status, '/');
	line->was_cut_short = has(code, "ABORTED") || has(code, "TIMEDOUT");
	line->was_modified = has(code, "REFRESH_MODIFIED");
	if (!str_to_number(status, &line->status) ||
	    !str_to_number(take_word(&text), &line->size))
		return false;
	line->method = take_word(&text);
	line->url = take_word(&text);
	return line->url.len;
}

/* "2026-10-10T13:55:36.123Z" */
static bool read_utc(struct str text, uint64_t *us)
{
	uint64_t year, month, day, hour, minute, second, ms;

	if (text.len != 24 || text.p[23] != 'Z' ||
	    !digits_at(text, 0, 4, 2499, &year) || year < 1971 ||
	    !digits_at(text, 5, 2, 12, &month) || !month ||
	    !digits_at(text, 8, 2, 31, &day) || !day ||
	    !digits_at(text, 11, 2, 23, &hour) ||
	    !digits_at(text, 14, 2, 59, &minute) ||
	    !digits_at(text, 17, 2, 60, &second) ||
	    !digits_at(text, 20, 3, 999, &ms))
		return false;
	second += days_since_1970(year, (month + 9) % 12, day) * 86400 +
		  hour * 3600 + minute * 60;
	*us = second * US_PER_S + ms * 1000;
	return true;
}

static bool parse_json(struct line *line, struct str text)
{
	static json_t *last; /* which the line's texts point into */
	json_int_t status, size, upstream = 0;
	const char *time, *cache = "";
	int is_whole = true;

	json_decref(last);
	last = json_loadb(text.p, text.len, 0, NULL);
	if (json_unpack(last, "{ss ss% ss% ss% sI sI s?b s?s s?I}", "time",
			&time, "client", &line->client.p, &line->client.len,
			"method", &line->method.p, &line->method.len, "url",
			&line->url.p, &line->url.len, "status", &status,
			"bytes", &size, "whole", &is_whole, "cache", &cache,
			"upstream_status", &upstream) ||
	    status < 0 || size < 0)
		return false;
	line->status = status;
	line->size = size;
	line->has_fraction = true;
	line->was_cut_short = !is_whole;
	line->was_modified = upstream == 200 && !strcmp(cache, "stale") &&
			     str_equal(line->method, STR("GET"));
	return read_utc(str_from(time), &line->us);
}

bool line_parse(struct line *line, struct str text)
{
	*line = (struct line){ .host = STR("") };
	if (text.len && text.p[0] == '{')
		return parse_json(line, text);
	if (text.len > 10 && text.p[10] == '.' && parse_squid(line, text))
		return true;
	*line = (struct line){ .host = STR("") };
	return parse_common(line, text);
}

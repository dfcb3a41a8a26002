// SPDX-License-Identifier: GPL-2.0-or-later
#include "words.h"

#include <arpa/inet.h>

#include "load.h"

/* Early in the year 2500. */
#define SECONDS_MAX 16725225600ULL

static struct str past_blanks(struct str text)
{
	while (text.len && ascii_is_blank(text.p[0]))
		text = str_skip(text, 1);
	return text;
}

struct str take_word(struct str *text)
{
	struct str word = past_blanks(*text);
	size_t len = 0;

	while (len < word.len && !ascii_is_blank(word.p[len]))
		len++;
	*text = str_skip(word, len);
	return str_make(word.p, len);
}

bool take_quoted(struct str *text, struct str *quoted)
{
	struct str rest = past_blanks(*text);
	const char *quote;

	if (!str_starts(rest, STR("\"")))
		return false;
	/* Unless a backslash is before the next quote, nothing else matters. */
	quote = memchr(rest.p + 1, '"', rest.len - 1);
	if (!quote)
		return false;
	for (size_t i = quote[-1] == '\\' ? 1 : quote - rest.p; i < rest.len;
	     i++) {
		if (rest.p[i] == '\\') {
			i++;
		} else if (rest.p[i] == '"') {
			*quoted = str_make(rest.p + 1, i - 1);
			*text = str_skip(rest, i + 1);
			return true;
		}
	}
	return false;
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

/* "13:55:36" */
static bool read_clock(struct str text, uint64_t *seconds)
{
	uint64_t hour, minute;

	if (text.len != 8 || !digits_at(text, 0, 2, 23, &hour) ||
	    !digits_at(text, 3, 2, 59, &minute) ||
	    !digits_at(text, 6, 2, 60, seconds))
		return false;
	*seconds += hour * 3600 + minute * 60;
	return true;
}

/* The digits after a point, if there are any. */
static bool read_fraction(struct str digits, uint64_t *us)
{
	uint64_t unit = US_PER_S;

	*us = 0;
	for (size_t i = 0; i < digits.len; i++) {
		if (!ascii_is_digit(digits.p[i]))
			return false;
		unit /= 10;
		*us += (digits.p[i] - '0') * unit;
	}
	return true;
}

bool read_common_time(struct str text, uint64_t *us)
{
	static const char months[] = "MarAprMayJunJulAugSepOctNovDecJanFeb";
	uint64_t day, month = 0, year, zone, seconds;

	if (text.len != 26 || !ascii_is_in(text.p[21], "+-"))
		return false;
	while (month < 12 && memcmp(months + 3 * month, text.p + 3, 3) != 0)
		month++;
	if (month == 12 || !digits_at(text, 0, 2, 31, &day) || !day ||
	    !digits_at(text, 7, 4, 2499, &year) || year < 1971 ||
	    !read_clock(str_make(text.p + 12, 8), &seconds) ||
	    !digits_at(text, 22, 4, 1400, &zone))
		return false;
	seconds += days_since_1970(year, month, day) * 86400;
	zone = zone / 100 * 3600 + zone % 100 * 60;
	*us = (text.p[21] == '+' ? seconds - zone : seconds + zone) * US_PER_S;
	return true;
}

bool read_unix_time(struct str text, uint64_t *us)
{
	uint64_t seconds;

	if (!str_to_number(str_cut(&text, '.'), &seconds) ||
	    seconds > SECONDS_MAX || !read_fraction(text, us))
		return false;
	*us += seconds * US_PER_S;
	return true;
}

bool read_utc_time(struct str date, struct str time, uint64_t *us)
{
	uint64_t year, month, day, seconds;

	if (date.len != 10 || !digits_at(date, 0, 4, 2499, &year) ||
	    year < 1971 || !digits_at(date, 5, 2, 12, &month) || !month ||
	    !digits_at(date, 8, 2, 31, &day) || !day ||
	    !read_clock(str_cut(&time, '.'), &seconds) ||
	    !read_fraction(time, us))
		return false;
	seconds += days_since_1970(year, (month + 9) % 12, day) * 86400;
	*us += seconds * US_PER_S;
	return true;
}

struct str first_address(struct str list)
{
	struct str first = str_trim(str_cut(&list, ',')), port = first;
	char text[INET6_ADDRSTRLEN] = {};
	struct in6_addr addr;

	if (str_take(&first, STR("[")))
		first = str_cut(&first, ']');
	else if (str_has(str_cut(&port, ':'), STR(".")))
		first = str_cut(&first, ':');
	if (!first.len || first.len >= sizeof(text))
		return STR("");
	memcpy(text, first.p, first.len);
	return inet_pton(AF_INET, text, &addr) ||
			       inet_pton(AF_INET6, text, &addr) ?
		       first :
		       STR("");
}

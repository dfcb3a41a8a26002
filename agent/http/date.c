// SPDX-License-Identifier: GPL-2.0-or-later
#include <time.h>

#include "http/date.h"

#define YEAR_S 31556952

static const char *const days[] = {
	"Sunday",   "Monday", "Tuesday",  "Wednesday",
	"Thursday", "Friday", "Saturday",
};

static const char *const months[] = {
	"Jan", "Feb", "Mar", "Apr", "May", "Jun",
	"Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
};

/*
 * a and A are the day's short and long name, b is the month's, and e is a day
 * padded with a space. d, Y, y, h, m and s are numbers. The rest is literal.
 */
static const char *const formats[] = {
	"a, d b Y h:m:s GMT",
	"A, d-b-y h:m:s GMT",
	"a b e h:m:s Y",
};

struct civil {
	int year;
	int month; /* from 0 */
	int day;
	int hour;
	int minute;
	int second;
};

static bool take_name(struct str *text, const char *const *names, int count,
		      size_t max_len, int *index)
{
	for (*index = 0; *index < count; (*index)++)
		if (str_take(text, str_make(names[*index],
					    strnlen(names[*index], max_len))))
			return true;
	return false;
}

static bool take_number(struct str *text, size_t digits, int *number)
{
	uint64_t value;

	if (text->len < digits ||
	    !str_to_number(str_make(text->p, digits), &value))
		return false;
	*text = str_skip(*text, digits);
	*number = (int)value;
	return true;
}

/* A year that would be over 50 years ahead is of the century before. */
static bool take_short_year(struct str *text, int64_t now, int *year)
{
	int this_year = (int)(1970 + now / YEAR_S);

	if (!take_number(text, 2, year))
		return false;
	*year += this_year - this_year % 100;
	if (*year > this_year + 50)
		*year -= 100;
	return true;
}

static bool take_item(struct str *text, char item, int64_t now, struct civil *c)
{
	int weekday;

	switch (item) {
	case 'a':
	case 'A':
		return take_name(text, days, 7, item == 'a' ? 3 : 9, &weekday);
	case 'b':
		return take_name(text, months, 12, 3, &c->month);
	case 'e':
		return take_number(text, str_take(text, STR(" ")) ? 1 : 2,
				   &c->day);
	case 'd':
		return take_number(text, 2, &c->day);
	case 'Y':
		return take_number(text, 4, &c->year);
	case 'y':
		return take_short_year(text, now, &c->year);
	case 'h':
		return take_number(text, 2, &c->hour);
	case 'm':
		return take_number(text, 2, &c->minute);
	case 's':
		return take_number(text, 2, &c->second);
	default:
		return str_take(text, str_make(&item, 1));
	}
}

/* Days from 1970 to the first of a month, which may be the thirteenth. */
static int64_t days_before(int year, int month)
{
	/* In years that start in March, the leap day comes last. */
	int64_t y = year + 400 - (month < 2);
	int m = (month + 10) % 12;

	return y * 365 + y / 4 - y / 100 + y / 400 + (153 * m + 2) / 5 - 865565;
}

static bool to_seconds(const struct civil *c, int64_t *date)
{
	int64_t day = days_before(c->year, c->month) + c->day - 1;

	if (!c->day || day >= days_before(c->year, c->month + 1) ||
	    c->hour > 23 || c->minute > 59 || c->second > 60)
		return false;
	*date = ((day * 24 + c->hour) * 60 + c->minute) * 60 + c->second;
	return true;
}

bool http_date_parse(struct str text, int64_t now, int64_t *date)
{
	for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
		const char *item = formats[i];
		struct civil civil = {};
		struct str rest = text;

		while (*item && take_item(&rest, *item, now, &civil))
			item++;
		if (!*item && !rest.len)
			return to_seconds(&civil, date);
	}
	return false;
}

void http_put_date(struct buf *out, int64_t date)
{
	time_t seconds = date;
	struct tm tm;

	gmtime_r(&seconds, &tm);
	buf_printf(out, "Date: %.3s, %02d %s %04d %02d:%02d:%02d GMT\r\n",
		   days[tm.tm_wday], tm.tm_mday, months[tm.tm_mon],
		   tm.tm_year + 1900, tm.tm_hour, tm.tm_min, tm.tm_sec);
}

// SPDX-License-Identifier: GPL-2.0-or-later

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "text.h"

void *must(void *object)
{
	if (!object) {
		fprintf(stderr, "%s: out of memory\n",
			program_invocation_short_name);
		exit(EXIT_FAILURE);
	}
	return object;
}

void text_escape(FILE *out, const char *text)
{
	for (const unsigned char *c = (const void *)text; *c; c++) {
		if (*c < ' ' || *c > '~')
			fprintf(out, "\\x%02x", *c);
		else
			fputc(*c, out);
	}
}

static void print(FILE *out, const char *format, va_list args)
{
	bool ends_line = *format && format[strlen(format) - 1] == '\n';
	char *text;
	int len = vasprintf(&text, format, args);

	text = must(len < 0 ? NULL : text);
	if (ends_line)
		text[len - 1] = '\0';
	text_escape(out, text);
	if (ends_line)
		fputc('\n', out);
	free(text);
}

void text_print(FILE *out, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print(out, format, args);
	va_end(args);
}

int text_fail(int status, const char *format, ...)
{
	va_list args;

	fflush(stdout);
	fprintf(stderr, "%s: ", program_invocation_short_name);
	va_start(args, format);
	print(stderr, format, args);
	va_end(args);
	fputc('\n', stderr);
	return status;
}

int text_bad_option(int option, char **argv)
{
	char letter[] = { '-', (char)optopt, '\0' };
	const char *name = argv[optind - 1];

	if (optopt && strncmp(name, "--", 2) != 0)
		name = letter;
	return text_fail(EXIT_USAGE, "%s '%s'; see '%s --help'",
			 option == ':' ? "no value follows" :
					 "there is no option",
			 name, program_invocation_short_name);
}

char *text_bytes(uint64_t bytes, char buf[TEXT_UNIT_LEN])
{
	const char *unit = "KMGTPE";
	double value = (double)bytes / 1024;

	if (bytes < 1024) {
		snprintf(buf, TEXT_UNIT_LEN, "%" PRIu64 " B", bytes);
		return buf;
	}
	for (; value >= 1023.95; unit++)
		value /= 1024;
	snprintf(buf, TEXT_UNIT_LEN, "%.1f %ciB", value, *unit);
	return buf;
}

char *text_duration(uint64_t ms, char buf[TEXT_UNIT_LEN])
{
	unsigned long long s = ms / 1000, min = s / 60, h = min / 60;
	unsigned int part = ms % 1000;

	if (!s && part)
		snprintf(buf, TEXT_UNIT_LEN, "%u ms", part);
	else if (!min && part)
		snprintf(buf, TEXT_UNIT_LEN, "%llu.%u s", s, part / 100);
	else if (!min)
		snprintf(buf, TEXT_UNIT_LEN, "%llu s", s);
	else if (!h)
		snprintf(buf, TEXT_UNIT_LEN, "%llu min %02llu s", min, s % 60);
	else if (h < 24)
		snprintf(buf, TEXT_UNIT_LEN, "%llu h %02llu min", h, min % 60);
	else
		snprintf(buf, TEXT_UNIT_LEN, "%llu d %llu h", h / 24, h % 24);
	return buf;
}

char *text_end(int64_t end, char buf[TEXT_END_LEN])
{
	const int64_t day = (int64_t)24 * 60 * 60, left = end - time(NULL);
	char date[TEXT_UNIT_LEN] = "", span[TEXT_UNIT_LEN];
	time_t when = (time_t)end;
	struct tm parts;

	if (gmtime_r(&when, &parts))
		strftime(date, sizeof(date), "%F %R UTC", &parts);
	if (left <= 0)
		snprintf(buf, TEXT_END_LEN, "ended on %s", date);
	else if (left < 2 * day)
		snprintf(buf, TEXT_END_LEN, "ends on %s, in %s", date,
			 text_duration(left * 1000, span));
	else
		snprintf(buf, TEXT_END_LEN, "ends on %s, in %" PRId64 " days",
			 date, (left + day / 2) / day);
	return buf;
}

bool text_number(const char *text, uint64_t max, uint64_t *number)
{
	bool hex = !strncmp(text, "0x", 2);
	const char *digits = hex ? text + 2 : text;

	if (!*digits || digits[strspn(digits, hex ? "0123456789abcdefABCDEF" :
						    "0123456789")])
		return false;
	errno = 0;
	*number = strtoull(digits, NULL, hex ? 16 : 10);
	return !errno && *number <= max;
}

void text_json(json_t *value)
{
	json_dumpf(must(value), stdout,
		   JSON_ENSURE_ASCII | JSON_ENCODE_ANY |
			   JSON_REAL_PRECISION(16));
	json_decref(value);
}

int text_finish(int status)
{
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	return text_fail(EXIT_FAILURE, "can't write the output: %s",
			 strerror(errno));
}

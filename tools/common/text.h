/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Text for people: escaped, and in their units. */
#ifndef TPOT_TOOLS_TEXT_H
#define TPOT_TOOLS_TEXT_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <jansson.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF(format_at) \
	__attribute__((format(printf, format_at, (format_at) + 1)))

#define EXIT_USAGE 2
#define TEXT_UNIT_LEN 32
#define TEXT_END_LEN 80

/* Writes @text with each byte that is not printable ASCII as \xNN. */
void text_escape(FILE *out, const char *text);

/* Like fprintf(), but escaped. Only a newline that ends @format is kept. */
void text_print(FILE *out, const char *format, ...) PRINTF(2);

/* Reports an error, escaped, after the program's name. Returns @status. */
int text_fail(int status, const char *format, ...) PRINTF(2);

/* Reports the ':' or '?' that getopt_long() returned. Returns EXIT_USAGE. */
int text_bad_option(int option, char **argv);

/* "1.5 MiB"; "850 ms", "12.3 s", "4 h 05 min". Both return @buf. */
char *text_bytes(uint64_t bytes, char buf[TEXT_UNIT_LEN]);
char *text_duration(uint64_t ms, char buf[TEXT_UNIT_LEN]);

/* "ends on 2027-03-01 12:00 UTC, in 29 days", for Unix seconds. Returns @buf. */
char *text_end(int64_t end, char buf[TEXT_END_LEN]);

/* Reads a number of at most @max, in decimal or after "0x", and no more. */
bool text_number(const char *text, uint64_t max, uint64_t *number);

/* Writes @value as ASCII on one line, without the newline, and frees it. */
void text_json(json_t *value);

/* Exits if @object is NULL. */
void *must(void *object);

/* Flushes standard output. Returns @status, or a failure if output was lost. */
int text_finish(int status);

#endif /* TPOT_TOOLS_TEXT_H */

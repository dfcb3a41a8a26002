/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The file's syntax: sections, keys, comments and quotes, but no meanings. */
#ifndef TPOT_CONFIG_READER_H
#define TPOT_CONFIG_READER_H

#include "base/str.h"

#define CONFIG_MAX_FILE (16 << 20)
#define CONFIG_MAX_LINE (512 << 10)

#define CONFIG_PLACE_MAX 440

/* Lines are numbered on from one text to the next, so a number tells its text. */
struct config_text {
	char *path;
	unsigned int lines_before;
};

struct config_reader {
	const char *path; /* of the text that is being read */
	char *error; /* CONFIG_ERROR_MAX bytes; empty until something fails */
	unsigned int line; /* of the item being handled; 0 for none */

	/* These may change their strings, and fail through config_fail(). */
	bool (*on_section)(struct config_reader *reader, char *header);
	bool (*on_key)(struct config_reader *reader, char *key, char *value);

	struct config_text *texts; /* that config_read_next() has been given */
	size_t text_count;
	unsigned int line_count;
};

/* A line in words. Use it within the statement that made it. */
struct config_place {
	char text[CONFIG_PLACE_MAX];
};

bool config_read(struct config_reader *reader, const char *text, size_t len);

/* The same for one of several texts. Call config_reader_free() in the end. */
bool config_read_next(struct config_reader *reader, const char *path,
		      struct str text);
void config_reader_free(struct config_reader *reader);

/* "FILE:LINE" */
struct config_place config_place(const struct config_reader *reader,
				 unsigned int line);
/* "line LINE", and "of FILE" if that is not the file of @reader->line. */
struct config_place config_other_line(const struct config_reader *reader,
				      unsigned int line);

/* Records the first failure, with the file and the line. Returns false. */
bool config_fail(struct config_reader *reader, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* These work in place, and return where the text now starts. */
char *config_trim(char *text);
char *config_unquote(char *text);
char *config_lower(char *text);

/* Is it one or more letters, digits, dots, hyphens and underscores? */
bool config_is_name(const char *text);

/* @next if it is like @typed, and more so than @best, which may be NULL. */
const char *config_nearer(const char *typed, const char *best,
			  const char *next);

#endif

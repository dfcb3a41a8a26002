/* SPDX-License-Identifier: GPL-2.0 */
/* The file's syntax: sections, keys, comments and quotes, but no meanings. */
#ifndef TPOT_CONFIG_READER_H
#define TPOT_CONFIG_READER_H

#include "base/util.h"

#define CONFIG_MAX_FILE (16 << 20)
#define CONFIG_MAX_LINE (512 << 10)

struct config_reader {
	const char *path;
	char *error; /* CONFIG_ERROR_MAX bytes; empty until something fails */
	unsigned int line; /* of the item being handled; 0 for none */

	/* These may change their strings, and fail through config_fail(). */
	bool (*on_section)(struct config_reader *reader, char *header);
	bool (*on_key)(struct config_reader *reader, char *key, char *value);
};

bool config_read(struct config_reader *reader, const char *text, size_t len);

/* Records the first failure, with the file and the line. Returns false. */
bool config_fail(struct config_reader *reader, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* These work in place, and return where the text now starts. */
char *config_trim(char *text);
char *config_unquote(char *text);
char *config_lower(char *text);

/* Is it one or more letters, digits, dots, hyphens and underscores? */
bool config_is_name(const char *text);

/* Whichever of @best, which may be NULL, and @next is more like @typed. */
const char *config_nearer(const char *typed, const char *best,
			  const char *next);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reading a file of settings, and finding those that it includes. */
#ifndef TPOT_CONFIG_FILES_H
#define TPOT_CONFIG_FILES_H

#include <sys/stat.h>

#include "base/buf.h"
#include "config/config.h"
#include "config/reader.h"

#define CONFIG_FILES_MAX 1024

struct config_file {
	char *path;
	unsigned int named_on; /* the line of its 'include', or 0 */
};

/* All zeroes is a list with none. */
struct config_files {
	struct config_file *waiting; /* the next to be read is the last */
	size_t waiting_count;
	struct stat *taken;
	size_t taken_count;
	size_t bytes;
};

void config_files_add(struct config_files *files, const char *path,
		      unsigned int named_on);

/*
 * Puts the files that @patterns match before any that are waiting. They are
 * relative to @reader's file, and were given on its line.
 */
bool config_files_include(struct config_files *files,
			  struct config_reader *reader,
			  const struct config_strings *patterns);

/* The same for one pattern, which the setting @key gave. */
bool config_files_match(struct config_files *files,
			struct config_reader *reader, const char *key,
			const char *pattern);

/* Reads the next one that is waiting through @reader. */
bool config_files_read(struct config_files *files,
		       struct config_reader *reader);

void config_files_free(struct config_files *files);

/* Adds the folder of @file, with its slash; nothing if it names none. */
void config_put_folder(struct buf *out, const char *file, bool is_for_glob);

/* Stops soon after @limit. Returns why it can't be read, or NULL. */
const char *config_read_regular(const char *path, struct buf *text,
				size_t limit);

#endif

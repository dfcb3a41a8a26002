// SPDX-License-Identifier: GPL-2.0-or-later
#include "config/files.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <unistd.h>

#include "base/alloc.h"

void config_files_add(struct config_files *files, const char *path,
		      unsigned int named_on)
{
	files->waiting =
		must_have(reallocarray(files->waiting, files->waiting_count + 1,
				       sizeof(*files->waiting)));
	files->waiting[files->waiting_count++] =
		(struct config_file){ must_have(strdup(path)), named_on };
}

/* A folder that is not there has no files. One that can't be read may have some. */
static int is_fatal(UNUSED const char *folder, int error)
{
	return error != ENOENT && error != ENOTDIR;
}

/* The folder of @file is no pattern, whatever its name. */
void config_put_folder(struct buf *out, const char *file, bool is_for_glob)
{
	const char *slash = strrchr(file, '/');

	for (; slash && file <= slash; file++) {
		if (is_for_glob && strchr("*?[\\", *file))
			buf_add_char(out, '\\');
		buf_add_char(out, *file);
	}
}

bool config_files_match(struct config_files *files,
			struct config_reader *reader, const char *key,
			const char *pattern)
{
	bool is_glob = strpbrk(pattern, "*?[");
	glob_t found = {};
	DEFINE_BUF(path);
	int error = 0;

	if (pattern[0] != '/')
		config_put_folder(&path, reader->path, is_glob);
	buf_printf(&path, "%s%c", pattern, 0);
	if (is_glob)
		error = glob(buf_str(&path).p, 0, is_fatal, &found);
	else
		config_files_add(files, buf_str(&path).p, reader->line);
	for (size_t i = found.gl_pathc; !error && i--;)
		config_files_add(files, found.gl_pathv[i], reader->line);
	globfree(&found);
	if (error && error != GLOB_NOMATCH)
		return config_fail(reader,
				   "%s: can't list the folder of '%.300s'", key,
				   pattern);
	return files->taken_count + files->waiting_count <= CONFIG_FILES_MAX ||
	       config_fail(reader, "%s: that makes more than %d files", key,
			   CONFIG_FILES_MAX);
}

bool config_files_include(struct config_files *files,
			  struct config_reader *reader,
			  const struct config_strings *patterns)
{
	for (size_t i = patterns->count; i--;)
		if (!config_files_match(files, reader, "include",
					patterns->items[i]))
			return false;
	return true;
}

/* NULL, or why it is not to be read. */
static const char *admit(struct config_files *files, int fd, bool is_included)
{
	struct stat info;

	if (fd < 0 || fstat(fd, &info))
		return strerror(errno);
	if (is_included && !S_ISREG(info.st_mode))
		return "it is not a regular file";
	for (size_t i = 0; i < files->taken_count; i++)
		if (files->taken[i].st_dev == info.st_dev &&
		    files->taken[i].st_ino == info.st_ino)
			return "it has been read already";
	files->taken = must_have(reallocarray(
		files->taken, files->taken_count + 1, sizeof(info)));
	files->taken[files->taken_count++] = info;
	return NULL;
}

/* It stops soon after @limit. */
static const char *read_all(int fd, struct buf *text, size_t limit)
{
	while (buf_len(text) <= limit) {
		ssize_t got = read(fd, buf_reserve(text, BUF_LARGE), BUF_LARGE);

		if (got <= 0)
			return got ? strerror(errno) : NULL;
		text->end += got;
	}
	return NULL;
}

const char *config_read_regular(const char *path, struct buf *text,
				size_t limit)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct config_files files = {};
	const char *why = admit(&files, fd, true) ?: read_all(fd, text, limit);

	if (fd >= 0)
		close(fd);
	config_files_free(&files);
	return why;
}

static bool read_file(struct config_files *files, struct config_reader *reader,
		      struct config_file file)
{
	/* A reload must not wait for whoever might write to a pipe. */
	int fd = open(file.path,
		      O_RDONLY | O_CLOEXEC | (file.named_on ? O_NONBLOCK : 0));
	const char *why = admit(files, fd, file.named_on);
	DEFINE_BUF(text);

	if (!why)
		why = read_all(fd, &text, CONFIG_MAX_FILE - files->bytes);
	if (fd >= 0)
		close(fd);
	files->bytes += buf_len(&text);
	reader->line = file.named_on;
	if (why && !file.named_on)
		return config_fail(reader, "can't read it: %s", why);
	if (why)
		return config_fail(reader, "include: can't read %.400s: %s",
				   file.path, why);
	if (file.named_on && files->bytes > CONFIG_MAX_FILE)
		return config_fail(
			reader,
			"include: with %.400s the files are larger than %d MiB",
			file.path, CONFIG_MAX_FILE >> 20);
	return config_read_next(reader, file.path, buf_str(&text));
}

bool config_files_read(struct config_files *files, struct config_reader *reader)
{
	struct config_file file = files->waiting[--files->waiting_count];
	bool is_sound = read_file(files, reader, file);

	free(file.path);
	return is_sound;
}

void config_files_free(struct config_files *files)
{
	for (size_t i = 0; i < files->waiting_count; i++)
		free(files->waiting[i].path);
	free(files->waiting);
	free(files->taken);
}

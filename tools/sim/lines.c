// SPDX-License-Identifier: GPL-2.0-or-later
#include "lines.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>
#include <zlib.h>

#include "common/text.h"
#include "progress.h"

#define CHUNK MIB

struct splitter {
	const char *path;
	line_fn *take;
	void *arg;
	uint64_t number;
	bool is_skipping; /* the rest of a line that was too long */
	bool follows_cr;
};

static const char *unreadable_kind(struct str start)
{
	static const struct {
		const char *magic;
		const char *kind;
	} kinds[] = {
		{ "\x28\xb5\x2f\xfd", "zstd; pipe it through zstdcat" },
		{ "\3757zXZ", "xz; pipe it through xzcat" },
		{ "BZh", "bzip2; pipe it through bzcat" },
		{ "PK\3\4", "a zip file; pipe it through funzip" },
		{ "\xff\xfe",
		  "UTF-16; pipe it through iconv -f utf-16 -t utf-8" },
		{ "\xfe\xff",
		  "UTF-16; pipe it through iconv -f utf-16 -t utf-8" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		if (str_starts(start, str_from(kinds[i].magic)))
			return kinds[i].kind;
	return NULL;
}

static bool give(struct splitter *splitter, struct str line)
{
	/* Files that were joined may each have had a byte order mark. */
	if (str_starts(line, STR("\xef\xbb\xbf")))
		line = str_skip(line, 3);
	return splitter->take(splitter->arg, line, splitter->path,
			      ++splitter->number);
}

/* Takes the whole lines off @text, which is followed by a '\n'. */
static bool split(struct splitter *splitter, struct str *text)
{
	while (text->len) {
		bool is_half_of_crlf = splitter->follows_cr &&
				       text->p[0] == '\n';
		size_t len = strcspn(text->p, "\r\n");

		while (!text->p[len])
			len += 1 + strcspn(text->p + len + 1, "\r\n");
		if (len == text->len)
			break;
		if (!splitter->is_skipping && !is_half_of_crlf &&
		    !give(splitter, str_make(text->p, len)))
			return false;
		splitter->is_skipping = false;
		splitter->follows_cr = text->p[len] == '\r';
		*text = str_skip(*text, len + 1);
	}
	if (text->len <= LINE_LENGTH_MAX)
		return true;
	if (!splitter->is_skipping && !give(splitter, *text))
		return false;
	splitter->is_skipping = true;
	splitter->follows_cr = false;
	text->len = 0;
	return true;
}

static bool read_all(struct splitter *splitter, gzFile file, char *bytes)
{
	struct str text = str_make(bytes, 0);
	int got, error;

	while ((got = gzread(file, bytes + text.len, CHUNK)) > 0) {
		const char *kind;

		text = str_make(bytes, text.len + got);
		memcpy(bytes + text.len, "\n", 2);
		kind = splitter->number ? NULL : unreadable_kind(text);
		if (kind)
			return text_fail(false, "%s is %s", splitter->path,
					 kind);
		if (!split(splitter, &text))
			return false;
		memmove(bytes, text.p, text.len);
		progress_show("read %llu lines",
			      (unsigned long long)splitter->number);
	}
	progress_clear();
	gzerror(file, &error);
	if (error)
		return text_fail(
			false, "%s: %s", splitter->path,
			error == Z_ERRNO ?
				strerror(errno) :
				"the gzip data is damaged or cut short");
	return !text.len || splitter->is_skipping ||
	       give(splitter, str_make(bytes, text.len));
}

bool lines_read(const char *path, line_fn *take, void *arg)
{
	struct splitter splitter = { path, take, .arg = arg };
	gzFile file = strcmp(path, "-") != 0 ? gzopen(path, "rb") :
					       gzdopen(dup(STDIN_FILENO), "rb");
	char *bytes;
	bool is_read;

	if (!file)
		return text_fail(false, "%s: %s", path, strerror(errno));
	bytes = must(malloc(CHUNK + LINE_LENGTH_MAX + 2));
	is_read = read_all(&splitter, file, bytes);
	free(bytes);
	gzclose(file);
	return is_read;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "urls.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>

#include "base/redact.h"
#include "http/head.h"
#include "http/url.h"

#include "../common/text.h"

#define URLS_MAX 10000000
#define LINE_MAX_LEN (HTTP_TARGET_MAX + 2)

static const char *fault_of(struct str text)
{
	struct http_url url;

	for (size_t i = 0; i < text.len; i++)
		if (text.p[i] <= ' ' || text.p[i] > '~')
			return "percent-encode the spaces, and whatever else is not printable ASCII";
	if (text.len > HTTP_TARGET_MAX)
		return "shorten the URL to 16 KiB";
	return http_url_parse(text, &url) ?
		       NULL :
		       "write a URL as http://host/path or https://host/path";
}

static const char *add(struct urls *urls, struct str text)
{
	const char *fault = fault_of(text);

	if (fault)
		return fault;
	if (urls->count == URLS_MAX)
		return "give at most ten million URLs at a time";
	/* Doubles as the count reaches each power of two. */
	if (!(urls->count & (urls->count - 1)))
		urls->items = must(reallocarray(
			urls->items, 2 * urls->count + 1, sizeof(char *)));
	urls->items[urls->count++] = must(strndup(text.p, text.len));
	return NULL;
}

/* The start of @text, without any password. It lasts until the next call. */
static const char *quote(struct str text)
{
	static char start[120 + 1];
	struct buf room = {};

	text = redact(text, &room);
	snprintf(start, sizeof(start), "%.*s", (int)MIN(text.len, INT_MAX),
		 text.p);
	buf_free(&room);
	return start;
}

/* Takes CR, LF and CRLF alike. Returns false at the end. */
static bool read_line(FILE *file, struct buf *line)
{
	int c;

	buf_consume(line, buf_len(line));
	while (buf_len(line) <= LINE_MAX_LEN && (c = getc(file)) != EOF) {
		int next = c == '\r' ? getc(file) : '\n';

		if (next != '\n')
			ungetc(next, file);
		if (c == '\r' || c == '\n')
			return true;
		buf_add_char(line, (char)c);
	}
	return buf_len(line);
}

static bool read_file(struct urls *urls, FILE *file, const char *name)
{
	const char *fault = NULL;
	struct buf line = {};

	for (size_t number = 1; !fault && read_line(file, &line); number++) {
		struct str text = buf_str(&line);

		if (str_starts(text, STR("\xef\xbb\xbf")))
			text = str_skip(text, 3);
		text = str_trim(text);
		if (str_starts(text, STR("\xff\xfe")) ||
		    str_starts(text, STR("\xfe\xff")))
			fault = "this is UTF-16; save the file as UTF-8";
		else if (buf_len(&line) > LINE_MAX_LEN)
			fault = "shorten the line to 16 KiB";
		else if (text.len && text.p[0] != '#')
			fault = add(urls, text);
		if (fault)
			text_fail(EXIT_USAGE, "%s:%zu: '%s': %s", name, number,
				  quote(text), fault);
	}
	if (!fault && ferror(file))
		text_fail(
			EXIT_USAGE,
			"can't read %s: %s; give a file with a URL on each line",
			name, strerror(errno));
	buf_free(&line);
	return !fault && !ferror(file);
}

static bool read_word(struct urls *urls, const char *word)
{
	const char *fault;
	bool is_read;
	FILE *file;

	if (!strcmp(word, "-"))
		return read_file(urls, stdin, "standard input");
	if (strstr(word, "://")) {
		fault = add(urls, str_from(word));
		return !fault || !text_fail(EXIT_USAGE, "'%s': %s",
					    quote(str_from(word)), fault);
	}
	file = fopen(word, "re");
	if (!file)
		return !text_fail(
			EXIT_USAGE,
			"can't open %s: %s; give http:// or https:// URLs, or files that list them",
			quote(str_from(word)), strerror(errno));
	is_read = read_file(urls, file, word);
	fclose(file);
	return is_read;
}

bool urls_read(struct urls *urls, char *const *words)
{
	*urls = (struct urls){};
	for (; *words; words++)
		if (!read_word(urls, *words))
			return false;
	return true;
}

void urls_free(struct urls *urls)
{
	for (size_t i = 0; i < urls->count; i++)
		free(urls->items[i]);
	free(urls->items);
}

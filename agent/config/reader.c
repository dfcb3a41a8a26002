// SPDX-License-Identifier: GPL-2.0-or-later
#include <ctype.h>
#include <stdarg.h>
#include <string.h>

#include "base/alloc.h"
#include "config/config.h"
#include "config/reader.h"

struct lines {
	struct config_reader *reader;
	const char *next;
	const char *end;
	unsigned int number; /* of the last line taken */
};

/* The second kind is U+0080 to U+009F, which terminals also obey. */
static void hide_controls(unsigned char *c)
{
	for (; *c; c++) {
		if (*c < ' ' || *c == 0x7f)
			*c = '?';
		else if (c[0] == 0xc2 && c[1] >= 0x80 && c[1] < 0xa0)
			memset(c, '?', 2);
	}
}

static struct config_text text_with(const struct config_reader *reader,
				    unsigned int line)
{
	size_t i = reader->text_count;

	if (!i)
		return (struct config_text){ (char *)reader->path, 0 };
	while (--i && reader->texts[i].lines_before >= line)
		;
	return reader->texts[i];
}

struct config_place config_place(const struct config_reader *reader,
				 unsigned int line)
{
	struct config_text text = text_with(reader, line);
	struct config_place place;

	snprintf(place.text, sizeof(place.text), line ? "%.400s:%u" : "%.400s",
		 text.path, line - text.lines_before);
	return place;
}

struct config_place config_other_line(const struct config_reader *reader,
				      unsigned int line)
{
	struct config_text text = text_with(reader, line);
	bool is_here = text.path == text_with(reader, reader->line).path;
	struct config_place place;

	snprintf(place.text, sizeof(place.text), "line %u%s%.400s",
		 line - text.lines_before, is_here ? "" : " of ",
		 is_here ? "" : text.path);
	return place;
}

bool config_fail(struct config_reader *reader, const char *format, ...)
{
	char *error = reader->error;
	va_list args;
	int len;

	if (error[0])
		return false;
	len = sprintf(error, "%s: ", config_place(reader, reader->line).text);
	va_start(args, format);
	vsnprintf(error + len, CONFIG_ERROR_MAX - len, format, args);
	va_end(args);

	hide_controls((unsigned char *)error);
	return false;
}

static bool is_quote(char c)
{
	return c == '"' || c == '\'';
}

char *config_trim(char *text)
{
	size_t len = strlen(text);

	while (len && ascii_is_blank(text[len - 1]))
		text[--len] = '\0';
	return text + strspn(text, " \t");
}

char *config_unquote(char *text)
{
	char *close;

	text = config_trim(text);
	close = is_quote(text[0]) ? strchr(text + 1, text[0]) : NULL;
	if (!close || close[1])
		return text;
	*close = '\0';
	return text + 1;
}

char *config_lower(char *text)
{
	for (char *c = text; *c; c++)
		*c = ascii_lower(*c);
	return text;
}

bool config_is_name(const char *text)
{
	for (const char *c = text; *c; c++)
		if (!isalnum((unsigned char)*c) && !strchr(".-_", *c))
			return false;
	return *text;
}

/* Levenshtein's distance, except that a name inside the other is close. */
static size_t distance(const char *typed, const char *valid)
{
	size_t len = strlen(valid);
	size_t row[32];

	if (strlen(typed) >= 3 &&
	    (strstr(valid, typed) || strstr(typed, valid)))
		return 1;
	len = MIN(len, sizeof(row) / sizeof(*row) - 1);
	for (size_t j = 0; j <= len; j++)
		row[j] = j;
	for (; *typed; typed++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= len; j++) {
			size_t changed = diagonal + (*typed != valid[j - 1]);

			diagonal = row[j];
			row[j] = MIN(changed, MIN(row[j], row[j - 1]) + 1);
		}
	}
	return row[len];
}

const char *config_nearer(const char *typed, const char *best, const char *next)
{
	size_t far = best ? distance(typed, best) :
			    MAX(strlen(next) / 3, 1 + (strlen(next) > 3)) + 1;

	return distance(typed, next) < far ? next : best;
}

/* Word processors and web pages put these in, and they look like ASCII. */
static bool check_lookalikes(struct config_reader *reader, const char *line)
{
	static const char *const quotes[] = { "\u2018", "\u2019", "\u201c",
					      "\u201d" };

	if (strstr(line, "\u00a0"))
		return config_fail(reader,
				   "a no-break space; use a plain space");
	for (size_t i = 0; i < ARRAY_SIZE(quotes); i++)
		if (strstr(line, quotes[i]))
			return config_fail(reader,
					   "a curly quote; use a straight one");
	return true;
}

/* Cuts off the comment. A quote opens only where a word could start. */
static bool strip_comment(struct config_reader *reader, char *line)
{
	char quote = 0, glued = 0;

	for (char *c = line; *c; c++) {
		char before = c == line ? ' ' : c[-1];

		if (quote) {
			if (*c == quote)
				quote = 0;
		} else if (is_quote(*c) && strchr(" \t=:,", before)) {
			quote = *c;
		} else if (*c == ';' || *c == '#') {
			if (!strchr(" \t]\"',", before))
				glued = *c;
			*c = '\0';
			break;
		}
	}
	if (!check_lookalikes(reader, line))
		return false;
	if (quote)
		return config_fail(reader, "the quote %c is not closed", quote);
	if (glued)
		return config_fail(
			reader,
			"'%c' inside a word; put a space before a comment, or quotes around a value",
			glued);
	return true;
}

/* Copies the next line to @out without its comment and outer blanks. */
static bool take_line(struct lines *lines, char *out, size_t room)
{
	struct config_reader *reader = lines->reader;
	const char *c = lines->next;
	size_t len = 0;
	char *text;

	reader->line = ++lines->number;
	for (; c < lines->end && *c != '\n' && *c != '\r'; c++) {
		if (iscntrl((unsigned char)*c) && *c != '\t')
			return config_fail(reader, "control character 0x%02x",
					   *c);
		if (len + 1 >= room)
			return config_fail(reader,
					   "a setting is longer than %d KiB",
					   CONFIG_MAX_LINE >> 10);
		out[len++] = *c;
	}
	out[len] = '\0';
	if (lines->end - c >= 2 && c[0] == '\r' && c[1] == '\n')
		c++;
	lines->next = c < lines->end ? c + 1 : c;

	if (!strip_comment(reader, out))
		return false;
	text = config_trim(out);
	memmove(out, text, strlen(text) + 1);
	return true;
}

static bool is_header(const char *line)
{
	return line[0] == '[' && line[strlen(line) - 1] == ']';
}

/* A list goes on after a line that ends in a comma, up to the next setting. */
static bool take_rest_of_list(struct lines *lines, char *line, size_t room)
{
	unsigned int first = lines->number;
	size_t len = strlen(line);

	while (line[len - 1] == ',' && lines->next < lines->end) {
		struct lines before = *lines;
		char *more = line + len;

		if (!take_line(lines, more, room - len))
			return false;
		if (is_header(more) || strchr(more, '=')) {
			*lines = before;
			*more = '\0';
			break;
		}
		len += strlen(more);
	}
	lines->reader->line = first;
	return true;
}

static bool take_header(struct config_reader *reader, char *line)
{
	char *close = strchr(line, ']');

	if (!close)
		return config_fail(reader, "a section's name must end in ']'");
	if (!is_header(line))
		return config_fail(reader, "text after the section's ']'");
	line[strlen(line) - 1] = '\0';
	return reader->on_section(reader, config_trim(line + 1));
}

static bool take_setting(struct config_reader *reader, char *line)
{
	char *value = line, *key = strsep(&value, "=:");

	if (!value && strchr(key, '.') &&
	    config_is_name(key + strspn(key, "*")))
		return config_fail(
			reader,
			"a host alone; put commas between hosts, or give their file's name as the value");
	if (!value)
		return config_fail(reader,
				   "expected 'key = value' or '[section]'");
	return reader->on_key(reader, key, value);
}

bool config_read(struct config_reader *reader, const char *text, size_t len)
{
	struct lines lines = { reader, text, text + len, reader->line_count };
	char *line;

	if (len > CONFIG_MAX_FILE)
		return config_fail(reader, "the file is larger than %d MiB",
				   CONFIG_MAX_FILE >> 20);
	if (len >= 2 &&
	    (!memcmp(text, "\xff\xfe", 2) || !memcmp(text, "\xfe\xff", 2))) {
		reader->line = lines.number + 1;
		return config_fail(reader,
				   "the file is in UTF-16; save it as UTF-8");
	}
	if (len >= 3 && !memcmp(text, "\xef\xbb\xbf", 3))
		lines.next += 3;

	line = must_alloc(CONFIG_MAX_LINE);
	while (!reader->error[0] && lines.next < lines.end &&
	       take_line(&lines, line, CONFIG_MAX_LINE)) {
		if (line[0] == '[')
			take_header(reader, line);
		else if (line[0] &&
			 take_rest_of_list(&lines, line, CONFIG_MAX_LINE))
			take_setting(reader, line);
	}
	free(line);
	reader->line_count = lines.number;
	return !reader->error[0];
}

bool config_read_next(struct config_reader *reader, const char *path,
		      struct str text)
{
	char *copy = must_have(strdup(path));

	reader->texts = must_have(reallocarray(
		reader->texts, reader->text_count + 1, sizeof(*reader->texts)));
	reader->texts[reader->text_count++] =
		(struct config_text){ copy, reader->line_count };
	reader->path = copy;
	return config_read(reader, text.p, text.len);
}

void config_reader_free(struct config_reader *reader)
{
	for (size_t i = 0; i < reader->text_count; i++)
		free(reader->texts[i].path);
	free(reader->texts);
}

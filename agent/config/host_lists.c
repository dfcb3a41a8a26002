// SPDX-License-Identifier: GPL-2.0-or-later
#include "config/host_lists.h"

#include "base/alloc.h"
#include "base/redact.h"
#include "config/files.h"

#define LIST_FILE_MAX MIB

struct expansion {
	struct config_reader *reader;
	const struct config_key *key;
	struct buf *out;
};

/* Returns the mode of @name, as seen from the file that is being read; or 0. */
static mode_t mode_of(const struct config_reader *reader, struct str name)
{
	DEFINE_BUF(path);
	struct stat info;

	config_put_folder(&path, reader->path, false);
	buf_printf(&path, "%.*s%c", (int)name.len, name.p, 0);
	/* A file of settings may well be named after its host. */
	if (!strcmp(buf_str(&path).p, reader->path))
		return 0;
	return stat(buf_str(&path).p, &info) ? 0 : info.st_mode;
}

/* "hosts.list" and "lists/" would pass for a host and a pattern. */
static bool is_ambiguous(const struct config_reader *reader, const char *item)
{
	mode_t mode = mode_of(reader, str_from(item));

	return S_ISREG(mode) ||
	       (S_ISDIR(mode) && strchr(item, '/') && !strchr(item, '.'));
}

/* "lists/a.txt" is a file, and "example.org/robots.txt" is a pattern. */
static bool names_file(const struct config_reader *reader, const char *item)
{
	struct str rest = str_from(item), first = str_cut(&rest, '/');
	const char *suffix = strrchr(item, '.');

	if (item[0] == '/' || !strncmp(item, "./", 2) ||
	    !strncmp(item, "../", 3))
		return true;
	if (!suffix || strcasecmp(suffix, ".txt") != 0 ||
	    (rest.len && strcspn(item, "*:[") < first.len))
		return false;
	if (!rest.len || (!strpbrk(item, "*") && !str_has(first, STR(".")) &&
			  !str_same(first, STR("localhost"))))
		return true;
	return S_ISDIR(mode_of(reader, first));
}

static void add_item(struct buf *out, struct str item)
{
	if (buf_len(out))
		buf_add_char(out, ',');
	buf_add(out, item);
}

/* Returns why the key would refuse @line, or NULL. */
static const char *fault_of(const struct config_key *key, struct str line,
			    struct config_value *value)
{
	char *text = must_have(strndup(line.p, line.len));
	struct config_strings parsed = {};
	bool is_sound;

	*value = (struct config_value){ .key = key, .text = text };
	is_sound = strcspn(text, " \t,") == line.len ?
			   value_parse(key->type, value, &parsed) :
			   config_refuse(value, "put one host on each line");
	value_release(key->type, &parsed);
	free(text);
	return is_sound ? NULL : value->why;
}

static bool add_lines(const struct expansion *x, const char *path,
		      struct str text)
{
	char end = str_has(text, STR("\n")) ? '\n' : '\r';
	struct config_value value;
	DEFINE_BUF(room);

	str_take(&text, STR("\xef\xbb\xbf"));
	if (str_starts(text, STR("\xff\xfe")) ||
	    str_starts(text, STR("\xfe\xff")))
		return config_fail(x->reader,
				   "%s: %.300s is in UTF-16; save it as UTF-8",
				   x->key->name, path);
	for (unsigned int number = 1; text.len; number++) {
		struct str line = str_cut(&text, end);
		const char *fault;

		line = str_cut(&line, '\r');
		line = str_trim(str_cut(&line, '#'));
		if (!line.len)
			continue;
		fault = fault_of(x->key, line, &value);
		if (fault) {
			line = redact(line, &room);
			return config_fail(x->reader,
					   "%s: %.300s:%u: '%.*s': %s",
					   x->key->name, path, number,
					   (int)MIN(line.len, 80), line.p,
					   fault);
		}
		add_item(x->out, line);
	}
	return true;
}

static bool add_file(const struct expansion *x, const char *path)
{
	DEFINE_BUF(text);
	const char *why = config_read_regular(path, &text, LIST_FILE_MAX);

	if (!why && buf_len(&text) > LIST_FILE_MAX)
		why = "it is larger than 1 MiB";
	if (!why)
		return add_lines(x, path, buf_str(&text));
	return config_fail(
		x->reader,
		"%s: can't read the list of hosts %.300s: %s; if a URL is meant, start it with http://",
		x->key->name, path, why);
}

static bool add_files(const struct expansion *x, char *pattern)
{
	struct config_files files = {};
	bool is_sound =
		config_files_match(&files, x->reader, x->key->name, pattern) &&
		(files.waiting_count ||
		 config_fail(
			 x->reader,
			 "%s: no file matches '%.300s'; if a URL is meant, start it with its host",
			 x->key->name, pattern));

	for (size_t i = files.waiting_count; is_sound && i--;)
		is_sound = add_file(x, files.waiting[i].path);
	config_files_free(&files);
	return is_sound;
}

bool host_lists_expand(struct config_reader *reader,
		       const struct config_key *key, struct str list,
		       struct buf *out)
{
	const struct expansion x = { reader, key, out };
	bool is_sound = true;

	while (is_sound && list.len) {
		struct str item = str_cut(&list, ',');
		char *copy = must_have(strndup(item.p, item.len));
		char *name = config_unquote(copy);

		if (names_file(reader, name))
			is_sound = add_files(&x, name);
		else if (key->type == &config_type_patterns &&
			 is_ambiguous(reader, name))
			is_sound = config_fail(
				reader,
				"%s: '%.300s' is also the name of a file or folder; start it with ./ to read files of hosts, or with http:// if a URL is meant",
				key->name, name);
		else
			add_item(out, item.len ? item : STR(" "));
		free(copy);
	}
	if (is_sound && !buf_len(out))
		return config_fail(reader, "%s: the file lists no host",
				   key->name);
	buf_add_char(out, '\0');
	return is_sound;
}

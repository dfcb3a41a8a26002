// SPDX-License-Identifier: GPL-2.0
#include "base/redact.h"

/* The length of @text up to the first of @marks. */
static size_t span(struct str text, const char *marks)
{
	size_t len = 0;

	while (len < text.len && !ascii_is_in(text.p[len], marks))
		len++;
	return len;
}

static size_t up_to_last_at(struct str text)
{
	const char *at = memrchr(text.p, '@', text.len);

	return at ? at - text.p : 0;
}

/* A name can be a token, so it goes too. @rest is what follows a "//". */
static size_t userinfo_length(struct str rest)
{
	struct str port = str_make(rest.p, span(rest, "/?# "));
	size_t len = up_to_last_at(port);
	uint64_t number;

	if (len || str_starts(port, STR("[")))
		return len;
	str_cut(&port, ':');
	/* What is no port is a password that should have been escaped. */
	return port.len && !str_to_number(port, &number) ? up_to_last_at(rest) :
							   0;
}

/* For a word such as CONNECT's target. */
static size_t bare_userinfo_length(struct str rest)
{
	struct str word = str_make(rest.p, span(rest, " "));
	size_t len = up_to_last_at(word), name = span(word, ":/");

	if (name >= len || word.p[name] != ':' ||
	    str_starts(str_skip(word, name), STR("://")))
		return 0;
	return len;
}

struct str redact(struct str text, struct buf *room)
{
	size_t end = text.len ? up_to_last_at(text) : 0, copied = 0;

	if (!end)
		return text;
	buf_consume(room, buf_len(room));
	for (size_t i = 0; i < end; i++) {
		struct str rest = str_make(text.p + i, end + 1 - i);
		size_t len = 0;

		if (i >= 2 && text.p[i - 2] == '/' && text.p[i - 1] == '/' &&
		    (i == 2 || ascii_is_in(text.p[i - 3], ": =")))
			len = userinfo_length(rest);
		else if (!i || text.p[i - 1] == ' ')
			len = bare_userinfo_length(rest);
		if (!len)
			continue;
		buf_add(room, str_make(text.p + copied, i - copied));
		buf_add(room, STR("***"));
		i += len;
		copied = i;
	}
	buf_add(room, str_skip(text, copied));
	return buf_str(room);
}

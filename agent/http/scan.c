// SPDX-License-Identifier: GPL-2.0
/* Looks at a head before it is parsed. */

#include "http/head.h"

size_t http_token_length(struct str s)
{
	size_t len = 0;

	while (len < s.len && http_is_token_char(s.p[len]))
		len++;
	return len;
}

size_t http_head_length(struct str data, uint32_t *scanned)
{
	const char *end = data.p + data.len;
	const char *at = data.p + *scanned;

	while ((at = memchr(at, '\n', end - at))) {
		size_t i = at++ - data.p;

		if ((i >= 1 && data.p[i - 1] == '\n') ||
		    (i >= 2 && data.p[i - 1] == '\r' &&
		     data.p[i - 2] == '\n')) {
			*scanned = 0;
			return i + 1;
		}
	}
	*scanned = data.len;
	return 0;
}

static void mend_field(struct buf *out, struct str line)
{
	size_t name_len = http_token_length(line);
	struct str rest = str_trim(str_skip(line, name_len));

	if (name_len && rest.len && rest.p[0] == ':') {
		buf_add(out, str_make(line.p, name_len));
		buf_add(out, rest);
	} else {
		buf_add(out, line);
	}
}

void http_head_mend(struct buf *out, struct str text)
{
	for (unsigned int n = 0; text.len; n++) {
		struct str line = str_cut(&text, '\n');

		if (line.len && line.p[line.len - 1] == '\r')
			line.len--;
		if (n >= 2 && line.len && ascii_is_blank(line.p[0])) {
			out->end -= 2;
			buf_add_char(out, ' ');
			buf_add(out, str_trim(line));
		} else if (n) {
			mend_field(out, line);
		} else {
			buf_add(out, line);
		}
		buf_add(out, STR("\r\n"));
	}
}

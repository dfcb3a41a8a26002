// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * There is only one parser, and it is strict. It is given a copy of the head
 * with the faults mended, or covered by bytes that it accepts.
 */

#include "http/sloppy.h"

#include "http/fields.h"

#define VERSION_LEN (sizeof("HTTP/1.1") - 1)

/* Some take a control byte for a blank, and would frame or route otherwise. */
static const uint64_t delicate_fields =
	FIELD(CONNECTION) | FIELD(CONTENT_LENGTH) | FIELD(HOST) |
	FIELD(TRANSFER_ENCODING) | FIELD(UPGRADE);

/* NUL and CR end a value for some, so those are never let through. */
static bool is_odd_byte(char c)
{
	return c == 0x7f ||
	       (c > 0 && c < ' ' && c != '\t' && c != '\r' && c != '\n');
}

/* Copies @text, whose version is at @version, with every byte in its place. */
static struct str cover(struct buf *out, struct str text, size_t version)
{
	bool is_in_fields = false;
	char *copy;

	buf_add(out, text);
	copy = out->data + out->start;
	if (version + VERSION_LEN <= text.len &&
	    ascii_is_in(copy[version + VERSION_LEN - 1], "23456789"))
		copy[version + VERSION_LEN - 1] = '1';
	for (size_t i = 0; i < text.len; i++) {
		is_in_fields |= copy[i] == '\n';
		/* That is fit for a value, and not for a name. */
		if (is_in_fields && is_odd_byte(copy[i]))
			copy[i] = '?';
	}
	return buf_str(out);
}

static void move(struct str *s, struct str from, struct str to)
{
	if (s->p)
		s->p = to.p + (s->p - from.p);
}

/* Has @head, which was parsed from a covered copy of @text, refer to @text. */
static enum http_error uncover(struct http_head *head, struct str text,
			       enum http_error error)
{
	struct str covered = head->text;

	move(&head->method_name, covered, text);
	move(&head->target, covered, text);
	move(&head->reason, covered, text);
	head->text = text;
	head->is_sloppy = true;
	for (unsigned int i = 0; !error && i < head->count; i++) {
		struct str value = http_value(head, i);

		if (BIT(head->fields[i].id) & delicate_fields &&
		    !str_starts(str_skip(covered, value.p - text.p), value))
			error = HTTP_MALFORMED;
	}
	return error;
}

enum http_error http_parse_sloppy_request(struct http_head *head,
					  struct str text)
{
	enum http_error error = http_parse_request(head, text);
	struct str rest = text, line;
	DEFINE_BUF(copy);

	if (error != HTTP_MALFORMED)
		return error;
	line = str_cut(&rest, '\r');
	if (line.len < VERSION_LEN)
		return error;
	error = http_parse_request(head,
				   cover(&copy, text, line.len - VERSION_LEN));
	return uncover(head, text, error);
}

/* Returns false unless each member of @value is the length in *@length. */
static bool read_lengths(struct str value, uint64_t *length)
{
	do {
		uint64_t number;

		if (!str_to_number(str_trim(str_cut(&value, ',')), &number) ||
		    (*length != UINT64_MAX && number != *length))
			return false;
		*length = number;
	} while (value.len);
	return true;
}

/* Lengths that differ are left as they are, for the parser to refuse. */
static void put_sound_lines(struct buf *out, struct str text)
{
	uint64_t length = UINT64_MAX;

	buf_add(out, str_cut(&text, '\n'));
	buf_add_char(out, '\n');
	while (text.len) {
		struct str line = str_cut(&text, '\n');
		struct str value = str_make(line.p, line.len - 1);
		struct str name = str_cut(&value, ':');

		if (name.len == line.len - 1 || !name.len ||
		    http_token_length(name) < name.len)
			continue;
		if (str_same(name, STR("content-length")) &&
		    read_lengths(value, &length))
			continue;
		buf_add(out, line);
		buf_add_char(out, '\n');
	}
	if (length != UINT64_MAX)
		http_put_number(out, STR("Content-Length"), length);
	buf_add(out, STR("\r\n"));
}

enum http_error http_parse_sloppy_response(struct http_head *head,
					   struct buf *copy, struct str text,
					   enum http_method method)
{
	DEFINE_BUF(scratch);
	enum http_error error;

	buf_free(copy);
	buf_add(copy, text);
	if (!http_parse_response(head, buf_str(copy), method))
		return HTTP_VALID;
	buf_free(copy);
	http_head_mend(&scratch, text);
	put_sound_lines(copy, buf_str(&scratch));
	buf_free(&scratch);
	error = http_parse_response(head, cover(&scratch, buf_str(copy), 0),
				    method);
	return uncover(head, buf_str(copy), error);
}

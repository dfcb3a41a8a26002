// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/body.h"

#include "http/fields.h"

#define SIZE_DIGITS_MAX 15

void http_body_init(struct http_body *body, const struct http_head *head)
{
	*body = (struct http_body){ .framing = head->framing };
	switch (head->framing) {
	case FRAMING_NONE:
		body->state = BODY_COMPLETE;
		break;
	case FRAMING_LENGTH:
		body->left = head->content_length;
		break;
	case FRAMING_CHUNKED:
		body->state = BODY_AT_CHUNK_SIZE;
		break;
	case FRAMING_CLOSE:
		body->left = UINT64_MAX;
		break;
	}
}

/* Is @line, which lacks its LF, printable text and then a CR? */
static bool is_clean_line(struct str line)
{
	if (!line.len || line.p[line.len - 1] != '\r')
		return false;
	for (size_t i = 0; i < line.len - 1; i++) {
		unsigned char c = line.p[i];

		if ((c < ' ' && c != '\t') || c == 0x7f)
			return false;
	}
	return true;
}

/* Call it on finding a fault. Returns whether to read on. */
static bool forgive(struct http_body *body)
{
	body->is_sloppy |= body->may_be_sloppy;
	return body->may_be_sloppy;
}

static bool parse_chunk_size(struct http_body *body, struct str line)
{
	uint64_t *size = &body->left;
	size_t len;

	if (!is_clean_line(line) && !forgive(body))
		return false;
	if (line.len && line.p[line.len - 1] == '\r')
		line.len--;
	if (line.len && ascii_is_blank(line.p[0]) && forgive(body))
		line = str_trim(line);
	if (str_starts(line, STR("0x")) && forgive(body))
		line = str_skip(line, 2);
	*size = 0;
	for (len = 0; len < line.len && ascii_hex(line.p[len]) >= 0; len++) {
		if (*size >> (4 * (SIZE_DIGITS_MAX - 1)))
			return false;
		*size = *size * 16 + ascii_hex(line.p[len]);
	}
	line = str_trim(str_skip(line, len));
	return len && (!line.len || line.p[0] == ';');
}

/* Each read_*() returns BODY_DATA to say that it has moved on. */
static enum http_body_step read_chunk_size(struct http_body *body,
					   struct buf *in)
{
	struct str data = buf_str(in);
	const char *end =
		memchr(data.p, '\n', MIN(data.len, HTTP_CHUNK_LINE_MAX));

	if (!end)
		return data.len < HTTP_CHUNK_LINE_MAX ? BODY_MORE :
							BODY_MALFORMED;
	if (!parse_chunk_size(body, str_make(data.p, end - data.p)))
		return BODY_MALFORMED;
	buf_consume(in, end - data.p + 1);
	body->state = body->left ? BODY_IN_DATA : BODY_AT_TRAILERS;
	return BODY_DATA;
}

static enum http_body_step read_chunk_end(struct http_body *body,
					  struct buf *in)
{
	if (str_starts(buf_str(in), STR("\n")) && forgive(body))
		buf_consume(in, 1);
	else if (str_starts(buf_str(in), STR("\r\n")))
		buf_consume(in, 2);
	else
		return buf_len(in) < 2 ? BODY_MORE : BODY_MALFORMED;
	body->state = BODY_AT_CHUNK_SIZE;
	return BODY_DATA;
}

static enum http_body_step read_trailers(struct http_body *body, struct buf *in,
					 struct str *out)
{
	struct str data = buf_str(in);
	struct str rest = str_make(data.p, MIN(data.len, HTTP_TRAILERS_MAX));

	while (memchr(rest.p, '\n', rest.len)) {
		struct str line = str_cut(&rest, '\n');
		size_t name_len = http_token_length(line);

		if (!is_clean_line(line) && !forgive(body))
			return BODY_MALFORMED;
		if (!line.len || str_equal(line, STR("\r"))) {
			if (!body->is_sloppy)
				*out = str_make(data.p, line.p - data.p);
			buf_consume(in, line.p - data.p + line.len + 1);
			body->state = BODY_COMPLETE;
			return BODY_END;
		}
		if ((!name_len || line.p[name_len] != ':') && !forgive(body))
			return BODY_MALFORMED;
	}
	return data.len < HTTP_TRAILERS_MAX ? BODY_MORE : BODY_MALFORMED;
}

static enum http_body_step read_data(struct http_body *body, struct buf *in,
				     struct str *out)
{
	if (!buf_len(in))
		return BODY_MORE;
	*out = str_make(buf_str(in).p, MIN(buf_len(in), body->left));
	buf_consume(in, out->len);
	body->left -= out->len;
	if (!body->left)
		body->state = body->framing == FRAMING_CHUNKED ?
				      BODY_AT_CHUNK_END :
				      BODY_COMPLETE;
	return BODY_DATA;
}

enum http_body_step http_body_next(struct http_body *body, struct buf *in,
				   struct str *out)
{
	enum http_body_step step = BODY_DATA;

	*out = STR("");
	while (step == BODY_DATA) {
		switch (body->state) {
		case BODY_IN_DATA:
			return read_data(body, in, out);
		case BODY_AT_CHUNK_SIZE:
			step = read_chunk_size(body, in);
			break;
		case BODY_AT_CHUNK_END:
			step = read_chunk_end(body, in);
			break;
		case BODY_AT_TRAILERS:
			return read_trailers(body, in, out);
		case BODY_COMPLETE:
			return BODY_END;
		}
	}
	return step;
}

bool http_body_take_end(struct http_body *body)
{
	if (body->framing == FRAMING_CLOSE ||
	    (body->state == BODY_AT_TRAILERS && forgive(body)))
		body->state = BODY_COMPLETE;
	return body->state == BODY_COMPLETE;
}

void http_put_chunk_size(struct buf *out, size_t len)
{
	buf_printf(out, "%zx\r\n", len);
}

void http_put_trailers(struct buf *out, struct str trailers)
{
	struct str barred =
		STR("connection content-length host trailer transfer-encoding");

	while (trailers.len) {
		struct str line = str_cut(&trailers, '\n');
		struct str name = str_make(line.p, http_token_length(line));

		if (!http_has_word(barred, name)) {
			buf_add(out, line);
			buf_add_char(out, '\n');
		}
	}
}

void http_put_last_chunk(struct buf *out, struct str trailers)
{
	buf_add(out, STR("0\r\n"));
	http_put_trailers(out, trailers);
	buf_add(out, STR("\r\n"));
}

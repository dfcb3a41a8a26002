// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/client.h"

#include "http/fields.h"
#include "http/sloppy.h"
#include "http/url.h"

#define INTERIMS_MAX 1000

void http_put_request(struct buf *out, struct str method, struct str target,
		      unsigned int minor, struct str host)
{
	buf_add(out, method);
	buf_add_char(out, ' ');
	buf_add(out, target);
	buf_add(out, minor ? STR(" HTTP/1.1\r\n") : STR(" HTTP/1.0\r\n"));
	http_put_field(out, STR("Host"), host);
}

void http_put_proxy_request(struct buf *out, struct str method, struct str url)
{
	http_put_request(out, method, url, 1, http_authority_of(url));
}

bool response_may_be_head(const struct response_reader *reader)
{
	struct str data = buf_str(&reader->in);

	return str_starts(data, str_make("HTTP/", MIN(data.len, 5)));
}

static enum response_event next_head(struct response_reader *reader,
				     struct http_head *head, struct str *text)
{
	*text = buf_str(&reader->in);
	text->len = http_head_length(*text, &reader->scanned);
	if (!text->len && buf_len(&reader->in) < HTTP_HEAD_MAX &&
	    response_may_be_head(reader))
		return RESPONSE_MORE;
	if (!text->len || text->len > HTTP_HEAD_MAX ||
	    http_parse_sloppy_response(head, &reader->text, *text,
				       reader->method) ||
	    (head->status == 101 && !reader->may_upgrade) ||
	    (head->status < 200 && ++reader->interims > INTERIMS_MAX))
		return RESPONSE_MALFORMED;
	reader->was_sloppy |= head->is_sloppy;
	buf_consume(&reader->in, text->len);
	if (head->status < 200 && head->status != 101)
		return RESPONSE_INTERIM;
	http_body_init(&reader->body, head);
	reader->body.may_be_sloppy = true;
	reader->is_in_body = true;
	return RESPONSE_HEAD;
}

enum response_event response_next(struct response_reader *reader,
				  struct http_head *head, struct str *data)
{
	if (!reader->is_in_body)
		return next_head(reader, head, data);
	switch (http_body_next(&reader->body, &reader->in, data)) {
	case BODY_DATA:
		return RESPONSE_DATA;
	case BODY_MORE:
		return RESPONSE_MORE;
	case BODY_END:
		reader->is_in_body = false;
		return RESPONSE_END;
	default:
		return RESPONSE_MALFORMED;
	}
}

void response_reader_reset(struct response_reader *reader)
{
	buf_free(&reader->in);
	reader->scanned = 0;
	reader->is_in_body = false;
	reader->was_sloppy = false;
}

void response_reader_free(struct response_reader *reader)
{
	buf_free(&reader->in);
	buf_free(&reader->text);
}

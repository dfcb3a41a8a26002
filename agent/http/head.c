// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * llhttp checks the grammar and splits the fields. What it lets through
 * differs between its versions, so line ends, framing, methods and targets are
 * judged here.
 */

#include <llhttp.h>

#include "http/fields.h"

#define NAME_SLOTS 128
#define COMPRESSIONS "gzip x-gzip deflate compress"

static_assert(FIELD_COUNT <= 64, "a set of known fields has only 64 bits");

static const uint64_t hop_fields =
	FIELD(CONNECTION) | FIELD(KEEP_ALIVE) | FIELD(PROXY_AUTHENTICATE) |
	FIELD(PROXY_AUTHENTICATION_INFO) | FIELD(PROXY_AUTHORIZATION) |
	FIELD(PROXY_CONNECTION) | FIELD(TE) | FIELD(TRANSFER_ENCODING) |
	FIELD(UPGRADE) | FIELD(TPOT_BODY_AGE) | FIELD(TPOT_CHECK) |
	FIELD(TPOT_MEMBER) | FIELD(TPOT_SHARE) | FIELD(TPOT_SLOPPY) |
	FIELD(TPOT_SPLICE) | FIELD(TPOT_DELTA);

#define NAME_TEXT(id, text) { text, sizeof(text) - 1 },
static const struct str names[FIELD_COUNT] = { {}, HTTP_NAMES(NAME_TEXT) };

static const char *const methods[METHOD_OTHER] = {
	[METHOD_GET] = "GET",	      [METHOD_HEAD] = "HEAD",
	[METHOD_OPTIONS] = "OPTIONS", [METHOD_TRACE] = "TRACE",
	[METHOD_PUT] = "PUT",	      [METHOD_DELETE] = "DELETE",
	[METHOD_POST] = "POST",	      [METHOD_PATCH] = "PATCH",
	[METHOD_CONNECT] = "CONNECT",
};

/* An open-addressed table of the known names. */
static uint8_t name_slots[NAME_SLOTS];

static uint8_t *slot_of(struct str name)
{
	size_t at = name.len * 9 + (size_t)ascii_lower(name.p[0]) * 5 +
		    (size_t)ascii_lower(name.p[name.len - 1]);

	while (name_slots[at % NAME_SLOTS] &&
	       !str_same(names[name_slots[at % NAME_SLOTS]], name))
		at++;
	return &name_slots[at % NAME_SLOTS];
}

static __attribute__((constructor)) void index_names(void)
{
	for (int id = FIELD_OTHER + 1; id < FIELD_COUNT; id++)
		*slot_of(names[id]) = id;
}

static enum http_method method_of(struct str name)
{
	enum http_method method = METHOD_GET;

	while (method < METHOD_OTHER &&
	       !str_equal(name, str_from(methods[method])))
		method++;
	return method;
}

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

enum http_sniff http_sniff(struct str data)
{
	size_t len = http_token_length(data);
	const char *end;

	if (len == data.len) {
		for (int method = 0; method < METHOD_OTHER; method++)
			if (str_starts(str_from(methods[method]), data))
				return SNIFF_UNSURE;
		return SNIFF_OTHER;
	}
	if (data.p[len] != ' ' ||
	    method_of(str_make(data.p, len)) == METHOD_OTHER)
		return SNIFF_OTHER;

	end = memchr(data.p, '\n', data.len);
	if (!end)
		return data.len < HTTP_TARGET_MAX ? SNIFF_UNSURE : SNIFF_OTHER;
	len = end - data.p;
	if (len > 10 && len < HTTP_TARGET_MAX &&
	    !memcmp(end - 10, " HTTP/1.", 8) && end[-1] == '\r')
		return SNIFF_HTTP;
	return SNIFF_OTHER;
}

static int on_reason(llhttp_t *parser, const char *at, size_t len)
{
	((struct http_head *)parser->data)->reason = str_make(at, len);
	return 0;
}

static int on_name(llhttp_t *parser, const char *at, size_t len)
{
	struct http_head *head = parser->data;
	struct http_field *field;

	if (!len || memchr(at, ' ', len))
		return -1;
	if (head->count == HTTP_FIELDS_MAX) {
		head->count++;
		return -1;
	}
	field = &head->fields[head->count++];
	*field = (struct http_field){
		.name = at - head->text.p,
		.name_len = len,
		.id = *slot_of(str_make(at, len)),
	};
	field->is_hop = BIT(field->id) & hop_fields;
	head->present |= BIT(field->id);
	return 0;
}

/* The name is not registered, so others may have a field that is called so. */
static void find_own_spread(struct http_head *head)
{
	head->present &= ~FIELD(SPREAD);
	for (unsigned int i = 0; i < head->count; i++) {
		if (head->fields[i].id != FIELD_SPREAD)
			continue;
		if (str_has(http_value(head, i), STR("epoch=")) ||
		    str_has(http_value(head, i), STR("nonce=")))
			head->present |= FIELD(SPREAD);
		else
			head->fields[i].id = FIELD_OTHER;
	}
}

static int on_value(llhttp_t *parser, const char *at, size_t len)
{
	struct http_head *head = parser->data;
	struct str value = str_trim(str_make(at, len));

	head->fields[head->count - 1].value = value.p - head->text.p;
	head->fields[head->count - 1].value_len = value.len;
	return 0;
}

static int on_end(UNUSED llhttp_t *parser)
{
	return HPE_PAUSED;
}

static const llhttp_settings_t callbacks = {
	.on_status = on_reason,
	.on_header_field = on_name,
	.on_header_value = on_value,
	.on_headers_complete = on_end,
};

/* Every line ends in CRLF, has no other CR, and is not folded. */
static bool has_plain_lines(struct str text)
{
	while (text.len) {
		struct str line = str_cut(&text, '\n');

		if (!line.len || ascii_is_blank(line.p[0]) ||
		    memchr(line.p, '\r', line.len) != line.p + line.len - 1)
			return false;
	}
	return true;
}

static bool has_control_chars(struct str s)
{
	for (size_t i = 0; i < s.len; i++)
		if ((unsigned char)s.p[i] < ' ' || s.p[i] == 0x7f)
			return true;
	return false;
}

static void read_connection(struct http_head *head)
{
	bool closes = false;
	struct str option;

	head->keep_alive = head->minor;
	http_for_each_member(option, head, FIELD_CONNECTION) {
		if (str_same(option, STR("close")))
			closes = true;
		else if (str_same(option, STR("keep-alive")))
			head->keep_alive = true;
		for (unsigned int i = 0; i < head->count; i++)
			if (str_same(http_name(head, i), option))
				head->fields[i].is_hop = true;
	}
	if (closes)
		head->keep_alive = false;
}

static enum http_error error_of(const struct http_head *head,
				llhttp_errno_t result)
{
	if (head->count > HTTP_FIELDS_MAX)
		return HTTP_TOO_MANY_FIELDS;
	if (result == HPE_UNEXPECTED_CONTENT_LENGTH ||
	    result == HPE_INVALID_CONTENT_LENGTH ||
	    result == HPE_INVALID_TRANSFER_ENCODING)
		return HTTP_AMBIGUOUS;
	return HTTP_MALFORMED;
}

/* Feeds @parser the head from @skip bytes on. */
static enum http_error parse(struct http_head *head, llhttp_t *parser,
			     size_t skip)
{
	struct str rest = str_skip(head->text, skip);
	llhttp_errno_t result;

	if (head->text.len > HTTP_HEAD_MAX || !has_plain_lines(head->text))
		return HTTP_MALFORMED;

	parser->data = head;
	result = llhttp_execute(parser, rest.p, rest.len);
	if (result != HPE_PAUSED)
		return error_of(head, result);

	head->minor = MIN(parser->http_minor, 1);
	head->status = parser->status_code;
	read_connection(head);
	if (http_has(head, FIELD_SPREAD))
		find_own_spread(head);
	return HTTP_VALID;
}

static enum http_error read_codings(struct http_head *head, bool is_request)
{
	struct http_list list = http_list(head, FIELD_TRANSFER_ENCODING);
	unsigned int count = 0;
	bool compressed = false;
	bool chunked = false;
	struct str coding;

	if (!head->minor || http_has(head, FIELD_CONTENT_LENGTH))
		return HTTP_AMBIGUOUS;
	for (; http_list_next(&list, &coding); count++) {
		if (chunked)
			return HTTP_AMBIGUOUS;
		chunked = str_same(coding, STR("chunked"));
		compressed |= http_has_word(STR(COMPRESSIONS), coding);
	}
	if (!count || (is_request && !chunked))
		return HTTP_AMBIGUOUS;
	if (compressed || (chunked && count > 1))
		return HTTP_BAD_CODING;
	head->framing = chunked ? FRAMING_CHUNKED : FRAMING_CLOSE;
	return HTTP_VALID;
}

/* RFC 9112 section 6.3 */
static enum http_error read_framing(struct http_head *head, bool is_request)
{
	if (http_has(head, FIELD_TRANSFER_ENCODING))
		return read_codings(head, is_request);
	if (!http_has(head, FIELD_CONTENT_LENGTH)) {
		head->framing = is_request ? FRAMING_NONE : FRAMING_CLOSE;
		return HTTP_VALID;
	}
	if (!str_to_number(http_only(head, FIELD_CONTENT_LENGTH),
			   &head->content_length) ||
	    head->content_length == INT64_MAX)
		return HTTP_AMBIGUOUS;
	head->framing = head->content_length ? FRAMING_LENGTH : FRAMING_NONE;
	return HTTP_VALID;
}

static void reset(struct http_head *head, struct str text)
{
	memset(head, 0, offsetof(struct http_head, fields));
	head->text = text;
}

/* llhttp also takes HTTP/0.9, RTSP, and several spaces for one. */
static enum http_error read_target(struct http_head *head, struct str rest)
{
	struct str line = str_cut(&rest, '\r');
	struct str target = str_cut(&line, ' ');

	if (target.len > HTTP_TARGET_MAX)
		return HTTP_TARGET_TOO_LONG;
	if (!target.len || has_control_chars(target) || line.len != 8 ||
	    !str_starts(line, STR("HTTP/")) || !ascii_is_digit(line.p[5]))
		return HTTP_MALFORMED;
	head->target = target;
	return line.p[5] == '1' ? HTTP_VALID : HTTP_BAD_VERSION;
}

enum http_error http_parse_request(struct http_head *head, struct str text)
{
	size_t len = http_token_length(text);
	enum http_error error;
	llhttp_t parser;

	reset(head, text);
	if (!len || len == text.len || text.p[len] != ' ')
		return HTTP_MALFORMED;
	head->method_name = str_make(text.p, len);
	head->method = method_of(head->method_name);
	error = read_target(head, str_skip(text, len + 1));
	if (error)
		return error;

	/*
	 * llhttp gets stand-ins. It refuses methods that it has not heard of,
	 * and since version 9 a target with a byte above 127.
	 */
	llhttp_init(&parser, HTTP_REQUEST, &callbacks);
	llhttp_execute(&parser, "PUT /", 5);
	error = parse(head, &parser, len + 1 + head->target.len);
	return error ? error : read_framing(head, true);
}

enum http_error http_parse_response(struct http_head *head, struct str text,
				    enum http_method method)
{
	enum http_error error;
	llhttp_t parser;

	reset(head, text);
	if (!str_starts(text, STR("HTTP/1.")))
		return HTTP_MALFORMED;
	llhttp_init(&parser, HTTP_RESPONSE, &callbacks);
	error = parse(head, &parser, 0);
	if (!error)
		error = read_framing(head, false);
	if (error)
		return error;
	/* Before version 9, llhttp takes a status with leading zeroes. */
	if (head->status < 100 || head->status > 999 ||
	    text.p[sizeof("HTTP/1.1")] == '0')
		return HTTP_MALFORMED;

	if (has_control_chars(head->reason))
		head->reason.len = 0;
	head->is_sloppy = http_has(head, FIELD_TPOT_SLOPPY);
	/* It may yet send the body that it has announced. */
	if (head->status == 204 && head->framing != FRAMING_NONE &&
	    head->framing != FRAMING_CLOSE)
		head->keep_alive = false;
	if (method == METHOD_HEAD || head->status < 200 ||
	    head->status == 204 || head->status == 304)
		head->framing = FRAMING_NONE;
	if (head->framing == FRAMING_CLOSE)
		head->keep_alive = false;
	return HTTP_VALID;
}

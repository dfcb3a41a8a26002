// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The input is a request head and then a response head. One that is accepted
 * must mean what a plain reading of its lines means, and must mean the same
 * once written out again: anything else is a way to smuggle a message. Then
 * both are put through all the cache's rules. A head that only the lenient
 * parser takes must be marked, and framed in one way.
 */

#include <stdlib.h>

#include "base/clock.h"
#include "http/anonymous.h"
#include "http/fields.h"
#include "http/reuse.h"
#include "http/sloppy.h"
#include "http/validators.h"
#include "http/vary.h"

#define NOW_S 1700000000LL
#define NOW (NOW_S * NS_PER_S)

/* Returns a copy that ends where its allocation does. */
static struct str exact_copy(struct str s)
{
	return str_make(memcpy(malloc(s.len), s.p, s.len), s.len);
}

static struct str take_head(struct str *input)
{
	uint32_t scanned = 0;
	size_t len = http_head_length(*input, &scanned), in_pieces = 0;
	struct str text = str_make(input->p, len);

	scanned = 0;
	for (size_t end = 1; !in_pieces && end <= input->len; end++)
		in_pieces = http_head_length(str_make(input->p, end), &scanned);
	assert(in_pieces == len);
	*input = str_skip(*input, len);
	return text;
}

static void check_text(struct str s)
{
	for (size_t i = 0; i < s.len; i++)
		assert((unsigned char)s.p[i] >= ' ' || s.p[i] == '\t');
}

static void check_value(const struct http_head *head, unsigned int i)
{
	const uint64_t delicate = FIELD(CONNECTION) | FIELD(CONTENT_LENGTH) |
				  FIELD(HOST) | FIELD(TRANSFER_ENCODING);
	struct str value = http_value(head, i);

	if (!head->is_sloppy || BIT(head->fields[i].id) & delicate)
		check_text(value);
	assert(!memchr(value.p, '\r', value.len));
	assert(!memchr(value.p, '\0', value.len));
}

static void check_lines(const struct http_head *head)
{
	unsigned int lengths = 0, codings = 0;
	struct str rest = head->text;

	str_cut(&rest, '\n');
	for (unsigned int i = 0; i < head->count; i++) {
		struct str line = str_cut(&rest, '\n');
		struct str name = str_cut(&line, ':');

		assert(name.len && http_token_length(name) == name.len);
		assert(str_equal(name, http_name(head, i)));
		line = str_trim(str_make(line.p, line.len - 1));
		assert(str_equal(line, http_value(head, i)));
		check_value(head, i);
		lengths += str_same(name, STR("content-length"));
		codings += str_same(name, STR("transfer-encoding"));
	}
	assert(str_equal(rest, STR("\r\n")));
	assert(lengths + !!codings <= 1);
	assert(head->framing != FRAMING_LENGTH || lengths);
	assert(head->framing != FRAMING_CHUNKED || codings);
}

static bool read_request(struct http_head *head, struct str text)
{
	struct str line = text;

	if (http_parse_request(head, text))
		return false;
	check_lines(head);
	assert(str_equal(str_cut(&line, ' '), head->method_name));
	assert(str_equal(str_cut(&line, ' '), head->target));
	assert(str_starts(line, STR("HTTP/1.")) && line.p[8] == '\r');
	assert(head->framing != FRAMING_CLOSE);
	assert(!http_has(head, FIELD_TRANSFER_ENCODING) ||
	       head->framing == FRAMING_CHUNKED);
	assert(head->method == METHOD_OTHER ||
	       http_sniff(text) != SNIFF_UNSURE);
	return true;
}

static bool read_response(struct http_head *head, struct str text)
{
	uint64_t status;

	if (http_parse_response(head, text, METHOD_GET))
		return false;
	check_lines(head);
	check_text(head->reason);
	assert(text.p[8] == ' ' && !ascii_is_digit(text.p[12]));
	assert(str_to_number(str_make(text.p + 9, 3), &status) &&
	       status == head->status);
	return true;
}

static void check_sloppy_request(struct str text, bool is_valid)
{
	static struct http_head head;
	struct str line = text;

	if (http_parse_sloppy_request(&head, text)) {
		assert(!is_valid);
		return;
	}
	assert(head.is_sloppy == !is_valid && head.text.p == text.p);
	assert(str_equal(str_cut(&line, ' '), head.method_name));
	assert(str_equal(str_cut(&line, ' '), head.target));
	check_text(head.target);
	check_lines(&head);
}

/* No line of @text that gives a length gives another than @head has. */
static void check_lengths(const struct http_head *head, struct str text)
{
	while (text.len) {
		struct str line = str_cut(&text, '\n');
		struct str name = str_cut(&line, ':');
		uint64_t length;

		if (!line.len || !str_same(name, STR("content-length")))
			continue;
		assert(http_has(head, FIELD_CONTENT_LENGTH));
		if (str_to_number(str_trim(str_cut(&line, '\r')), &length))
			assert(length == head->content_length);
	}
}

static void check_sloppy_response(struct str text)
{
	static struct http_head head;
	bool is_valid = read_response(&head, text);
	struct buf copy = {};

	if (http_parse_sloppy_response(&head, &copy, text, METHOD_GET)) {
		assert(!is_valid);
	} else {
		assert(is_valid || head.is_sloppy);
		check_text(head.reason);
		check_lines(&head);
		check_lengths(&head, text);
	}
	buf_free(&copy);
}

/* As a response is stored, and later brought up to date by itself. */
static void check_written(const struct http_head *response)
{
	static struct http_head stored, updated;
	struct buf first = {}, second = {};

	http_put_status_line(&first, response);
	http_put_fields(&first, response, 0);
	buf_add(&first, STR("\r\n"));
	assert(read_response(&stored, buf_str(&first)));

	http_put_updated(&second, &stored, &stored, 0);
	buf_add(&second, STR("\r\n"));
	assert(read_response(&updated, buf_str(&second)));
	assert(str_equal(updated.text, stored.text));
	assert(!http_contradicts(&updated, &stored));
	buf_free(&first);
	buf_free(&second);
}

static void check_policy(const struct http_head *request,
			 const struct http_head *response, bool is_cdn)
{
	struct http_exchange exchange = {
		.asked = NOW - 1,
		.answered = NOW,
		.age = http_age(response),
		.is_cdn = is_cdn,
		.is_anonymous = http_is_anonymous(request, NULL, 0),
		.is_authorized = http_has(request, FIELD_AUTHORIZATION),
	};
	struct reuse_case c = { .is_reachable = true, .trip = TRIP_FAILED };
	const struct http_freshness *life = &c.freshness;
	enum http_storable verdict =
		http_judge(&exchange, response, &c.freshness);
	struct http_directives said;

	http_request_directives(request, &c.request);
	http_response_directives(response, is_cdn, &said);

	assert(life->born <= NOW);
	assert(life->flags & FRESHNESS_STATED || !life->lifetime);
	assert(verdict != STORABLE || !cc_has(&said, CC_PRIVATE));
	assert(verdict != STORABLE || exchange.is_anonymous || life->lifetime);
	if (cc_has(&said, CC_NO_CACHE) || cc_has(&c.request, CC_NO_CACHE))
		assert(!reuse_is_allowed(http_decide_reuse(&c, NOW)));
	assert(http_decide_reuse(&c, NOW + life->lifetime * NS_PER_S) !=
	       REUSE_FRESH);
}

static void check_pair(const struct http_head *request,
		       const struct http_head *response)
{
	struct buf out = {};
	struct str selector;

	check_policy(request, response, false);
	check_policy(request, response, true);

	/* A request matches its own selector, unless that matches nothing. */
	http_put_selector(&out, response, request);
	selector = buf_str(&out);
	if (!http_selector_matches(selector, request))
		assert(str_equal(str_skip(selector, selector.len - 2),
				 STR(":\n")));

	http_is_not_modified(request, response, NOW_S);
	http_if_range_holds(request, response, NOW_S);
	http_strong_validator(response, NOW_S);
	http_put_conditions(&out, response);
	http_put_tags(&out, response);
	buf_free(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct http_head request, response;
	struct str input = str_make(data, size), first, raw, second;
	struct buf mended = {};
	bool has_request;

	if (!size)
		return 0;
	http_sniff(input);
	first = exact_copy(take_head(&input));
	has_request = read_request(&request, first);
	check_sloppy_request(first, has_request);

	raw = exact_copy(take_head(&input));
	if (raw.len)
		check_sloppy_response(raw);
	http_head_mend(&mended, raw);
	second = exact_copy(buf_str(&mended));
	if (read_response(&response, second)) {
		check_written(&response);
		if (has_request)
			check_pair(&request, &response);
	}
	buf_free(&mended);
	free((void *)first.p);
	free((void *)raw.p);
	free((void *)second.p);
	return 0;
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* The parsers of agent/http/, against the RFCs' examples and the C library. */

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <cmocka.h>

#include "http/body.h"
#include "http/date.h"
#include "http/fields.h"
#include "http/range.h"
#include "http/url.h"

#define IN_2026 1780000000

static struct http_head head;

/* Frees @out. */
static void assert_holds(struct buf *out, const char *wanted)
{
	buf_add_char(out, '\0');
	assert_string_equal(buf_str(out).p, wanted);
	buf_free(out);
}

static void dates_agree_with_the_c_library(UNUSED void **state)
{
	static const char *const formats[] = { "%a, %d %b %Y %T GMT",
					       "%a %b %e %T %Y",
					       "%A, %d-%b-%y %T GMT" };
	unsigned int seed = 1;
	char text[64];

	for (int round = 0; round < 30000; round++) {
		/* Two-digit years must lie within 50 years of now. */
		time_t time = IN_2026 + (rand_r(&seed) - 1000000000LL) *
						(round % 3 == 2 ? 1 : 21);
		struct tm tm;
		int64_t date;

		strftime(text, sizeof(text), formats[round % 3],
			 gmtime_r(&time, &tm));
		assert_true(http_date_parse(str_from(text), IN_2026, &date));
		assert_int_equal(date, time);
	}
}

static void impossible_dates_are_refused(UNUSED void **state)
{
	static const char *const texts[] = {
		"0",
		"Mon, 29 Feb 2100 00:00:00 GMT",
		"Mon, 31 Apr 2020 00:00:00 GMT",
		"Mon, 00 Jan 2020 00:00:00 GMT",
		"Mon, 01 Jan 2020 24:00:00 GMT",
		"Mon, 01 Jan 2020 00:00:00 UTC",
		"Mon, 01 Jan 2020 00:00:00 GMT ",
	};
	int64_t date;

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		assert_false(
			http_date_parse(str_from(texts[i]), IN_2026, &date));
	assert_true(http_date_parse(STR("Sunday, 06-Nov-94 08:49:37 GMT"),
				    IN_2026, &date));
	assert_int_equal(date, 784111777);
}

/* RFC 3986 section 5.4. An empty result stands for another origin. */
static void references_resolve(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "g", "/b/c/g" },
		{ "./g", "/b/c/g" },
		{ "g/", "/b/c/g/" },
		{ "/g", "/g" },
		{ "?y", "/b/c/d;p?y" },
		{ "g?y#s", "/b/c/g?y" },
		{ ";x", "/b/c/;x" },
		{ ".", "/b/c/" },
		{ "..", "/b/" },
		{ "../g", "/b/g" },
		{ "../..", "/" },
		{ "../../../g", "/g" },
		{ "/../g", "/g" },
		{ "g..", "/b/c/g.." },
		{ "./g/.", "/b/c/g/" },
		{ "g/../h", "/b/c/h" },
		{ "g?y/../x", "/b/c/g?y/../x" },
		{ "HTTP://A:80", "/" },
		{ "//a/x", "/x" },
		{ "//g", "" },
		{ "g:h", "" },
		{ "http://a:81/", "" },
		{ "https://a/x", "/x" },
		{ "https://a:8443/", "" },
		{ "http://a@g/", "" },
	};
	struct http_url base;

	assert_true(http_url_parse(STR("http://a/b/c/d;p?q"), &base));
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct buf out = {};

		assert_int_equal(http_put_resolved_path(&out, &base,
							str_from(cases[i][0])),
				 !!*cases[i][1]);
		assert_holds(&out, cases[i][1]);
	}
}

static void urls_have_one_normal_form_or_none(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "HTTP://Example.ORG:080?Q#f", "http://example.org/?Q" },
		{ "http://[2001:DB8::1]:81/a%3ab/../",
		  "http://[2001:db8::1]:81/a%3ab/../" },
		{ "http://a:/", "http://a/" },
		{ "http://a:0/", "" },
		{ "http://a:65616/", "" },
		{ "http://u@a/", "" },
		{ "http://[a]/", "" },
		{ "http://[::1/", "" },
		{ "http:///a", "" },
		{ "http://a\\b/", "" },
		{ "https://a:443", "https://a/" },
		{ "ftp://a/", "" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct buf out = {};
		struct http_url url;

		if (http_url_parse(str_from(cases[i][0]), &url)) {
			http_put_origin(&out, &url);
			http_put_path(&out, &url);
		}
		assert_holds(&out, cases[i][1]);
	}
}

static void a_scheme_has_its_own_default_port(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "http://a:80/x", "http://a" },
		{ "http://a:443/x", "http://a:443" },
		{ "HTTPS://a:443/x", "https://a" },
		{ "https://a:80/x", "https://a:80" },
		{ "https://[::1]", "https://[::1]" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct str text = str_from(cases[i][0]), rest = text;
		struct buf out = {};
		struct http_url url;

		assert_true(http_take_scheme(&rest, &url.scheme));
		assert_true(
			http_authority_parse(http_authority_of(text), &url));
		http_put_origin(&out, &url);
		assert_holds(&out, cases[i][1]);
	}
}

/* RFC 9110 section 14.1.2, on its body of 10000 bytes. */
static void ranges_resolve(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{ "bytes=0-499", "0-500 " },
		{ "bytes=-500", "9500-10000 " },
		{ "bytes=9500-", "9500-10000 " },
		{ "bytes=0-0,-1", "0-1 9999-10000 " },
		{ "BYTES= 10000-, 1-2,", "1-3 " },
		{ "bytes=-20000", "0-10000 " },
		{ "bytes=9-99999999999999999999999", "9-10000 " },
		{ "bytes=10000-", "416" },
		{ "bytes=-0", "416" },
		{ "bytes=2-1", "200" },
		{ "bytes=-", "200" },
		{ "bytes=0-1,x", "200" },
		{ "lines=0-1", "200" },
		{ "bytes=0-,0-,0-,0-,0-,0-,0-,0-", "200" },
	};
	struct http_ranges r;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		enum http_range_result result =
			http_ranges_parse(str_from(cases[i][0]), 10000, &r);
		struct buf out = {};

		if (result != RANGES_SOME)
			buf_add_number(&out,
				       result == RANGES_IGNORED ? 200 : 416);
		for (size_t n = 0; result == RANGES_SOME && n < r.count; n++)
			buf_printf(&out, "%d-%d ", (int)r.items[n].start,
				   (int)r.items[n].end);
		assert_holds(&out, cases[i][1]);
	}
}

static enum http_error parse_request(const char *line, const char *fields)
{
	static char text[2 * HTTP_HEAD_MAX];

	snprintf(text, sizeof(text), "%s\r\n%s\r\n\r\n", line, fields);
	return http_parse_request(&head, str_from(text));
}

static void requests_with_two_readings_are_refused(UNUSED void **state)
{
	static const char *const fields[] = {
		"Content-Length: 1\r\nContent-Length: 1",
		"Content-Length: 1, 1",
		"Content-Length: +1",
		"Content-Length: 1 2",
		"Content-Length:",
		"Content-Length: 18446744073709551617",
		"Content-Length : 1",
		"Content Length: 1",
		"Content-Length: 1\r\nTransfer-Encoding: chunked",
		"Transfer-Encoding:\r\nContent-Length: 1",
		"Transfer-Encoding: chunked, chunked",
		"Transfer-Encoding: chunked, x",
		"Transfer-Encoding: gzip, chunked",
		"Transfer-Encoding: \vchunked",
		"Transfer-Encoding:\r\n chunked",
		"A: b\nC: d",
		"A: b\rC: d",
		": b",
		"Connection: a\001b",
		"Connection: close,\001",
	};
	static const char *const lines[] = {
		"GET  / HTTP/1.1", "GET /\t HTTP/1.1", "GET /",
		"GET / HTTP/2.0",  "GET / RTSP/1.0",   " GET / HTTP/1.1"
	};

	assert_int_equal(parse_request("BREW / HTTP/1.1",
				       "Content-Length: 007"),
			 HTTP_VALID);
	assert_int_equal(head.content_length, 7);
	for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
		if (!parse_request("POST / HTTP/1.1", fields[i]))
			fail_msg("accepted: %s", fields[i]);
	for (size_t i = 0; i < ARRAY_SIZE(lines); i++)
		if (!parse_request(lines[i], "A: b"))
			fail_msg("accepted: %s", lines[i]);
	assert_int_equal(parse_request("POST / HTTP/1.0",
				       "Transfer-Encoding: chunked"),
			 HTTP_AMBIGUOUS);
}

/* Clients send UTF-8 and older encodings raw, and servers take them. */
static void a_target_may_have_any_byte_but_a_control(UNUSED void **state)
{
	char line[32];

	for (int c = 1; c <= UINT8_MAX; c++) {
		bool is_valid = c > ' ' && c != 0x7f;

		snprintf(line, sizeof(line), "GET /a%c?%c HTTP/1.1", c, c);
		assert_int_equal(parse_request(line, "A: b"),
				 is_valid ? HTTP_VALID : HTTP_MALFORMED);
		if (is_valid)
			assert_true(
				str_equal(head.target, str_make(line + 4, 5)));
	}
}

static void a_head_may_be_as_large_as_its_limits(UNUSED void **state)
{
	const int frame = sizeof("GET / HTTP/1.1\r\nA: \r\nB: c\r\n\r\n") - 1;
	struct buf many = {}, large = {};

	buf_printf(&large, "A: %0*d\r\nB: c%c", (int)HTTP_HEAD_MAX - frame, 0,
		   0);
	assert_int_equal(parse_request("GET / HTTP/1.1", buf_str(&large).p),
			 HTTP_VALID);
	assert_true(str_equal(http_value(&head, 1), STR("c")));
	assert_int_equal(parse_request("GET /x HTTP/1.1", buf_str(&large).p),
			 HTTP_MALFORMED);

	for (int i = 0; i < HTTP_FIELDS_MAX; i++)
		buf_add(&many, STR("A:\r\n"));
	buf_add(&many, STR("A:\0"));
	assert_int_equal(parse_request("GET / HTTP/1.1", buf_str(&many).p + 4),
			 HTTP_VALID);
	assert_int_equal(parse_request("GET / HTTP/1.1", buf_str(&many).p),
			 HTTP_TOO_MANY_FIELDS);
	buf_free(&many);
	buf_free(&large);
}

static void loose_chunked_framing_is_refused(UNUSED void **state)
{
	static const char *const bodies[] = {
		"1\nx\r\n",	  "1\r\nx\n0\r\n",
		"1\r\nxyz0\r\n",  " 1\r\n",
		"0x1\r\n",	  "-1\r\n",
		"1 1\r\n",	  "1;a\rb\r\n",
		"\r\n",		  "10000000000000001\r\n",
		"0\r\n\n",	  "0\r\nGET / HTTP/1.1\r\n",
		"0\r\n a: b\r\n",
	};

	head.framing = FRAMING_CHUNKED;
	for (size_t i = 0; i < ARRAY_SIZE(bodies); i++) {
		enum http_body_step step;
		struct http_body body;
		struct buf in = {};
		struct str piece;

		buf_add(&in, str_from(bodies[i]));
		http_body_init(&body, &head);
		do {
			step = http_body_next(&body, &in, &piece);
		} while (step == BODY_DATA);
		if (step != BODY_MALFORMED)
			fail_msg("accepted: %s", bodies[i]);
		buf_free(&in);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(dates_agree_with_the_c_library),
		cmocka_unit_test(impossible_dates_are_refused),
		cmocka_unit_test(references_resolve),
		cmocka_unit_test(urls_have_one_normal_form_or_none),
		cmocka_unit_test(a_scheme_has_its_own_default_port),
		cmocka_unit_test(ranges_resolve),
		cmocka_unit_test(requests_with_two_readings_are_refused),
		cmocka_unit_test(a_target_may_have_any_byte_but_a_control),
		cmocka_unit_test(a_head_may_be_as_large_as_its_limits),
		cmocka_unit_test(loose_chunked_framing_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* The edges of freshness, which a test on a real clock can't stand on. */

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <cmocka.h>

#include "base/clock.h"
#include "http/reuse.h"
#include "http/vary.h"

/* Sun, 06 Nov 1994 08:49:37 GMT. The request took a second. */
#define ANSWERED (784111777 * NS_PER_S)
#define ASKED (ANSWERED - NS_PER_S)

struct message {
	struct http_head head;
	char text[512];
};

static const struct http_head *request(struct message *m, const char *fields)
{
	snprintf(m->text, sizeof(m->text), "GET / HTTP/1.1\r\n%s\r\n\r\n",
		 fields);
	assert_int_equal(http_parse_request(&m->head, str_from(m->text)),
			 HTTP_VALID);
	return &m->head;
}

static const struct http_head *response(struct message *m, const char *fields)
{
	snprintf(m->text, sizeof(m->text), "HTTP/1.1 200 OK\r\n%s\r\n\r\n",
		 fields);
	assert_int_equal(http_parse_response(&m->head, str_from(m->text),
					     METHOD_GET),
			 HTTP_VALID);
	return &m->head;
}

static void assert_unasked_for(const char *said, const char *asked,
			       int64_t seconds, enum reuse until_then)
{
	struct message in, out;
	struct http_exchange exchange = {
		.asked = ASKED,
		.answered = ANSWERED,
		.age = http_age(response(&out, said)),
	};
	int64_t edge = ANSWERED + seconds * NS_PER_S;
	struct reuse_case c = { .is_reachable = true };

	assert_int_equal(http_judge(&exchange, &out.head, &c.freshness),
			 STORABLE);
	http_request_directives(request(&in, asked), &c.request);
	assert_int_equal(http_decide_reuse(&c, edge - 1), until_then);
	assert_in_range(http_decide_reuse(&c, edge), REUSE_DECLINED,
			REUSE_EXPIRED);
}

static void freshness_ends_to_the_nanosecond(UNUSED void **state)
{
	static const struct {
		const char *said;
		const char *asked;
		int64_t seconds;
	} cases[] = {
		{ "Cache-Control: max-age=60", "A: b", 59 },
		{ "Cache-Control: max-age=60, s-maxage=9", "A: b", 8 },
		{ "Cache-Control: max-age=60\r\nAge: 20", "A: b", 39 },
		{ "Cache-Control: max-age=60\r\nDate: Sun, 06 Nov 1994 08:49:07 GMT",
		  "A: b", 30 },
		{ "Expires: Sun, 06 Nov 1994 09:00:10 GMT\r\nDate: Sun, 06 Nov 1994 09:00:00 GMT",
		  "A: b", 9 },
		{ "Cache-Control: max-age=99999999999999999999", "A: b",
		  HTTP_SECONDS_MAX - 1 },
		{ "Cache-Control: max-age=60", "Cache-Control: max-age=10", 9 },
		{ "Cache-Control: max-age=60", "Cache-Control: min-fresh=10",
		  49 },
		{ "Cache-Control: max-age=60", "Cache-Control: max-stale", 59 },
		{ "Cache-Control: max-age=60, immutable",
		  "Cache-Control: max-age=0", 59 },
		{ "Cache-Control: max-age=60, must-revalidate, stale-while-revalidate=9",
		  "A: b", 59 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_unasked_for(cases[i].said, cases[i].asked,
				   cases[i].seconds, REUSE_FRESH);
	assert_unasked_for(
		"Cache-Control: max-age=60, stale-while-revalidate=9", "A: b",
		68, REUSE_WHILE_REVALIDATING);
}

static void selectors_tell_requests_apart(UNUSED void **state)
{
	static const struct {
		const char *vary;
		const char *first;
		const char *second;
		bool same;
	} cases[] = {
		{ "Vary: a", "A: 1, 2", "a: 1\r\nA: 2", true },
		{ "Vary: a", "B: 1", "B: 2", true },
		{ "Vary: accept-encoding", "Accept-Encoding: GZIP; q=1",
		  "Accept-Encoding: gzip;q=1", true },
		{ "Vary: a", "A: x", "A: X", false },
		{ "Vary: a", "A:", "B:", false },
		{ "Vary: a", "A: \"1, 2\"", "A: \"1,2\"", false },
		{ "Vary: a, b", "A: 1", "B: 1", false },
		{ "Vary: a", "A: 1\r\nConnection: a", "A: 1", false },
		{ "Vary: a b", "A: 1", "A: 1", false },
	};
	struct message in, out;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct buf selector = {};

		http_put_selector(&selector, response(&out, cases[i].vary),
				  request(&in, cases[i].first));
		assert_int_equal(
			http_selector_matches(buf_str(&selector),
					      request(&in, cases[i].second)),
			cases[i].same);
		buf_free(&selector);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(freshness_ends_to_the_nanosecond),
		cmocka_unit_test(selectors_tell_requests_apart),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* The parts of libtpot that need no kernel. */

#include <arpa/inet.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <cmocka.h>

#include "../../lib/config.h"
#include "family.h"
#include "spans.h"

static struct tpot_prefix prefix(const char *text)
{
	struct tpot_prefix parsed;

	assert_int_equal(tpot_prefix_parse(text, &parsed, NULL), 0);
	return parsed;
}

static void prefixes_print_as_they_parse(void **state)
{
	static const char *const texts[] = {
		"0.0.0.0/0",
		"192.0.2.128/25",
		"192.0.2.7",
		"::/0",
		"::1",
		"2001:db8::/33",
		"ffff:ffff:ffff:ffff:ffff:ffff:ffff:fffe/127",
	};
	char text[TPOT_STRLEN];

	(void)state;
	for (size_t i = 0; i < MNL_ARRAY_SIZE(texts); i++) {
		struct tpot_prefix parsed = prefix(texts[i]);

		assert_string_equal(tpot_prefix_format(&parsed, text),
				    texts[i]);
	}
}

static void bad_prefixes_are_refused_with_the_cause(void **state)
{
	static const char *const cases[][2] = {
		{ "", "not an" },
		{ "10", "not an" },
		{ "10.0.0.256", "not an" },
		{ "fe80::1%eth0", "not an" },
		{ "10.0.0.0/", "0 to 32" },
		{ "10.0.0.0/33", "0 to 32" },
		{ "10.0.0.0/-8", "0 to 32" },
		{ "10.0.0.0/18446744073709551624", "0 to 32" },
		{ "::/129", "0 to 128" },
		{ "10.0.0.1/31", "bits are set" },
		{ "::1/0", "bits are set" },
		{ "::ffff:10.0.0.1", "write it as IPv4" },
		{ "1111111111111111111111111111111111111111111111111111111",
		  "not an" },
	};
	struct tpot_prefix parsed;
	const char *why;

	(void)state;
	for (size_t i = 0; i < MNL_ARRAY_SIZE(cases); i++) {
		assert_int_equal(tpot_prefix_parse(cases[i][0], &parsed, &why),
				 -EINVAL);
		assert_non_null(strstr(why, cases[i][1]));
	}
}

static void ports_parse_and_match(void **state)
{
	static const char *const bad[] = { "",	    "0",    "65536",
					   "80-",   "-80",  "9-8",
					   "1-2-3", "0x50", " 80" };
	struct tpot_ports ports;
	char text[TPOT_STRLEN];

	(void)state;
	for (size_t i = 0; i < MNL_ARRAY_SIZE(bad); i++)
		assert_int_equal(tpot_ports_parse(bad[i], &ports, NULL),
				 -EINVAL);
	assert_int_equal(tpot_ports_parse("8000-65535", &ports, NULL), 0);
	assert_string_equal(tpot_ports_format(&ports, text), "8000-65535");
	assert_false(tpot_ports_match(&ports, 1, 7999));
	assert_true(tpot_ports_match(&ports, 1, 8000));
	assert_true(tpot_ports_match(&ports, 1, 65535));
}

static void a_mapped_address_matches_as_ipv4(void **state)
{
	struct tpot_prefix v4 = prefix("192.0.2.0/24"), v6 = prefix("::/0");
	struct sockaddr_in6 addr = { .sin6_family = AF_INET6 };

	(void)state;
	inet_pton(AF_INET6, "::ffff:192.0.2.9", &addr.sin6_addr);
	assert_true(tpot_prefix_match(&v4, 1, (struct sockaddr *)&addr));
	assert_false(tpot_prefix_match(&v6, 1, (struct sockaddr *)&addr));
}

static bool spans_hold(const struct tpot_spans *spans, const void *value)
{
	for (size_t i = 0; i < spans->count; i++) {
		if (memcmp(spans->span[i].first, value, spans->width) <= 0 &&
		    memcmp(value, spans->span[i].last, spans->width) <= 0)
			return true;
	}
	return false;
}

/* In the last 512 addresses, so that some spans end where the numbers do. */
static void spans_hold_what_their_prefixes_match(void **state)
{
	static struct tpot_spans spans;
	struct tpot_prefix list[12];
	unsigned int seed = 1;

	(void)state;
	for (int round = 0; round < 300; round++) {
		struct sockaddr_in addr = { .sin_family = AF_INET };
		size_t runs = 0;
		bool inside = false;

		for (size_t i = 0; i < MNL_ARRAY_SIZE(list); i++) {
			int free_bits = rand_r(&seed) % 8;
			uint32_t net = htonl((~511U | rand_r(&seed)) &
					     ~0U << free_bits);

			list[i] = (struct tpot_prefix){ AF_INET,
							32 - free_bits,
							{ 0 } };
			memcpy(list[i].addr, &net, sizeof(net));
		}
		tpot_spans_init(&spans, 4);
		assert_true(tpot_spans_add_prefixes(&spans, list,
						    MNL_ARRAY_SIZE(list)));

		for (uint32_t host = ~511U; host; host++) {
			bool matches;

			addr.sin_addr.s_addr = htonl(host);
			matches = tpot_prefix_match(list, MNL_ARRAY_SIZE(list),
						    (struct sockaddr *)&addr);
			assert_int_equal(spans_hold(&spans, &addr.sin_addr),
					 matches);
			runs += matches && !inside;
			inside = matches;
		}
		assert_int_equal(spans.count, runs);
	}
}

static void a_config_refuses_what_its_key_cannot_hold(void **state)
{
	struct tpot_prefix hosts[] = { prefix("::1"), prefix("::2"),
				       prefix("::3") };
	struct tpot_config *c = tpot_config_new();
	struct tpot_ports backwards = { 9, 8 };

	(void)state;
	assert_int_equal(tpot_config_put_number(c, TPOT_KEY_LISTENER, 65536),
			 -ERANGE);
	assert_int_equal(tpot_config_put_number(c, TPOT_KEY_PEERS, 1), -EINVAL);
	assert_int_equal(tpot_config_put_number(c, TPOT_KEY_STALLED, 1),
			 -EINVAL);
	assert_int_equal(tpot_config_put_number(c, 1000, 1), -EINVAL);
	assert_int_equal(tpot_config_put_ports(c, TPOT_KEY_OFFER, &backwards,
					       1),
			 -EINVAL);
	assert_int_equal(tpot_config_put_prefixes(c, TPOT_KEY_ADDRESS, hosts,
						  3),
			 -E2BIG);
	hosts[0].len = 129;
	assert_int_equal(tpot_config_put_prefixes(c, TPOT_KEY_PEERS, hosts, 1),
			 -EINVAL);
	tpot_config_free(c);
}

static void the_largest_config_survives_netlink(void **state)
{
	static const enum tpot_key lists[] = { TPOT_KEY_GATEWAY, TPOT_KEY_PEERS,
					       TPOT_KEY_BYPASS,
					       TPOT_KEY_PRIVATE };
	static struct tpot_prefix prefixes[TPOT_PREFIXES_MAX];
	struct tpot_config *in = tpot_config_new(), *out = tpot_config_new();
	struct nlmsghdr *nlh =
		mnl_nlmsg_put_header(test_calloc(1, TPOT_NL_BUFFER));
	size_t count;

	(void)state;
	for (size_t i = 0; i < TPOT_PREFIXES_MAX; i++)
		prefixes[i] = (struct tpot_prefix){
			AF_INET6, 24, { 0xfd, i >> 8, i & 0xff }
		};
	for (size_t i = 0; i < MNL_ARRAY_SIZE(lists); i++)
		tpot_config_put_prefixes(in, lists[i], prefixes,
					 TPOT_PREFIXES_MAX);
	tpot_config_put_number(in, TPOT_KEY_MARK, 0xfffffffe);

	mnl_nlmsg_put_extra_header(nlh, GENL_HDRLEN);
	tpot_config_encode(nlh, in);
	assert_int_equal(tpot_config_decode(nlh, out), 0);

	for (size_t i = 0; i < MNL_ARRAY_SIZE(lists); i++) {
		assert_memory_equal(tpot_config_prefixes(out, lists[i], &count),
				    prefixes, sizeof(prefixes));
		assert_int_equal(count, TPOT_PREFIXES_MAX);
	}
	assert_int_equal(tpot_config_number(out, TPOT_KEY_MARK), 0xfffffffe);
	assert_null(tpot_config_ports(out, TPOT_KEY_OFFER, &count));
	tpot_config_free(in);
	tpot_config_free(out);
	test_free(nlh);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(prefixes_print_as_they_parse),
		cmocka_unit_test(bad_prefixes_are_refused_with_the_cause),
		cmocka_unit_test(ports_parse_and_match),
		cmocka_unit_test(a_mapped_address_matches_as_ipv4),
		cmocka_unit_test(spans_hold_what_their_prefixes_match),
		cmocka_unit_test(a_config_refuses_what_its_key_cannot_hold),
		cmocka_unit_test(the_largest_config_survives_netlink),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

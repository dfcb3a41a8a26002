// SPDX-License-Identifier: GPL-2.0-or-later
/* Whose copies a removal covers, and what is left of it after a flood. */

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <cmocka.h>

#include "base/clock.h"
#include "removal/removals.h"

#define SHARED STR("")
#define SITE STR("swww")
#define ADDRESS STR("a\0P\300\0\2\1")
#define OTHER_ADDRESS STR("a\0P\300\0\2\2")
#define FLOOD 300000

static void invalidate(const char *key, struct str scope)
{
	removals_note(&(struct removal){ PURGE_KEY, str_from(key), true, scope,
					 true },
		      NULL);
}

static void purge_prefix(const char *key)
{
	removals_note(&(struct removal){ .kind = PURGE_PREFIX,
					 .text = str_from(key) },
		      NULL);
}

static enum removed fate(const char *key, struct str scope, int64_t stored)
{
	return key_removed_since(str_from(key), scope, STR(""), stored);
}

static void flood(struct str scope)
{
	char key[32];

	for (int i = 0; i < FLOOD; i++) {
		snprintf(key, sizeof(key), "http://flood/%d", i);
		invalidate(key, scope);
	}
}

static void only_the_shared_scope_speaks_for_others(UNUSED void **state)
{
	const struct str scopes[] = { SHARED, SITE, ADDRESS, OTHER_ADDRESS };

	for (int by = 0; by < 4; by++) {
		int64_t stored = clock_now() + 1;

		invalidate("http://h/a", scopes[by]);
		for (int of = 0; of < 4; of++)
			assert_int_equal(
				fate("http://h./A?q", scopes[of], stored),
				!by || by == of ? REMOVED_YES : REMOVED_NO);
	}
}

static void an_ipv6_host_has_many_spellings(UNUSED void **state)
{
	int64_t stored = clock_now();

	invalidate("http://[2001:db8::1]/", SHARED);
	assert_int_equal(fate("http://[2001:db8:0::01]/", SHARED, stored),
			 REMOVED_YES);
	assert_int_equal(fate("http://[2001:db8::2]/", SHARED, stored),
			 REMOVED_NO);
}

static void a_removal_covers_both_schemes(UNUSED void **state)
{
	const char *const urls[] = { "http://s/a", "https://s./a",
				     "http://s:443/a", "https://s:80/a" };

	for (int by = 0; by < 4; by++) {
		int64_t stored = clock_now() + 1;

		invalidate(urls[by], SHARED);
		for (int of = 0; of < 4; of++)
			assert_int_equal(fate(urls[of], SHARED, stored),
					 REMOVED_YES);
		assert_int_equal(fate("https://s:8443/a", SHARED, stored),
				 REMOVED_NO);
	}
}

static void a_prefix_ends_where_it_ends(UNUSED void **state)
{
	int64_t stored = clock_now();

	purge_prefix("http://p/d/");
	purge_prefix("http://p/q?a");
	assert_int_equal(fate("http://p/D/x", SHARED, stored), REMOVED_YES);
	assert_int_equal(fate("http://p/q?b", SHARED, stored), REMOVED_YES);
	assert_int_equal(fate("http://p/dx", SHARED, stored), REMOVED_NO);
	assert_int_equal(fate("http://p/qx", SHARED, stored), REMOVED_NO);
	assert_int_equal(fate("http://p/d/x", SHARED, clock_now() + 1),
			 REMOVED_NO);
	purge_prefix("");
	assert_int_equal(fate("rule r /x", SITE, stored), REMOVED_YES);
}

static void
a_flood_at_an_unconfirmed_address_spares_the_rest(UNUSED void **state)
{
	int64_t stored = clock_now() + 1;

	invalidate("http://f/gone", SHARED);
	flood(ADDRESS);
	assert_int_equal(fate("http://f/gone", SHARED, stored), REMOVED_YES);
	assert_int_equal(fate("http://f/kept", SHARED, stored), REMOVED_NO);
	assert_int_equal(fate("http://f/kept", SITE, stored), REMOVED_NO);
}

static void what_is_forgotten_is_never_denied(UNUSED void **state)
{
	int64_t stored = clock_now() + 1;

	invalidate("http://f/gone", SHARED);
	purge_prefix("http://f/d/");
	flood(SHARED);
	assert_int_not_equal(fate("http://f/gone", SHARED, stored), REMOVED_NO);
	assert_int_not_equal(fate("http://f/kept", SHARED, stored),
			     REMOVED_YES);
	assert_int_equal(fate("http://f/d/a", SHARED, stored), REMOVED_YES);
	assert_int_equal(fate("http://f/gone", SHARED, clock_now() + 1),
			 REMOVED_NO);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_the_shared_scope_speaks_for_others),
		cmocka_unit_test(a_removal_covers_both_schemes),
		cmocka_unit_test(an_ipv6_host_has_many_spellings),
		cmocka_unit_test(a_prefix_ends_where_it_ends),
		cmocka_unit_test(
			a_flood_at_an_unconfirmed_address_spares_the_rest),
		cmocka_unit_test(what_is_forgotten_is_never_denied),
	};

	clock_sync();
	return cmocka_run_group_tests(tests, NULL, NULL);
}

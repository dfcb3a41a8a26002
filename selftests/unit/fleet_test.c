// SPDX-License-Identifier: GPL-2.0-or-later
/* Sets of names, whom an identity believes, and a signer's leaves. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <cmocka.h>

#include "tls/identity.h"
#include "tls/signer.h"

#define THREADS 4

static _Atomic time_t now = 2000000000;

/* OpenSSL reads this clock too. */
time_t time(time_t *out)
{
	if (out)
		*out = now;
	return now;
}

struct pair {
	X509 *certificate;
	EVP_PKEY *key;
};

/* Without @grants it is an authority. Without @issuer it signs itself. */
static struct pair certify(const char *unit, const struct pair *issuer,
			   const struct grants *grants, int days)
{
	struct pair pair = { .key = x509_new_key() };

	pair.certificate = x509_begin(&(struct x509_plan){
		.key = pair.key,
		.issuer = issuer ? issuer->certificate : NULL,
		.unit = unit,
		.lifetime = days * DAY_SECONDS,
		.basic_constraints = grants ? "CA:FALSE" : "CA:TRUE" });
	assert_true(!grants || grants_write(grants, pair.certificate));
	assert_true(x509_sign(pair.certificate, (issuer ?: &pair)->key));
	return pair;
}

static void pair_free(struct pair *pair)
{
	X509_free(pair->certificate);
	EVP_PKEY_free(pair->key);
}

static struct names names_of(const char *list)
{
	struct names names = {};

	for (struct str rest = str_from(list); rest.len;)
		names_add(&names, str_cut(&rest, ' '));
	return names;
}

static void test_patterns_match_hosts_and_cover_patterns(void **state UNUSED)
{
	static const struct {
		const char *set, *text;
		bool matches, covers;
	} rows[] = {
		{ "", "a.test", false, false },
		{ "b.test A.test c.test", "a.test", true, true },
		{ "a.test", "x.a.test", false, false },
		{ "a.test", "*.a.test", false, false },
		{ "*.a.test", "a.test", false, false },
		{ "*.a.test", "xa.test", false, false },
		{ "*.a.test", "x.y.a.test", true, true },
		{ "*.a.test", "*.a.test", false, true },
		{ "*.a.test", "*.x.a.test", false, true },
		{ "*.a.test", "*.test", false, false },
		{ "*.a.test", ".a.test", false, false },
		{ "*.a.test", "bank.test/.a.test", false, false },
		{ "*.a.test", "*", false, false },
		{ "*", "*", false, true },
		{ "*", "localhost", true, true },
		{ "*", "1.2.3.a", true, true },
		{ "*", "", false, false },
		{ "*", "a.test.", false, false },
		{ "* 192.0.2.1", "192.0.2.1", false, false },
		{ "*", "127.0x1", false, false },
		{ "*", "::1", false, false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct names names = names_of(rows[i].set);
		struct str text = str_from(rows[i].text);

		if (names_match(&names, text) != rows[i].matches ||
		    names_cover(&names, text) != rows[i].covers)
			fail_msg("'%s' in '%s'", rows[i].text, rows[i].set);
		assert_false(names_match(&names, STR("a.test\0.a.test")));
		names_free(&names);
	}
}

/* Frees @peer. */
static int judge(const struct identity *identity, struct pair peer)
{
	struct grants grants = {};
	int verdict = identity_verify(identity, peer.certificate, &grants);

	assert_string_equal(grants.name, verdict == X509_V_OK ? "core" : "");
	assert_int_equal(names_match(&grants.parent, STR("a.test")),
			 verdict == X509_V_OK);
	grants_free(&grants);
	pair_free(&peer);
	return verdict;
}

static void test_only_the_fleets_own_members_are_believed(void **state UNUSED)
{
	struct grants core = { .name = "core", .parent = names_of("a.test") };
	struct pair fleet = certify("fleet", NULL, NULL, 10);
	struct pair namesake = certify("fleet", NULL, NULL, 10);
	struct pair middle = certify("middle", &fleet, NULL, 10);
	struct pair brief = certify("core", &fleet, &core, 1);
	struct identity we = { .trust = X509_STORE_new() };

	X509_STORE_add_cert(we.trust, fleet.certificate);
	assert_int_equal(judge(&we, certify("core", &fleet, &core, 1)),
			 X509_V_OK);
	assert_true(judge(&we, certify("core", &namesake, &core, 1)));
	assert_true(judge(&we, certify("core", &middle, &core, 1)));
	assert_true(judge(&we, certify("core", NULL, &core, 1)));
	assert_true(judge(&we, (struct pair){}));
	assert_true(judge(&we, middle));
	core.role = ROLE_ADMIN;
	assert_true(judge(&we, certify("core", &fleet, &core, 1)));
	now += 2 * DAY_SECONDS;
	assert_int_equal(judge(&we, brief), X509_V_ERR_CERT_HAS_EXPIRED);
	assert_true(judge(&we, fleet));
	pair_free(&namesake);
	grants_free(&core);
	X509_STORE_free(we.trust);
}

static int make_signer(void **state)
{
	STACK_OF(X509) *chain = sk_X509_new_null();
	struct pair pair = certify("signer", NULL, NULL, 10);
	struct names names = names_of("*.a.test");

	X509_add_cert(chain, pair.certificate, X509_ADD_FLAG_UP_REF);
	*state = signer_new(chain, pair.key, &names);
	names_free(&names);
	pair_free(&pair);
	return 0;
}

static int free_signer(void **state)
{
	signer_free(*state);
	return 0;
}

static void test_a_leaf_is_kept_and_renewed_in_time(void **state)
{
	const int64_t hour = DAY_SECONDS / 24, end = signer_end(*state);
	X509 *last = NULL;
	int made = 0;

	assert_null(signer_get_leaf(*state, STR("a.test")));
	for (; now < end; now += hour) {
		X509 *leaf = signer_get_leaf(*state, STR("x.a.test"));

		assert_true(certificate_start(leaf) <= now - DAY_SECONDS);
		assert_in_range(certificate_end(leaf),
				MIN(end, now + 2 * DAY_SECONDS), end);
		made += leaf != last;
		X509_free(last);
		last = leaf;
	}
	X509_free(last);
	assert_int_equal(made, 10);
	assert_false(signer_is_valid(*state));
	assert_null(signer_get_leaf(*state, STR("x.a.test")));

	now -= 5 * DAY_SECONDS;
	last = signer_get_leaf(*state, STR("x.a.test"));
	assert_true(certificate_start(last) < now);
	X509_free(last);
}

/* Returns NULL if each leaf was for its host. */
static void *ask_for_leaves(void *signer)
{
	static _Atomic unsigned int turn;
	bool is_good = true;

	for (int i = 0; i < SIGNER_LEAVES_MAX / 2; i++) {
		unsigned int number = turn++;
		char host[128];
		X509 *leaf;

		/* Every other one is a host that all threads share. */
		snprintf(host, sizeof(host), "%063u.a.test",
			 number % 2 ? number : 0);
		leaf = signer_get_leaf(signer, str_from(host));
		is_good &= leaf && X509_check_host(leaf, host, 0, 0, NULL) == 1;
		X509_free(leaf);
	}
	return is_good ? NULL : signer;
}

static void test_threads_share_a_table_that_overflows(void **state)
{
	pthread_t threads[THREADS];
	void *fault;

	for (int i = 0; i < THREADS; i++)
		pthread_create(&threads[i], NULL, ask_for_leaves, *state);
	for (int i = 0; i < THREADS; i++) {
		pthread_join(threads[i], &fault);
		assert_null(fault);
	}
}

#define WITH_SIGNER(test) \
	cmocka_unit_test_setup_teardown(test, make_signer, free_signer)

int main(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_patterns_match_hosts_and_cover_patterns),
		cmocka_unit_test(test_only_the_fleets_own_members_are_believed),
		WITH_SIGNER(test_a_leaf_is_kept_and_renewed_in_time),
		WITH_SIGNER(test_threads_share_a_table_that_overflows),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

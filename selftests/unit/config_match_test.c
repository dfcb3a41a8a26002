// SPDX-License-Identifier: GPL-2.0-or-later
/* Finding sites and rules: against a plain walk, and among very many. */

#include <fnmatch.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#include "base/buf.h"
#include "config/config.h"

#define TEST(name) static void name(void **state __attribute__((unused)))
#define PICK(...)                               \
	((const char *[]){ __VA_ARGS__ })[roll( \
		sizeof((const char *[]){ __VA_ARGS__ }) / sizeof(char *))]
#define STEPS_MAX 200000

static unsigned short seed[3] = { 13 };

static size_t roll(size_t sides)
{
	return nrand48(seed) % sides;
}

static char *add_letters(char *to, const char *letters, size_t count)
{
	while (count--)
		*to++ = letters[roll(strlen(letters))];
	*to = '\0';
	return to;
}

static char *add_host(char *to, const char *letters)
{
	for (size_t labels = roll(3); labels; labels--)
		to = stpcpy(add_letters(to, letters, 1 + roll(2)), ".");
	return add_letters(to, letters, 1 + roll(2));
}

/* Empties @text. */
static struct config *parse(struct buf *text)
{
	char error[CONFIG_ERROR_MAX];
	struct config *config =
		config_parse("f", buf_str(text).p, buf_len(text), error);

	if (!config)
		fail_msg("%s", error);
	buf_free(text);
	return config;
}

static bool matches(const char *pattern, const char *name, const char *port,
		    const char *path)
{
	size_t len = strcspn(pattern, ":/");
	char host[32], wanted[8] = "";

	snprintf(host, sizeof(host), "%.*s", (int)len, pattern);
	snprintf(wanted, sizeof(wanted), "%.*s",
		 (int)strcspn(pattern + len, "/"), pattern + len);
	return !fnmatch(host, name, FNM_CASEFOLD) &&
	       (!strncmp(pattern, "*/", 2) ||
		!strcmp(*wanted ? wanted : ":80", *port ? port : ":80")) &&
	       !fnmatch(strchr(pattern, '/'), path, 0);
}

static const struct config_rule *walk_rules(const struct config *config,
					    const char *name, const char *port,
					    const char *path)
{
	for (size_t i = 0; i < config->rule_count; i++)
		for (size_t j = 0; j < config->rules[i].match.count; j++)
			if (matches(config->rules[i].match.items[j], name, port,
				    path))
				return &config->rules[i];
	return NULL;
}

static struct config *random_rules(void)
{
	struct buf text = {};
	char host[32], path[32];

	for (size_t rule = roll(40); rule; rule--) {
		buf_printf(&text, "[rule r%zu]\nkey = path\nmatch = ", rule);
		for (size_t left = 1 + roll(4); left; left--) {
			add_host(host, "ab**");
			add_letters(path, "ab/!**", roll(7));
			buf_printf(&text, "%s%s/%s%c", host,
				   PICK("", "", ":80", ":81"), path,
				   left > 1 ? ',' : '\n');
		}
	}
	buf_add_char(&text, '\n');
	return parse(&text);
}

TEST(the_rule_is_the_one_that_a_walk_finds)
{
	size_t found = 0, asked = 0;

	for (int round = 0; round < 400; round++) {
		struct config *config = random_rules();

		for (int i = 0; i < 200; i++, asked++) {
			const char *port = PICK("", "", ":80", ":81", ":8");
			char name[32], path[32] = "/", host[64], target[64];
			const struct config_rule *rule;

			add_host(name, "aaabbbA*?");
			add_letters(path + 1, "aaabb/!A*", roll(12));
			sprintf(host, "%s%s%s", name, PICK("", "."), port);
			sprintf(target, "%s%s", path, PICK("", "?", "?a?b"));
			rule = config_find_rule(
				config,
				&(struct http_url){ .authority = str_from(host),
						    .path = str_from(target) });
			if (rule != walk_rules(config, name, port, path))
				fail_msg("round %d: %s%s", round, host, target);
			found += !!rule;
		}
		config_free(config);
	}
	assert_in_range(found, asked / 5, asked * 4 / 5);
}

static const struct config_site *
walk_sites(const struct config *config, const union addr *at, const char *name)
{
	const struct config_site *best = NULL;

	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];
		const char *pattern = site->section.name;

		if (fnmatch(pattern, name, FNM_CASEFOLD) ||
		    !addr_equal(site->listen.items, at))
			continue;
		if (*pattern != '*')
			return site;
		if (!best || strlen(pattern) > strlen(best->section.name))
			best = site;
	}
	return best;
}

static struct config *random_sites(void)
{
	struct buf text = {};
	char host[32], header[64];

	for (size_t left = 1 + roll(40); left; left--) {
		add_host(host, "ab");
		sprintf(header, "[site %s%s]", PICK("", "*."), host);
		if (!roll(30))
			sprintf(header, "[site *]");
		if (!buf_len(&text) || !memmem(buf_str(&text).p, buf_len(&text),
					       header, strlen(header)))
			buf_printf(&text, "%s\nbackend=b\nlisten=[::]:%zu\n",
				   header, 80 + roll(2));
	}
	return parse(&text);
}

static void check_sites(const struct config *config)
{
	const struct config_site *first = NULL;
	char name[400], host[420];

	add_host(add_letters(name, "a.", roll(4) ? roll(2) : 240 + roll(30)),
		 "aaabbbB*");
	sprintf(host, "%s%s", name, PICK("", ".", ":80", ".:81"));
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];
		const struct config_site *found = config_find_site(
			config, site->listen.items, host, strlen(host));

		assert_ptr_equal(found,
				 walk_sites(config, site->listen.items, name));
		if (!first && found == site)
			first = site;
	}
	assert_ptr_equal(config_site_serving(config, str_from(host)), first);
}

TEST(the_site_is_the_one_that_a_walk_finds)
{
	for (int round = 0; round < 100; round++) {
		struct config *config = random_sites();

		for (int i = 0; i < 30; i++)
			check_sites(config);
		config_free(config);
	}
}

/* Sites and patterns of every shape; the last of each is numbered 0. */
static struct config *many(int sites, int rules, int each)
{
	static const char *const shapes[][2] = {
		{ "h", ".example/*" },		{ "*.w", ".example/pool/*" },
		{ "m", ".*/pool/*" },		{ "one.example/p", "/*" },
		{ "one.example/*.e", "" },	{ "*/*/d", "/*" },
		{ "cdn*.c", ".example/*.deb" }, { "one.example/f", "" },
	};
	struct buf text = {};

	while (sites--)
		buf_printf(&text, "[site %s%d.example]\nbackend = b\n",
			   sites % 2 ? "*.w" : "h", sites / 2);
	while (rules--) {
		buf_printf(&text, "[rule r%d]\nkey = path\nmatch = ", rules);
		for (int n = rules * each; n < (rules + 1) * each; n++)
			buf_printf(&text, "%s%d%s,\n", shapes[n % 8][0], n / 8,
				   shapes[n % 8][1]);
	}
	return parse(&text);
}

static bool look_up(const struct config *config, const char *url)
{
	const char *path = strchr(url, '/');

	config_find_site(config, config->sites->listen.items, url, path - url);
	return config_find_rule(
		config,
		&(struct http_url){ .authority = str_make(url, path - url),
				    .path = str_from(path) });
}

/* Instructions are counted, since times depend on what else is running. */
static long count_steps(const struct config *config, const char *url)
{
	pid_t child = fork();
	long steps = 0;
	int status;

	assert_true(child >= 0);
	if (!child) {
		look_up(config, url);
		if (!ptrace(PTRACE_TRACEME, 0, NULL, NULL)) {
			kill(getpid(), SIGSTOP);
			look_up(config, url);
			kill(getpid(), SIGSTOP);
		}
		_exit(1);
	}
	waitpid(child, &status, 0);
	assert_true(WIFSTOPPED(status));
	do {
		assert_int_equal(ptrace(PTRACE_SINGLESTEP, child, NULL, NULL),
				 0);
		waitpid(child, &status, 0);
	} while (WSTOPSIG(status) == SIGTRAP && ++steps < STEPS_MAX);
	kill(child, SIGKILL);
	waitpid(child, &status, 0);
	return steps;
}

TEST(a_look_up_does_no_more_work_among_100000_patterns)
{
	static const char *const urls[] = {
		"h0.example/a",
		"a.w0.example/pool/a",
		"m0.example/pool/a",
		"one.example/p0/a",
		"one.example/a/b.e0",
		"any.example/a/d0/b",
		"cdn7.c0.example/a.deb",
		"one.example/f0",
		"one.example/none/of/them",
	};
	struct config *few = many(4, 2, 8), *lots = many(4096, 4000, 25);

	for (size_t i = 0; i < ARRAY_SIZE(urls); i++) {
		long least = count_steps(few, urls[i]);

		assert_int_equal(look_up(lots, urls[i]), i < 8);
		assert_in_range(least, 100, STEPS_MAX / 2);
		assert_in_range(count_steps(lots, urls[i]), 100, least * 3 / 2);
	}
	config_free(few);
	config_free(lots);
}

TEST(many_stars_do_not_multiply_the_work)
{
	char url[128] = "a/";
	struct buf text = {};
	struct config *config;

	buf_printf(&text, "[site a]\nbackend = b\n[rule r]\nkey = path\n"
			  "match = a/*a*a*a*a*a*a*a*a*b\n");
	config = parse(&text);
	add_letters(url + 2, "a", 18);
	assert_in_range(count_steps(config, url), 100, STEPS_MAX - 1);
	assert_false(look_up(config, url));
	config_free(config);
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_rule_is_the_one_that_a_walk_finds),
		cmocka_unit_test(the_site_is_the_one_that_a_walk_finds),
		cmocka_unit_test(
			a_look_up_does_no_more_work_among_100000_patterns),
		cmocka_unit_test(many_stars_do_not_multiply_the_work),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

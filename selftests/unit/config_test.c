// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Run from the root of the tree: it reads docs/reference/config.md.
 */

#include <arpa/inet.h>
#include <glob.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "config/keys.h"

#define COUNT(array) (sizeof(array) / sizeof(*(array)))
#define TEST(name) static void name(void **state __attribute__((unused)))

static char error[CONFIG_ERROR_MAX];

static struct config *parse(const char *text)
{
	struct config *config = config_parse("f", text, strlen(text), error);

	if (!config)
		fail_msg("%s\nfrom: %.200s", error, text);
	return config;
}

static struct config *load(const char *path)
{
	struct config *config = config_load(path, error);

	if (!config)
		fail_msg("%s", error);
	return config;
}

TEST(an_empty_section_is_present_with_its_defaults)
{
	struct config *config = parse("[intercept]");

	assert_true(config->intercept.section.present);
	assert_int_equal(config->intercept.ports.count, 1);
	assert_int_equal(config->intercept.ports.items[0].first, 80);
	assert_int_equal(config->intercept.clients.count, 0);
	assert_false(config->proxy.section.present);
	assert_int_equal(config->proxy.listen.count, 0);
	assert_int_equal(config->cache.memory, 256 << 20);
	assert_null(config->cache.directory);
	assert_true(config->agent.workers >= 1);
	assert_false(config->agent.control_given);
	assert_true(strlen(config->agent.name) > 0);
	config_free(config);
}

TEST(every_key_reaches_its_field)
{
	struct config *c = load("selftests/fuzz/config.seeds/every-key.conf");

	assert_string_equal(c->agent.name, "edge-1");
	assert_string_equal(c->agent.control, "/run/tpot/a b.sock");
	assert_true(c->agent.control_given);
	assert_int_equal(c->agent.workers, 2);
	assert_int_equal(c->agent.max_connections, 500);
	assert_int_equal(c->agent.header_timeout_ms, 1500);
	assert_int_equal(c->agent.idle_timeout_ms, 90000);
	assert_int_equal(c->agent.connect_timeout_ms, 250);
	assert_int_equal(c->agent.origin_timeout_ms, 3600000);
	assert_int_equal(c->cache.memory, 3ULL << 29);
	assert_int_equal(c->cache.disk, 100ULL << 30);
	assert_int_equal(c->intercept.ports.items[1].last, 8099);
	assert_int_equal(c->intercept.address.in.s_addr, htonl(0xc6120002));
	assert_int_equal(c->intercept.address.in6.s6_addr[15], 2);
	assert_int_equal(c->intercept.clients.items[1].len, 48);
	assert_int_equal(c->intercept.bypass.items[0].len, 32);
	assert_int_equal(c->intercept.peers.items[0].len, 15);
	assert_int_equal(c->proxy.listen.items[1].sa.sa_family, AF_INET6);
	assert_int_equal(c->proxy.listen.items[1].in6.sin6_port, htons(3128));
	assert_int_equal(c->proxy.connect_ports.count, 0);
	assert_string_equal(c->sites[0].backends.items[0].host, "::1");
	assert_int_equal(c->sites[0].backends.items[0].port, 8080);
	assert_string_equal(c->rules[0].match.items[1], "a.example:8080/x;y");
	assert_int_equal(c->rules[0].key, CONFIG_KEY_PATH);
	assert_true(c->rules[0].immutable);
	config_free(c);
}

TEST(sizes_and_times_take_the_usual_spellings)
{
	static const char *const cases[][2] = {
		{ "1G", "90s" },
		{ "1 GiB", "1.5 min" },
		{ "1gb", "1m30s" },
		{ "1024M", "90 Seconds" },
		{ "0.0009765625T", "90000ms" },
		{ "1073741824", "0.025h" },
	};
	char text[128];

	for (size_t i = 0; i < COUNT(cases); i++) {
		struct config *config;

		snprintf(text, sizeof(text),
			 "[cache]\nmemory=%s\n[agent]\nidle-timeout=%s",
			 cases[i][0], cases[i][1]);
		config = parse(text);
		assert_int_equal(config->cache.memory, 1 << 30);
		assert_int_equal(config->agent.idle_timeout_ms, 90000);
		config_free(config);
	}
}

static const char *const refusals[][2] = {
	{ "[cache]\n\nmemroy = 1G",
	  "f:3: unknown key 'memroy' in [cache]; did you mean 'memory'?" },
	{ "[cache]\r\n\r\ndir = /x",
	  "f:3: unknown key 'dir' in [cache]; did you mean 'directory'?" },
	{ "[agent]\nidle_timeout = 1s", "did you mean 'idle-timeout'?" },
	{ "[agent]\nmemory = 1G", "f:2: 'memory' belongs in [cache]" },
	{ "[cache]\nfrobnicate = 1", "in [cache], whose keys are: memory, " },
	{ "[proxy]\nlisten 127.0.0.1:80", "f:2: put '=' after 'listen'" },
	{ "[upstream]", "[upstream]; the sections are: agent, " },
	{ "[cache]\nprofiles = homebrew", "'tpotctl profiles' lists them" },
	{ "[intercpet]",
	  "f:1: unknown section [intercpet]; did you mean [intercept]?" },
	{ "[multicast]", "f:1: [multicast] needs 'group'" },
	{ "[multicast]\ngroup=239.1.1.1:1",
	  "f:2: 'group' needs a source-specific group" },
	{ "[broadcast]\nrate=100MB",
	  "f:2: rate: '100MB': expected bits a second" },
	{ "[cluster]\nlisten=10.0.0.1:1\nmembers=10.0.0.2:1\nsecret-file=k",
	  "f:3: 'members' needs to include the address in 'listen'" },
	{ "[cluster]\nmembers=10.0.0.2:1*0",
	  "f:2: members: '10.0.0.2:1': the weight must be 1 to 1000" },
	{ "[icp]\nlisten=10.0.0.1:1\nsiblings=[::1]:1:2",
	  "f:3: 'siblings' needs addresses of the same family as 'listen'" },
	{ "[mirrors m]\nurls=http://a/", "f:2: 'urls' needs two URLs or more" },
	{ "[share]\nlisten=0.0.0.0:1",
	  "f:2: 'listen' needs the address that others reach this agent at" },
	{ "[site a]\nbackend = b\nwatch = /w",
	  "f:3: 'watch' needs 'publish = yes'" },
	{ "[site a]\nbackend = b\npoll = 1s",
	  "f:3: 'poll' needs 'publish = yes'" },
	{ "[spread]\nmechanism = push", "expected auto, validate, invalidate" },
	{ "[agent]\nmetrics = 9580", "an IP address and a port" },
	{ "[agent]\naccess-log = on", "expected a path, or off" },
	{ "[site a]\nbackend = ftp://b", "must be http:// or https://" },
	{ "[site a]\nbackend = b\nbackend-ca = /c",
	  "f:3: 'backend-ca' needs an https:// backend" },
	{ "memory = 1G", "f:1: 'memory' comes before any [section]" },
	{ "[cache]\nmemory 1G\n[x]", "f:2: expected 'key = value'" },
	{ "[cache]\nmemory", "f:2: expected 'key = value'" },
	{ "[cache]\nmemory = ; none", "f:2: 'memory' has no value" },
	{ "[cache", "f:1: a section's name must end in ']'" },
	{ "[cache] memory = 1G", "f:1: text after" },
	{ "[cache x]", "takes no name" },
	{ "[site]", "needs a name" },
	{ "[site a:80]", "a host with no port" },
	{ "[cache]\nmemory=1G\n MEMORY=1G",
	  "f:3: 'memory' is given twice; first on line 2" },
	{ "[proxy]\n[cache]\n[Proxy]",
	  "f:3: [proxy] is given twice; first on line 1" },
	{ "[site a]\nbackend=b\n[site A.]", "f:3: [site a] is given twice" },
	{ "\n[site a]\n[proxy]", "f:2: [site a] needs 'backend'" },
	{ "[rule a]\nmatch = a/*",
	  "f:1: [rule a] needs a key besides 'match', such as 'immutable' or 'check'" },
	{ "[rule a]\nmatch = a/*\nkey = path\ncheck = yes",
	  "needs 'key = url' or 'key = host-path'" },
	{ "[rule a]\nmatch = a/*\nsecret-segment = 2", "needs 'check = yes'" },
	{ "[rule a]\nmatch = a/*\nanonymous-fields = x-a, Cookie",
	  "that field says who is asking" },
	{ "[rule a]\nmatch = *.deb", "expected HOST/PATH" },
	{ "[rule a]\nmatch = a.example\n*.b.example", "f:3: a host alone" },
	{ "[rule a]\nmatch = a/b?c=*", "can't hold a query" },
	{ "[cache]\ndisk = 1G\n", "f:2: 'disk' needs a 'directory'" },
	{ "[cache]\nmemory = 256", "add a unit" },
	{ "[cache]\nmemory = 1,5G", "expected a size" },
	{ "[cache]\nmemory = -1G", "expected a size" },
	{ "[cache]\nmemory = 18446744073709551617M", "from 64K to 16T" },
	{ "[cache]\ndirectory = /a#b", "f:2: '#' inside a word" },
	{ "[cache]\ndirectory = \"/a", "f:2: the quote \" is not closed" },
	{ "[cache]\ndirectory = \u201c/a\u201d", "curly quote" },
	{ "[cache]\nmemory = 1G\u00a0; x", "no-break space" },
	{ "[cache]\nm\u00e9m\xc2\x9b = 1G", "unknown key 'm\u00e9m?\?'" },
	{ "[cache]\ndirectory = ~/a", "not expanded" },
	{ "[agent]\nname = a\033[2J", "f:2: control character 0x1b" },
	{ "[agent]\nname = a, b", "only letters" },
	{ "[agent]\nidle-timeout = 30", "add a unit" },
	{ "[agent]\nworkers = 0", "from 1 to 256" },
	{ "[intercept]\nports = 80 81", "put commas between" },
	{ "[intercept]\nports = 80,,81", "nothing before a comma" },
	{ "[intercept]\nports = 80,\n81\nclients = ::1, 10.0.0.1/8",
	  "f:4: clients: '10.0.0.1/8': bits are set" },
	{ "[intercept]\npeers = none", "can't be empty" },
	{ "[intercept]\naddress = 10.0.0.1, 10.0.0.2",
	  "one IPv4 and one IPv6" },
	{ "[intercept]\naddress = 127.0.0.1", "other hosts can't send" },
	{ "[proxy]\nlisten = 3128", "an IP address and a port" },
	{ "[proxy]\nlisten = ::1:3128", "[ADDRESS]:PORT" },
	{ "[proxy]\nlisten = 0.0.0.0:65536", "1 to 65535" },
	{ "[site a]\nbackend = 8080", "expected HOST:PORT" },
	{ "[proxy]\n[site a]\nlisten=127.0.0.1:3128\nbackend=b",
	  "f:2: [site a] listens on the same address as [proxy]" },
	{ "\xff\xfe[", "UTF-16" },
};

TEST(a_bad_file_gets_its_line_and_cause)
{
	for (size_t i = 0; i < COUNT(refusals); i++) {
		const char *text = refusals[i][0];

		if (config_parse("f", text, strlen(text), error))
			fail_msg("accepted: %s", text);
		if (!strstr(error, refusals[i][1]))
			fail_msg("got \"%s\" for: %s", error, text);
	}
}

TEST(a_list_fills_up_to_its_limit_and_no_further)
{
	static char text[64 << 10];
	int len = sprintf(text, "[intercept]\nbypass = ");
	struct config *config;

	for (int i = 0; i < TPOT_PREFIXES_MAX; i++)
		len += sprintf(text + len, "2001:db8:%x::/48, ", i);
	config = parse(text);
	assert_int_equal(config->intercept.bypass.count, TPOT_PREFIXES_MAX);
	config_free(config);

	len += sprintf(text + len, "10.0.0.0/8");
	assert_null(config_parse("f", text, len, error));
	assert_non_null(strstr(
		error, "f:2: bypass: '10.0.0.0/8': the list has over 1024"));
}

static const char *rule_for(const struct config *config, const char *url)
{
	const char *path = strchr(url, '/');
	const struct config_rule *rule;

	rule = config_find_rule(
		config,
		&(struct http_url){ .authority = str_make(url, path - url),
				    .path = str_from(path) });
	return rule ? rule->section.name : "none";
}

TEST(a_rule_matches_host_and_path_apart)
{
	static const char *const cases[][2] = {
		{ "a.cdn.example/depot/1", "one" },
		{ "A.B.CDN.Example.:80/depot/?x", "one" },
		{ "a.cdn.example:8080/depot/1", "none" },
		{ "cdn.example/depot/1", "none" },
		{ "a.cdn.example/Depot/1", "none" },
		{ "other.example/a.cdn.example/depot/1", "none" },
		{ "a.cdn.example.other.example/depot/1", "none" },
		{ "b/x.deb.deb?y", "two" },
		{ "b:81/x.deb", "none" },
		{ "b/index?x.deb", "none" },
		{ "[::1]/", "two" },
		{ "[::1]:81/", "none" },
	};
	struct config *config = parse(
		"[rule one]\nmatch = *.CDN.example/depot/*\nkey = path\n"
		"[rule two]\nmatch = http://b:80/*.deb, [::1]/*, a.cdn.example/depot/*\n"
		"immutable = yes");

	for (size_t i = 0; i < COUNT(cases); i++)
		assert_string_equal(rule_for(config, cases[i][0]), cases[i][1]);
	config_free(config);
}

TEST(the_profiles_leave_what_changes_to_be_validated)
{
	static const char *const cases[][2] = {
		{ "a.debian.org/debian/pool/main/a/a_1_all.deb",
		  "debian/pool" },
		{ "a.debian.org/debian/dists/stable/InRelease", "none" },
		{ "a.debian.org/~ann/debian/pool/a_1_all.deb", "none" },
		{ "other.example/debian/pool/a_1_all.deb", "none" },
		{ "de.archive.ubuntu.com/ubuntu/dists/noble/main/by-hash/SHA256/00",
		  "ubuntu/by-hash" },
		{ "dl-cdn.alpinelinux.org/alpine/v3.19/main/x86_64/a-1.apk",
		  "alpine/packages" },
		{ "dl-cdn.alpinelinux.org/alpine/v3.19/main/x86_64/APKINDEX.tar.gz",
		  "none" },
		{ "dl.fedoraproject.org/pub/os/repodata/00-primary.xml.zst",
		  "fedora/repodata" },
		{ "dl.fedoraproject.org/pub/os/repodata/repomd.xml", "none" },
		{ "files.pythonhosted.org/packages/a.whl.metadata",
		  "pypi/metadata" },
		{ "pypi.org/simple/a/", "none" },
		{ "a.npmjs.org/@a/b/-/b-1.tgz", "npm/tarballs" },
		{ "a.npmjs.org/a.tgz", "none" },
		{ "proxy.golang.org/a/@v/v2.info", "none" },
		{ "sum.golang.org/latest", "none" },
		{ "repo1.maven.org/maven2/a.jar.b/maven-metadata.xml",
		  "maven/indexes" },
		{ "a.anaconda.org/t/0/conda-forge/noarch/a.conda",
		  "conda/token" },
		{ "a.anaconda.org/conda-forge/noarch/repodata.json", "none" },
		{ "cache.nixos.org/0.narinfo", "none" },
		{ "ghcr.io/v2/a/manifests/sha256-00.sig", "oci/tags" },
		{ "ghcr.io/v2/a/sha256/referrers/sha256:00", "none" },
		{ "cdn01.quay.io/quayio-production-s3/sha256/00/00",
		  "oci/storage" },
		{ "pkg-containers.githubusercontent.com/ghcr1/blobs/sha256:00",
		  "oci/storage" },
		{ "transfer.xethub.hf.co/xorbs/default/00",
		  "huggingface/storage" },
		{ "objects.githubusercontent.com/github-production-release-asset-2e65be/1/2",
		  "github/assets" },
		{ "a.steamcontent.com/depot/1/manifest/2", "none" },
		{ "a.windowsupdate.com/msdownload/update/v3/static/trustedr/en/authrootstl.cab",
		  "none" },
	};
	struct config *c = parse(
		"[cache]\nprofiles = alpine, cargo, conda, debian, fedora, github, go,\n"
		"huggingface, maven, nix, npm, oci, ollama, pypi, steam, ubuntu, windows");

	for (size_t i = 0; i < COUNT(cases); i++)
		assert_string_equal(rule_for(c, cases[i][0]), cases[i][1]);
	for (size_t i = 0; i < c->rule_count; i++)
		assert_int_not_equal(c->rules[i].key, CONFIG_KEY_PATH);
	config_free(c);
}

TEST(the_closest_site_on_the_listener_wins)
{
	static const struct {
		const char *host;
		int listener_of, site;
	} cases[] = {
		{ "A.b.example:80", 0, 3 }, { "x.b.example", 0, 2 },
		{ "b.example", 0, 1 },	    { "", 0, 0 },
		{ "only", 0, 0 },	    { "only", 4, 4 },
		{ "other", 4, -1 },	    { "x.example", 5, 1 },
	};
	struct config *c = parse("[site *]\nbackend=b\n"
				 "[site *.example]\nbackend=b\n"
				 "[site *.b.example]\nbackend=b\n"
				 "[site a.b.example]\nbackend=b\n"
				 "[site only]\nbackend=b\nlisten=[::]:80\n"
				 "[site lo]\nbackend=b\nlisten=127.0.0.1:80");

	for (size_t i = 0; i < COUNT(cases); i++) {
		const struct config_site *site = config_find_site(
			c, c->sites[cases[i].listener_of].listen.items,
			cases[i].host, strlen(cases[i].host));

		assert_int_equal(site ? site - c->sites : -1, cases[i].site);
	}
	config_free(c);
}

/* @text is the part of the manual under one section's heading. */
static void check_manual(const char *text, const struct config_key *key)
{
	int undocumented = 0;
	char row[128];

	for (; key->name; key++) {
		if (key->fallback)
			sprintf(row, "\n| `%s` | `%s` |", key->name,
				key->fallback);
		else
			sprintf(row, "\n| `%s` | %s", key->name,
				key->required ? "required |" : "");
		if (!strstr(text, row))
			fail_msg("docs/reference/config.md lacks the row%s",
				 row);
		undocumented++;
	}
	for (; (text = strstr(text, "\n| `")); text++)
		undocumented--;
	assert_int_equal(undocumented, 0);
}

TEST(the_manual_lists_each_key_with_its_default)
{
	static char manual[1 << 20];
	char heading[32];
	size_t len = 0;
	glob_t pages;

	assert_int_equal(glob("docs/reference/config*.md", 0, NULL, &pages), 0);
	for (size_t i = 0; i < pages.gl_pathc; i++) {
		FILE *file = fopen(pages.gl_pathv[i], "r");

		assert_non_null(file);
		len += fread(manual + len, 1, sizeof(manual) - 64 - len, file);
		len += sprintf(manual + len, "\n## ");
		fclose(file);
	}
	globfree(&pages);
	for (int id = 0; id < CONFIG_SECTION_COUNT; id++) {
		const char *start, *end;
		char *text;

		sprintf(heading, "\n## [%s", config_sections[id].name);
		start = strstr(manual, heading);
		assert_non_null(start);
		end = strstr(start + 1, "\n## ");
		text = strndup(start, end - start);
		check_manual(text, config_sections[id].keys);
		free(text);
	}
}

int main(void)
{
	static const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_empty_section_is_present_with_its_defaults),
		cmocka_unit_test(every_key_reaches_its_field),
		cmocka_unit_test(sizes_and_times_take_the_usual_spellings),
		cmocka_unit_test(a_bad_file_gets_its_line_and_cause),
		cmocka_unit_test(a_list_fills_up_to_its_limit_and_no_further),
		cmocka_unit_test(a_rule_matches_host_and_path_apart),
		cmocka_unit_test(
			the_profiles_leave_what_changes_to_be_validated),
		cmocka_unit_test(the_closest_site_on_the_listener_wins),
		cmocka_unit_test(the_manual_lists_each_key_with_its_default),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

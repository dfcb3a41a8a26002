// SPDX-License-Identifier: GPL-2.0-or-later
#include "options.h"

#include <getopt.h>
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "common/text.h"
#include "replay.h"
#include "study.h"
#include "tpot.h"

#define YEAR (366 * 86400.0)

enum unit {
	COUNT,
	NUMBER,
	SIZE,
	TIME
};

#define AT(member) offsetof(struct options, member)

static const struct quantity {
	const char *name;
	size_t offset;
	enum unit unit;
	bool is_list;
	const char *fallback;
	double min, max;
	const char *help;
} quantities[] = {
	{ "tree", AT(tree), COUNT, true, "2,8", 1, AGENTS_MAX,
	  "agents in each tier below the publisher" },
	{ "rtt", AT(rtt), TIME, true, "100ms,20ms", 0, 60,
	  "round trip from each tier to the one above" },
	{ "memory", AT(memory), SIZE, false, "10G", 1024, 0x1p50,
	  "each agent's cache" },
	{ "ttl", AT(ttl), TIME, false, "5min", 0, YEAR,
	  "the plain cache's lifetime" },
	{ "lease", AT(lease), TIME, false, "10s", 1, 3600,
	  "the agents' lease" },
	{ "request-head", AT(request_head), SIZE, false, "250", 1, 65536,
	  "bytes in a request between agents" },
	{ "response-head", AT(response_head), SIZE, false, "450", 1, 65536,
	  "bytes in a response's head" },
	{ "delta", AT(delta), NUMBER, false, "1", 0, 1,
	  "a replica's size, as a share of its object's" },
	{ "warmup", AT(warmup), TIME, false, NULL, 0, YEAR,
	  "not counted (none of a log, half of a synthetic load)" },
	{ "periods", AT(periods), TIME, true, NULL, 0.001, 100 * YEAR,
	  "MIN,MAX: mean times between updates, log-uniform (1s,1d)" },
	{ "seed", AT(seed), COUNT, false, "1", 0, 0x1p53,
	  "for all that is random" },
	{ "objects", AT(objects), COUNT, false, "10000", 1, 1e7,
	  "synthetic: how many" },
	{ "size", AT(size), SIZE, false, "10K", 0, 0x1p40,
	  "synthetic: of each object" },
	{ "zipf", AT(zipf), NUMBER, false, "0.8", 0, 5,
	  "synthetic: the skew of popularity" },
	{ "rate", AT(rate), NUMBER, false, "200", 0.001, 1e7,
	  "synthetic: requests a second at each edge" },
	{ "duration", AT(duration), TIME, false, "1h", 1, YEAR,
	  "synthetic: how long it lasts" },
};

enum {
	FIRST_QUANTITY = 1000
};

static const struct option flags[] = {
	{ "json", no_argument, NULL, 'j' },
	{ "svg", required_argument, NULL, 's' },
	{ "events", required_argument, NULL, 'e' },
	{ "only", required_argument, NULL, 'o' },
	{ "periodic", no_argument, NULL, 'p' },
	{ "goal", required_argument, NULL, 'g' },
	{ "study", required_argument, NULL, 'S' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
};

static int print_help(void)
{
	puts("Usage: tpot-sim [OPTION...] [LOG...]\n\n"
	     "Replays access logs, or without any a synthetic load, over a tree of caches.\n"
	     "Logs may be Common, Combined, W3C, Squid's, LanCache's or tpotd's JSON, and\n"
	     "gzipped; - is stdin.\n");
	for (size_t i = 0; i < ARRAY_SIZE(quantities); i++) {
		const struct quantity *each = &quantities[i];

		printf("  --%-14s %s", each->name, each->help);
		if (each->fallback)
			printf(" (%s)", each->fallback);
		putchar('\n');
	}
	puts("  --periodic       updates come like clockwork, not at random\n"
	     "  --goal GOAL      bandwidth or latency (bandwidth)\n"
	     "  --only LIST      some of ttl, validate, invalidate, replicate, spread, oracle\n"
	     "  --study NAME     repeat a paper's experiment instead; see below\n"
	     "  --svg FILE       also draw the results\n"
	     "  --events FILE    also write the requests and updates\n"
	     "  -j, --json       print JSON\n"
	     "  -h, --help       print this\n"
	     "  -V, --version    print the version\n\n"
	     "Studies:");
	for (const struct study *const *each = studies; *each; each++)
		printf("  %-16s %s\n", (*each)->name, (*each)->help);
	return EXIT_SUCCESS;
}

static double factor_of(enum unit unit, const char *suffix, size_t len)
{
	static const struct {
		enum unit unit;
		const char *name;
		double factor;
	} suffixes[] = {
		{ SIZE, "k", 0x1p10 }, { SIZE, "m", 0x1p20 },
		{ SIZE, "g", 0x1p30 }, { SIZE, "t", 0x1p40 },
		{ TIME, "ms", 0.001 }, { TIME, "s", 1 },
		{ TIME, "min", 60 },   { TIME, "h", 3600 },
		{ TIME, "d", 86400 },
	};

	if (unit == SIZE && len > 1 &&
	    (!strncasecmp(suffix + 1, "b", len - 1) ||
	     (len == 3 && !strncasecmp(suffix + 1, "ib", 2))))
		len = 1;
	for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++)
		if (suffixes[i].unit == unit &&
		    strlen(suffixes[i].name) == len &&
		    !strncasecmp(suffix, suffixes[i].name, len))
			return suffixes[i].factor;
	return len || unit == TIME ? NAN : 1;
}

static bool read_value(const struct quantity *quantity, const char **text,
		       double *value)
{
	char *end;
	size_t len;

	*value = strtod(*text, &end);
	if (end == *text)
		return false;
	len = strcspn(end, ",");
	if (*value || len)
		*value *= factor_of(quantity->unit, end, len);
	*text = end + len;
	return *value >= quantity->min && *value <= quantity->max &&
	       (quantity->unit != COUNT || *value == floor(*value));
}

static bool read_quantity(struct options *options,
			  const struct quantity *quantity, const char *text)
{
	void *field = (char *)options + quantity->offset;
	struct per_tier *list = field;

	if (!quantity->is_list)
		return read_value(quantity, &text, field) && !*text;
	for (list->count = 0; list->count < TIERS_MAX; text++) {
		if (!read_value(quantity, &text, &list->values[list->count++]))
			return false;
		if (!*text)
			return true;
	}
	return false;
}

static int refuse(const struct quantity *quantity, const char *text)
{
	static const char *const kinds[] = {
		[COUNT] = "a whole number",
		[NUMBER] = "a number",
		[SIZE] = "a size, such as 512 or 10M, in bytes",
		[TIME] = "a time, such as 20ms, 5min or 1d, in seconds",
	};

	return text_fail(EXIT_USAGE, "--%s '%s': expected %s%s from %g to %g",
			 quantity->name, text,
			 quantity->is_list ? "up to 4 values, each " : "",
			 kinds[quantity->unit], quantity->min, quantity->max);
}

static bool read_policies(struct options *options, const char *text)
{
	options->policies = 0;
	do {
		size_t len = strcspn(text, ",");
		enum policy policy = 0;

		while (policy < POLICY_COUNT &&
		       (strlen(policy_name(policy)) != len ||
			strncmp(text, policy_name(policy), len) != 0))
			policy++;
		if (policy == POLICY_COUNT)
			return false;
		options->policies |= 1U << policy;
		text += len;
	} while (*text++);
	return true;
}

static int take_option(struct options *options, int option, char **argv)
{
	const struct quantity *quantity;

	switch (option) {
	case 'j':
		options->json = true;
		return -1;
	case 's':
		options->svg = optarg;
		return -1;
	case 'e':
		options->events = optarg;
		return -1;
	case 'p':
		options->is_periodic = true;
		return -1;
	case 'o':
		if (read_policies(options, optarg))
			return -1;
		return text_fail(EXIT_USAGE,
				 "--only '%s': see 'tpot-sim --help'", optarg);
	case 'S':
		options->study = study_find(optarg);
		if (options->study)
			return -1;
		return text_fail(EXIT_USAGE,
				 "--study '%s': see 'tpot-sim --help'", optarg);
	case 'g':
		options->is_for_latency = !strcmp(optarg, "latency");
		if (options->is_for_latency || !strcmp(optarg, "bandwidth"))
			return -1;
		return text_fail(EXIT_USAGE,
				 "--goal '%s': expected bandwidth or latency",
				 optarg);
	case 'h':
		return print_help();
	case 'V':
		printf("tpot-sim %s\n", TPOT_VERSION);
		return EXIT_SUCCESS;
	default:
		if (option < FIRST_QUANTITY)
			return text_bad_option(option, argv);
		quantity = &quantities[option - FIRST_QUANTITY];
		return read_quantity(options, quantity, optarg) ?
			       -1 :
			       refuse(quantity, optarg);
	}
}

static int check_tree(struct options *options)
{
	const struct per_tier *tree = &options->tree;
	struct per_tier *rtt = &options->rtt;
	double total = 0;

	for (unsigned int i = 0; i < tree->count; i++) {
		total += tree->values[i];
		if (i && tree->values[i] < tree->values[i - 1])
			return text_fail(
				EXIT_USAGE,
				"--tree: a tier may not have fewer agents than the one above");
		if (i >= rtt->count)
			rtt->values[i] = rtt->values[i - 1];
	}
	if (total > AGENTS_MAX)
		return text_fail(EXIT_USAGE, "--tree: at most %d agents in all",
				 AGENTS_MAX);
	return -1;
}

static int finish(struct options *options)
{
	struct per_tier *periods = &options->periods;

	if (options->study && options->log_count)
		return text_fail(EXIT_USAGE, "a study reads no logs");
	if (!options->log_count && !periods->count)
		*periods = (struct per_tier){ { 1, 86400 }, 2 };
	if (periods->count == 1)
		periods->values[periods->count++] = periods->values[0];
	if (periods->count > 2 || periods->values[0] > periods->values[1])
		return text_fail(EXIT_USAGE, "--periods: expected MIN,MAX");
	if (options->warmup < 0)
		options->warmup = options->log_count ? 0 :
						       options->duration / 2;
	if (options->log_count && options->policies == 1U << POLICY_ORACLE)
		return text_fail(
			EXIT_USAGE,
			"the oracle needs true rates, which a log does not have");
	if (options->log_count)
		options->policies &= ~(1U << POLICY_ORACLE);
	return check_tree(options);
}

int options_parse(struct options *options, int argc, char **argv)
{
	struct option all[ARRAY_SIZE(flags) + ARRAY_SIZE(quantities) + 1] = {};
	int option;

	*options = (struct options){ .warmup = -1,
				     .policies = (1U << POLICY_COUNT) - 1 };
	memcpy(all, flags, sizeof(flags));
	for (size_t i = 0; i < ARRAY_SIZE(quantities); i++) {
		all[ARRAY_SIZE(flags) + i] =
			(struct option){ quantities[i].name, required_argument,
					 NULL, FIRST_QUANTITY + (int)i };
		if (quantities[i].fallback)
			read_quantity(options, &quantities[i],
				      quantities[i].fallback);
	}
	while ((option = getopt_long(argc, argv, ":jhV", all, NULL)) > 0) {
		int status = take_option(options, option, argv);

		if (status >= 0)
			return status;
	}
	options->logs = argv + optind;
	options->log_count = argc - optind;
	return finish(options);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "report.h"

#include <inttypes.h>
#include <math.h>

static const struct {
	const char *name;
	const char *key;
} measures[] = {
	[MEASURE_BANDWIDTH] = { "bandwidth", "bytes_per_second" },
	[MEASURE_LATENCY] = { "mean wait", "mean_wait" },
	[MEASURE_ORIGIN] = { "origin load", "origin_requests_per_second" },
	[MEASURE_UPSTREAM] = { "upstream", "upstream_requests_per_second" },
	[MEASURE_STALE] = { "stale answers", "stale_percent" },
	[MEASURE_STATE] = { "state", "state_bytes" },
};

const char *measure_name(enum measure measure)
{
	return measures[measure].name;
}

double measure_value(enum measure measure, const struct result *result)
{
	double requests = fmax((double)result->requests, 1);

	switch (measure) {
	case MEASURE_BANDWIDTH:
		return result->bytes / result->seconds;
	case MEASURE_LATENCY:
		return result->waiting / requests;
	case MEASURE_ORIGIN:
		return (double)result->origin_requests / result->seconds;
	case MEASURE_UPSTREAM:
		return (double)result->upstream_requests / result->seconds;
	case MEASURE_STALE:
		return 100 * (double)result->stale / requests;
	default:
		return (double)result->state_bytes;
	}
}

char *measure_text(enum measure measure, double value,
		   char text[2 * TEXT_UNIT_LEN])
{
	static const char *const units[] = {
		[MEASURE_BANDWIDTH] = "/s",  [MEASURE_LATENCY] = " ms",
		[MEASURE_ORIGIN] = " req/s", [MEASURE_UPSTREAM] = " req/s",
		[MEASURE_STALE] = "%",	     [MEASURE_STATE] = "",
	};
	char number[TEXT_UNIT_LEN];

	if (measure == MEASURE_LATENCY)
		value *= 1000;
	if (measure == MEASURE_BANDWIDTH || measure == MEASURE_STATE)
		text_bytes((uint64_t)fmin(value, 0x1p62), number);
	else
		snprintf(number, sizeof(number), value >= 100 ? "%.0f" : "%.3g",
			 value);
	snprintf(text, 2UL * TEXT_UNIT_LEN, "%s%s", number, units[measure]);
	return text;
}

static void print_load(const struct outcome *outcome)
{
	const struct log_tally *tally = &outcome->tally;
	const struct load *load = outcome->load;
	char span[TEXT_UNIT_LEN];

	if (tally->lines)
		printf("%" PRIu64 " lines: %" PRIu64 " malformed, %" PRIu64
		       " blank, %" PRIu64 " not replayed\n",
		       tally->lines, tally->malformed, tally->blank,
		       tally->ignored);
	printf("%zu requests and %zu updates of %u objects in %s",
	       load->requests.count, load->updates.count, load->object_count,
	       text_duration((uint64_t)(load->seconds * 1000), span));
	if (outcome->options->warmup)
		printf("; the first %s is not counted",
		       text_duration((uint64_t)(outcome->options->warmup * 1000),
				     span));
	printf("\n\n");
}

static double saved_percent(const struct result *result)
{
	return 100 * (1 - result->bytes / fmax(result->bytes_with_no_cache, 1));
}

/* What a reader must know to judge the figures from a log. */
static json_t *assumptions(const struct outcome *outcome)
{
	const struct log_tally *tally = &outcome->tally;
	const struct {
		uint64_t count;
		const char *text;
	} counted[] = {
		{ tally->unjudged,
		  "requests are assumed to be cacheable, since the log does not say (tpotd's json and squid formats do); private pages would save nothing" },
		{ tally->uncacheable,
		  "requests are not cacheable: the cache that wrote the log passed them on, hid a token in their URLs, or missed them again and never reused them" },
		{ tally->partial,
		  "shorter responses are assumed to be cut downloads or compressed variants, not edits" },
		{ tally->unplaced_ranges,
		  "ranges have no position in the log; all clients are assumed to read a file in the same order" },
		{ tally->without_query,
		  "requests are left out, because Squid stripped their queries" },
	};
	json_t *all = must(json_array());

	if (!tally->lines)
		return all;
	for (size_t i = 0; i < ARRAY_SIZE(counted); i++)
		if (counted[i].count)
			json_array_append_new(all,
					      json_sprintf("%" PRIu64 " %s",
							   counted[i].count,
							   counted[i].text));
	if (tally->replayed_bytes < 0.99 * tally->bytes)
		json_array_append_new(
			all,
			json_sprintf(
				"%.0f%% of the log's bytes are in lines that are not replayed, such as tunnels and errors; none of that is saved",
				100 - 100 * tally->replayed_bytes /
						tally->bytes));
	if (!tally->has_several_clients && options_edges(outcome->options) > 1)
		json_array_append_new(
			all,
			json_string(
				"all requests come from one address, so one edge gets them all"));
	json_array_append_new(
		all,
		json_string(
			"invalidate, replicate and spread assume that every site is published"));
	return all;
}

static void print_assumptions(const struct outcome *outcome)
{
	json_t *all = assumptions(outcome), *each;
	size_t i;

	puts("\n\"saved\" is how much less bandwidth is used than with no cache.");
	json_array_foreach(all, i, each)
		printf("%s- %s\n", i ? "" : "Assumptions:\n",
		       json_string_value(each));
	json_decref(all);
}

void report_as_table(const struct outcome *outcome)
{
	static const int widths[] = { 11, 9, 11, 11, 13, 9 };
	char text[2 * TEXT_UNIT_LEN];

	print_load(outcome);
	printf("%-10s %7s", "", "saved");
	for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
		printf(" %*s", widths[measure], measure_name(measure));
	for (enum policy policy = 0; policy < POLICY_COUNT; policy++) {
		if (!outcome_has(outcome, policy))
			continue;
		printf("\n%-10s %6.1f%%", policy_name(policy),
		       saved_percent(&outcome->results[policy]));
		for (enum measure measure = 0; measure < MEASURE_COUNT;
		     measure++)
			printf(" %*s", widths[measure],
			       measure_text(
				       measure,
				       measure_value(measure,
						     &outcome->results[policy]),
				       text));
	}
	putchar('\n');
	print_assumptions(outcome);
}

static json_t *describe(const struct result *result, double replay_seconds)
{
	json_t *into = must(json_pack(
		"{sI sI sI sI sfsfsf}", "requests",
		(json_int_t)result->requests, "hits", (json_int_t)result->hits,
		"stale", (json_int_t)result->stale, "subscriptions",
		(json_int_t)result->subscriptions, "origin_bytes_per_second",
		result->origin_bytes / result->seconds, "saved_percent",
		saved_percent(result), "replay_seconds", replay_seconds));

	for (enum measure measure = 0; measure < MEASURE_COUNT; measure++)
		json_object_set_new(into, measures[measure].key,
				    json_real(measure_value(measure, result)));
	return into;
}

void report_as_json(const struct outcome *outcome)
{
	const struct log_tally *tally = &outcome->tally;
	const struct load *load = outcome->load;
	json_t *policies = must(json_object());

	for (enum policy policy = 0; policy < POLICY_COUNT; policy++)
		if (outcome_has(outcome, policy))
			json_object_set_new(
				policies, policy_name(policy),
				describe(&outcome->results[policy],
					 outcome->replay_seconds[policy]));
	text_json(must(json_pack(
		"{s{sI sI sI sI} sIsIsIsI sfsf soso}", "lines", "total",
		(json_int_t)tally->lines, "malformed",
		(json_int_t)tally->malformed, "blank", (json_int_t)tally->blank,
		"ignored", (json_int_t)tally->ignored, "requests",
		(json_int_t)load->requests.count, "uncacheable",
		(json_int_t)tally->uncacheable, "updates",
		(json_int_t)load->updates.count, "objects",
		(json_int_t)load->object_count, "seconds", load->seconds,
		"warmup_seconds", outcome->options->warmup, "assumptions",
		assumptions(outcome), "policies", policies)));
	putchar('\n');
}

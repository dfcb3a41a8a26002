// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The broadcast feed, after chapter 4 of Rodriguez's thesis and the paper on
 * cache-satellite distribution. The agent's own threshold decides what is sent,
 * and its own filter what is kept. Times are in days.
 */
#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "cast/demand.h"
#include "cast/filter.h"
#include "sim/dice.h"
#include "studies.h"

#define SITES_MAX 8
#define TICKS_PER_DAY 86400000
#define WARM_UP_DAYS 4
#define DEMAND_ROWS 262144
#define HOST_ZIPF 1.0
#define OBJECT_ZIPF 1.0

enum feed_id {
	NO_FEED,
	WHOLE,
	FILTER_1,
	FILTER_2,
	FILTER_10,
	THRESHOLD_2,
	FEEDS
};

static const struct {
	const char *name;
	unsigned int receivers; /* that must miss an object */
	unsigned int requests; /* that a host must have had */
} settings[FEEDS] = {
	[WHOLE] = { "whole feed", 1, 0 },
	[FILTER_1] = { "filter of 1 request", 1, 1 },
	[FILTER_2] = { "filter of 2", 1, 2 },
	[FILTER_10] = { "filter of 10", 1, 10 },
	[THRESHOLD_2] = { "threshold of 2 sites", 2, 0 },
};

/* Objects are of one size, and each changes once a day on average, at random. */
struct web {
	unsigned int sites;
	uint32_t hosts;
	uint32_t objects; /* on each host */
	double rate; /* of requests, at each site */
	double own_taste; /* the share that follow the site's own ranking of hosts */
	double days; /* that are measured */
};

struct version {
	double ends;
	uint8_t holders[FEEDS]; /* a bit for each site */
};

struct tally {
	double hit_rate; /* in percent */
	double sent;
	double kept;
};

struct feed {
	struct demand demand;
	struct filter filters[SITES_MAX];
	struct tally tally;
};

struct ask {
	unsigned int site;
	uint64_t host; /* hashes */
	uint64_t object;
	int64_t now;
};

/* As in the paper, the other sites ask for three times as much as one does. */
static const struct web skewed = { .sites = 4,
				   .hosts = 20000,
				   .objects = 50,
				   .rate = 30000,
				   .own_taste = 0.25,
				   .days = 2 };

static double share_of(const double *sums, uint32_t count, uint32_t rank)
{
	return (sums[rank] - (rank ? sums[rank - 1] : 0)) / sums[count - 1];
}

/* A site's own ranking is the common one, begun at another host. */
static uint32_t favourite_of(const struct web *web, unsigned int site)
{
	return (site + 1) * web->hosts / (SITES_MAX + 1);
}

static uint64_t hash_of(uint32_t number)
{
	return XXH3_64bits(&number, sizeof(number));
}

static void serve(struct feed *feed, unsigned int sites, uint8_t *holders,
		  const struct ask *ask, struct tally *tally)
{
	if (feed->filters[ask->site].threshold)
		filter_note(&feed->filters[ask->site], ask->host, ask->now);
	if (*holders & BIT(ask->site)) {
		tally->hit_rate++;
		return;
	}
	*holders |= BIT(ask->site);
	if (!feed->demand.threshold ||
	    !demand_note(&feed->demand, ask->object, ask->site, ask->now))
		return;
	tally->sent++;
	for (unsigned int site = 0; site < sites; site++) {
		if (*holders & BIT(site) ||
		    !filter_passes(&feed->filters[site], ask->host, ask->now))
			continue;
		*holders |= BIT(site);
		tally->kept++;
	}
}

static void feed_init(struct feed *feed, enum feed_id id, const struct web *web)
{
	*feed = (struct feed){};
	if (settings[id].receivers)
		demand_init(&feed->demand,
			    MIN(DEMAND_ROWS, web->hosts * web->objects),
			    settings[id].receivers, TICKS_PER_DAY);
	for (unsigned int site = 0; site < web->sites; site++)
		filter_init(&feed->filters[site], 2 * (size_t)web->hosts,
			    settings[id].requests, TICKS_PER_DAY);
}

static void feed_free(struct feed *feed)
{
	demand_free(&feed->demand);
	for (unsigned int site = 0; site < SITES_MAX; site++)
		filter_free(&feed->filters[site]);
}

/* Each kind of feed, up to @last, gets the same requests and changes. */
static void simulate(const struct web *web, enum feed_id last, uint64_t *dice,
		     struct tally tallies[FEEDS])
{
	struct version *versions = must(
		calloc((size_t)web->hosts * web->objects, sizeof(*versions)));
	double *hosts = zipf_sums(web->hosts, HOST_ZIPF);
	double *objects = zipf_sums(web->objects, OBJECT_ZIPF);
	double now = 0, requests = 0;
	struct tally unmeasured = {};
	struct feed feeds[FEEDS];

	for (enum feed_id id = 0; id <= last; id++)
		feed_init(&feeds[id], id, web);
	while ((now += dice_exponential(dice) / (web->rate * web->sites)) <
	       WARM_UP_DAYS + web->days) {
		unsigned int site =
			(unsigned int)(dice_uniform(dice) * web->sites);
		uint32_t host = dice_pick(dice, hosts, web->hosts), object;
		struct version *version;
		struct ask ask;

		if (dice_uniform(dice) < web->own_taste)
			host = (host + favourite_of(web, site)) % web->hosts;
		object = host * web->objects +
			 dice_pick(dice, objects, web->objects);
		version = &versions[object];
		if (version->ends <= now)
			*version = (struct version){
				.ends = now + dice_exponential(dice)
			};
		ask = (struct ask){ site, hash_of(host), hash_of(object),
				    (int64_t)(now * TICKS_PER_DAY) };
		requests += now >= WARM_UP_DAYS;
		for (enum feed_id id = 0; id <= last; id++)
			serve(&feeds[id], web->sites, &version->holders[id],
			      &ask,
			      now >= WARM_UP_DAYS ? &feeds[id].tally :
						    &unmeasured);
	}
	for (enum feed_id id = 0; id <= last; id++) {
		tallies[id] = feeds[id].tally;
		tallies[id].hit_rate *= 100 / requests;
		feed_free(&feeds[id]);
	}
	free(objects);
	free(hosts);
	free(versions);
}

/* The hits a day on a host's objects, each at the paper's rate of λT/(1+λT). */
static double hits_on(const struct web *web, const double *objects, double rate)
{
	double hits = 0;

	for (uint32_t i = 0; i < web->objects; i++) {
		double x = rate * share_of(objects, web->objects, i);

		hits += x * x / (1 + x);
	}
	return hits;
}

/* With the feed, λ is that of all sites together. */
static double predict(const struct web *web, bool has_feed)
{
	double *hosts = zipf_sums(web->hosts, HOST_ZIPF), hits = 0;
	double *objects = zipf_sums(web->objects, OBJECT_ZIPF);

	for (uint32_t host = 0; host < web->hosts; host++) {
		double together = 0;

		for (unsigned int site = 0; site < web->sites; site++) {
			uint32_t rank =
				(host + web->hosts - favourite_of(web, site)) %
				web->hosts;
			double common = share_of(hosts, web->hosts, host);
			double own = share_of(hosts, web->hosts, rank);
			double rate =
				web->rate *
				(common + web->own_taste * (own - common));

			together += rate;
			hits += has_feed ? 0 : hits_on(web, objects, rate);
		}
		hits += has_feed ? hits_on(web, objects, together) : 0;
	}
	free(objects);
	free(hosts);
	return 100 * hits / (web->rate * web->sites);
}

static const struct column hit_columns[] = {
	{ "alone", "no feed", 1 },
	{ "alone_formula", "formula", 1 },
	{ "feed", "whole feed", 1 },
	{ "feed_formula", "formula", 1 },
	{ "filtered", "filter of 1 request", 1 },
	{ "filtered_formula", "formula", 1 },
};

static void add_hit_rates(struct findings *findings, const struct web *web,
			  uint64_t *dice, double label)
{
	struct tally seen[FEEDS];

	simulate(web, FILTER_1, dice, seen);
	findings_row(findings,
		     (double[]){ seen[NO_FEED].hit_rate, predict(web, false),
				 seen[WHOLE].hit_rate, predict(web, true),
				 seen[FILTER_1].hit_rate, NAN },
		     "%g", label);
}

static void vary_demand(struct findings *findings, uint64_t *dice)
{
	static const struct axes axes = {
		"requests from each site between changes", "hit rate, %"
	};
	static const double rates[] = { 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30 };

	findings_table(
		findings, "object",
		"Hit rate of one object at 8 sites, in %, by a site's requests for each change",
		hit_columns, 4);
	findings_curves(findings, &axes);
	for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
		struct web web = { SITES_MAX, 1, 1,
				   rates[i],  0, 10000 / rates[i] };

		add_hit_rates(findings, &web, dice, rates[i]);
	}
}

static void vary_sites(struct findings *findings, uint64_t *dice)
{
	static const struct axes axes = { "sites", "hit rate, %" };
	struct web web = skewed;

	findings_table(
		findings, "sites",
		"Hit rate of a skewed load, in %, by the number of sites",
		hit_columns, ARRAY_SIZE(hit_columns));
	findings_curves(findings, &axes);
	for (web.sites = 1; web.sites <= SITES_MAX; web.sites *= 2)
		add_hit_rates(findings, &web, dice, web.sites);
}

static void add_savings(struct findings *findings, const struct tally *seen,
			enum feed_id id, const char *label)
{
	double gain = seen[id].hit_rate - seen[NO_FEED].hit_rate;
	double most = seen[WHOLE].hit_rate - seen[NO_FEED].hit_rate;

	findings_row(findings,
		     (double[]){ gain, 100 * gain / most,
				 100 * seen[id].kept / seen[WHOLE].kept,
				 100 * seen[id].sent / seen[WHOLE].sent },
		     "%s", label);
}

static void compare_filters(struct findings *findings, uint64_t *dice)
{
	static const struct column columns[] = {
		{ "points", "hit rate gained, points", 1 },
		{ "gain", "% of the gain", 0 },
		{ "kept", "% of the bytes stored", 0 },
		{ "sent", "% of the bytes sent", 0 },
	};
	/* Its section 6, in points and gigabytes. */
	static const struct tally paper[FEEDS] = {
		[WHOLE] = { 14.1, NAN, 16.7 },
		[FILTER_1] = { 12.0, NAN, 8.9 },
	};
	struct tally seen[FEEDS];
	struct web web = skewed;

	findings_table(
		findings, "filter",
		"What the filter and the threshold keep of the whole feed",
		columns, ARRAY_SIZE(columns));
	simulate(&web, FEEDS - 1, dice, seen);
	for (enum feed_id id = WHOLE; id < FEEDS; id++)
		add_savings(findings, seen, id, settings[id].name);
	web.own_taste = 0;
	simulate(&web, FILTER_2, dice, seen);
	add_savings(findings, seen, FILTER_2, "filter of 2, no own tastes");
	web.own_taste = 0.5;
	simulate(&web, FILTER_2, dice, seen);
	add_savings(findings, seen, FILTER_2, "filter of 2, half own tastes");
	add_savings(findings, paper, WHOLE, "the paper's whole feed");
	add_savings(findings, paper, FILTER_1, "the paper's filter");
}

static bool run(struct findings *findings, const struct options *options)
{
	uint64_t dice = dice_seed((uint64_t)options->seed);

	vary_demand(findings, &dice);
	vary_sites(findings, &dice);
	compare_filters(findings, &dice);
	return true;
}

const struct study study_satellite = {
	"satellite",
	"the broadcast feed's hit rate, with and without its filter", run
};

// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Hierarchical caching against multicast, on the trees of chapters 2 and 3 of
 * Rodriguez's thesis. Level 0 is the sites, and each node has four children.
 */
#include <math.h>
#include <stdlib.h>

#include "sim/dice.h"
#include "studies.h"

#define NODE_ABOVE(site, level) ((site) >> 2 * (level))
#define SITES_BELOW(level) (1u << 2 * (level))

/* Chapter 2: caches at levels 0, 3 and 6, and the origin three links further. */
#define HOP 3
#define ROOT 6
#define ORIGIN 9
#define SITES SITES_BELOW(ROOT)
#define LINK_SECONDS 0.02
#define DOCUMENT_KB 100.0
#define CAROUSEL_KB_PER_S 1.0
#define JOIN_SECONDS (DOCUMENT_KB / CAROUSEL_KB_PER_S)
#define REQUESTS_MIN 100000
#define PERIODS_MIN 4

/* Chapter 3: twelve links from the origin, with a cache at every fourth. */
#define HEIGHT 12
#define TIER 4
#define TIER_LINKS (4 + 16 + 64 + 256)
#define SUBSCRIBERS_MIN 100000

/* Of one document, which changes each @period. */
struct demand {
	double rate; /* from all sites */
	double period;
};

struct pulls {
	double cache_ms, join_ms; /* to the first byte */
	double cache_kb, join_kb; /* a second, inside one region */
};

/* Until when each node's copy is current, and it is on the multicast tree. */
struct network {
	double current[ROOT + 1][SITES];
	double joined[ROOT + 1][SITES];
};

/* Returns the level that has the document. The caches below it keep a copy. */
static int ask_caches(struct network *net, uint32_t site, double now,
		      double period)
{
	for (int level = 0; level <= ROOT; level += HOP) {
		double *until = &net->current[level][NODE_ABOVE(site, level)];

		if (*until > now)
			return level;
		*until = (floor(now / period) + 1) * period;
	}
	return ORIGIN;
}

/* Returns the level at which the tree is met, and adds to a region's @busy time. */
static int join(struct network *net, uint32_t site, double now, double *busy)
{
	int met = ORIGIN;

	for (int level = ROOT; level >= 0; level--) {
		double *until = &net->joined[level][NODE_ABOVE(site, level)];

		if (*until > now)
			met = level;
		if (level && level < HOP)
			*busy += now + JOIN_SECONDS - fmax(now, *until);
		*until = now + JOIN_SECONDS;
	}
	return met;
}

/* A join crosses each link there and back, and a TCP request does so twice. */
static struct pulls pulls_of(double cache_links, double join_links,
			     double site_misses_per_s, double busy_links)
{
	double regions = SITES_BELOW(ROOT - HOP);

	return (struct pulls){
		4000 * LINK_SECONDS * cache_links,
		2000 * LINK_SECONDS * join_links,
		site_misses_per_s * (HOP - 1) * DOCUMENT_KB / regions,
		busy_links * CAROUSEL_KB_PER_S / regions,
	};
}

static struct pulls simulate_pulls(struct demand demand, uint64_t *dice)
{
	struct network *net = must(calloc(1, sizeof(*net)));
	double start = ceil(JOIN_SECONDS / demand.period) * demand.period;
	double seconds = demand.period *
			 fmax(PERIODS_MIN,
			      ceil(REQUESTS_MIN / demand.rate / demand.period));
	double requests = 0, cache_links = 0, join_links = 0, misses = 0;
	double busy = 0, now = 0;

	while ((now += dice_exponential(dice) / demand.rate) <
	       start + seconds) {
		uint32_t site = (uint32_t)(dice_uniform(dice) * SITES);
		double added = 0;
		int found = ask_caches(net, site, now, demand.period);
		int met = join(net, site, now, &added);

		if (now < start)
			continue;
		requests++;
		cache_links += found + 1;
		join_links += met + 1;
		misses += found > 0;
		busy += added;
	}
	free(net);
	return pulls_of(cache_links / requests, join_links / requests,
			misses / seconds, busy / seconds);
}

/* Sections 2.3, 2.4.1 and 2.6.2. */
static struct pulls predict_pulls(struct demand demand)
{
	double cache_links = 1, join_links = 1, busy_links = 0;
	double per_period = demand.rate / SITES * demand.period;

	for (int level = 0; level < ORIGIN; level++) {
		double below = SITES_BELOW(level < ROOT ? level : ROOT);
		double idle = exp(-demand.rate / SITES * below * JOIN_SECONDS);

		join_links += idle;
		if (level % HOP == 0)
			cache_links += HOP * -expm1(-per_period * below) /
				       (per_period * below);
		if (level && level < HOP)
			busy_links += SITES / below * (1 - idle);
	}
	return pulls_of(cache_links, join_links,
			SITES * -expm1(-per_period) / demand.period,
			busy_links);
}

static const struct column pull_columns[] = {
	{ "caches", "caches", 1 },
	{ "caches_formula", "formula", 1 },
	{ "multicast", "multicast", 1 },
	{ "multicast_formula", "formula", 1 },
};

static void compare_waits(struct findings *findings, uint64_t *dice)
{
	static const struct axes axes = { "requests a second, from all sites",
					  "ms" };
	static const double rates[] = { 0.001, 0.003, 0.01, 0.03, 0.1, 0.3,
					1,     3,     10,   30,	  100 };

	findings_table(
		findings, "wait",
		"Time to the first byte, in ms, by requests a second (figure 2.6)",
		pull_columns, ARRAY_SIZE(pull_columns));
	findings_curves(findings, &axes);
	for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
		struct demand demand = { rates[i], 600 };
		struct pulls seen = simulate_pulls(demand, dice);
		struct pulls due = predict_pulls(demand);

		findings_row(findings,
			     (double[]){ seen.cache_ms, due.cache_ms,
					 seen.join_ms, due.join_ms },
			     "%g", rates[i]);
	}
}

static void compare_bandwidth(struct findings *findings, uint64_t *dice)
{
	static const struct axes axes = { "minutes between changes", "KB/s" };
	static const double minutes[] = { 2, 3, 5, 10, 15, 30, 60 };

	findings_table(
		findings, "bandwidth",
		"KB/s inside a region, by minutes between changes (figure 2.14)",
		pull_columns, ARRAY_SIZE(pull_columns));
	findings_curves(findings, &axes);
	for (size_t i = 0; i < ARRAY_SIZE(minutes); i++) {
		struct demand demand = { SITES / 60.0, minutes[i] * 60 };
		struct pulls seen = simulate_pulls(demand, dice);
		struct pulls due = predict_pulls(demand);

		findings_row(findings,
			     (double[]){ seen.cache_kb, due.cache_kb,
					 seen.join_kb, due.join_kb },
			     "%g", minutes[i]);
	}
}

/* The links that updates cross. */
struct pushes {
	double subscribers;
	double unicast, caches, tiers, multicast;
};

/* A parent sends to each child that wants it, or once to all if that is less. */
static void push_to_children(struct pushes *pushes, double children,
			     double parents)
{
	pushes->caches += parents * children * TIER;
	pushes->tiers += parents * fmin(children * TIER, TIER_LINKS);
}

/* Visits the subscribers in order, so a node is new if it is not the last one's. */
static void push_once(struct pushes *pushes, double share, uint64_t *dice)
{
	double children[HEIGHT / TIER] = {}, gap = -1 / log1p(-share), at = -1;
	uint32_t last = UINT32_MAX;

	while ((at += 1 + floor(dice_exponential(dice) * gap)) <
	       SITES_BELOW(HEIGHT)) {
		uint32_t site = (uint32_t)at;

		pushes->subscribers++;
		pushes->unicast += HEIGHT;
		for (int level = 0;
		     level < HEIGHT && NODE_ABOVE(site ^ last, level);
		     level++) {
			pushes->multicast++;
			if (level % TIER)
				continue;
			if (NODE_ABOVE(site ^ last, level + TIER)) {
				push_to_children(pushes, children[level / TIER],
						 1);
				children[level / TIER] = 0;
			}
			children[level / TIER]++;
		}
		last = site;
	}
	for (size_t tier = 0; tier < ARRAY_SIZE(children); tier++)
		push_to_children(pushes, children[tier], 1);
}

/* Equations 3.6 to 3.9. */
static struct pushes predict_pushes(double share)
{
	struct pushes pushes = { .subscribers = SITES_BELOW(HEIGHT) * share };

	pushes.unicast = pushes.subscribers * HEIGHT;
	for (int level = 0; level < HEIGHT; level++) {
		double wanted = 1 - pow(1 - share, SITES_BELOW(level));

		pushes.multicast += SITES_BELOW(HEIGHT - level) * wanted;
		if (level % TIER == 0)
			push_to_children(&pushes, SITES_BELOW(TIER) * wanted,
					 SITES_BELOW(HEIGHT - level - TIER));
	}
	return pushes;
}

static void compare_pushes(struct findings *findings, uint64_t *dice)
{
	static const struct column columns[] = {
		{ "unicast", "unicast", 2 },
		{ "unicast_formula", "formula", 2 },
		{ "caches", "caches", 2 },
		{ "caches_formula", "formula", 2 },
		{ "multicast", "multicast", 2 },
		{ "multicast_formula", "formula", 2 },
		{ "tiers", "caches with multicast", 2 },
		{ "tiers_formula", "formula", 2 },
	};
	static const struct axes axes = { "share of the sites that subscribe",
					  "links" };
	static const double shares[] = { 1e-5,	3e-5, 1e-4, 3e-4, 0.001,
					 0.003, 0.01, 0.03, 0.1,  0.3,
					 0.5,	0.7,  1 };

	findings_table(
		findings, "push",
		"Links crossed for each subscriber, by the share that subscribes (figures 3.8, 3.9)",
		columns, ARRAY_SIZE(columns));
	findings_curves(findings, &axes);
	for (size_t i = 0; i < ARRAY_SIZE(shares); i++) {
		struct pushes seen = {}, due = predict_pushes(shares[i]);

		while (seen.subscribers < SUBSCRIBERS_MIN)
			push_once(&seen, shares[i], dice);
		findings_row(findings,
			     (double[]){ seen.unicast / seen.subscribers,
					 due.unicast / due.subscribers,
					 seen.caches / seen.subscribers,
					 due.caches / due.subscribers,
					 seen.multicast / seen.subscribers,
					 due.multicast / due.subscribers,
					 seen.tiers / seen.subscribers,
					 due.tiers / due.subscribers },
			     "%g", shares[i]);
	}
}

static bool run(struct findings *findings, const struct options *options)
{
	uint64_t dice = dice_seed((uint64_t)options->seed);

	compare_waits(findings, &dice);
	compare_bandwidth(findings, &dice);
	compare_pushes(findings, &dice);
	return true;
}

const struct study study_multicast = {
	"multicast", "a hierarchy of caches against multicast", run
};

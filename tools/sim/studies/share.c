// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The bytes that sharing spares a server, with the files of Dykes's Table 6 and
 * the agent's own table of holders. Each agent keeps what it has fetched.
 */
#include "peers/share/holders.h"
#include "peers/share/listing.h"
#include "sim/dice.h"
#include "studies.h"

#define AGENTS 100
#define OBJECTS 20000
#define REQUESTS 200000
#define ZIPF 1.0
/* The paper gives each kind's mean size, but not the shape of its tail. */
#define PARETO_SHAPE 1.5
#define HEAD_SIZE 300

static const struct {
	double share;
	double kilobytes;
} kinds[] = {
	{ 0.430, 4 }, /* pages, which the paper's server always sends */
	{ 0.019, 1 }, /* what is made for one request */
	{ 0.506, 11 },	{ 0.003, 140 }, { 0.004, 452 },
	{ 0.007, 260 }, { 0.031, 11 },
};

struct file {
	double size;
	bool is_shareable;
	bool is_held[AGENTS];
};

static void make_file(struct file *file, uint64_t *dice)
{
	double fate = dice_uniform(dice);
	size_t kind = 0;

	while (kind + 1 < ARRAY_SIZE(kinds) && fate > kinds[kind].share)
		fate -= kinds[kind++].share;
	file->is_shareable = kind > 1;
	file->size = 1000 * kinds[kind].kilobytes * (1 - 1 / PARETO_SHAPE) /
		     pow(dice_uniform(dice), 1 / PARETO_SHAPE);
}

/* Returns the bytes that the server sends. */
static double simulate(uint64_t dice, double threshold)
{
	struct file *files = must(calloc(OBJECTS, sizeof(*files)));
	double *sums = zipf_sums(OBJECTS, ZIPF), sent = 0;
	struct recent holders;

	holders_init(&holders, OBJECTS);
	for (int i = 0; i < OBJECTS; i++)
		make_file(&files[i], &dice);
	for (int i = 0; i < REQUESTS; i++) {
		uint32_t object = dice_pick(&dice, sums, OBJECTS);
		uint32_t agent = (uint32_t)(dice_uniform(&dice) * AGENTS);
		union addr asker = { .in = { AF_INET, 1, { agent } } };
		struct file *file = &files[object];
		union addr listed[LISTING_AGENTS];
		size_t count = 0;

		if (file->is_held[agent])
			continue;
		file->is_held[agent] = true;
		if (file->is_shareable && file->size >= threshold) {
			count = holders_pick(&holders, object, &asker, i,
					     listed, LISTING_AGENTS);
			holders_add(&holders, object, &asker, i);
		}
		sent += HEAD_SIZE + (count ? HEAD_SIZE : file->size);
	}
	recent_free(&holders);
	free(sums);
	free(files);
	return sent;
}

static bool run(struct findings *findings, const struct options *options)
{
	static const struct column columns[] = {
		{ "saved", "% fewer bytes from the server", 0 },
	};
	static const double kibibytes[] = { 1024, 64, 1 };
	uint64_t dice = dice_seed((uint64_t)options->seed);
	double plain = simulate(dice, INFINITY);

	findings_table(findings, "server", "Sharing among 100 agents", columns,
		       ARRAY_SIZE(columns));
	for (size_t i = 0; i < ARRAY_SIZE(kibibytes); i++) {
		double sent = simulate(dice, kibibytes[i] * KIB);

		findings_row(findings, (double[]){ 100 * (1 - sent / plain) },
			     "from %g KiB", kibibytes[i]);
	}
	findings_row(findings, (double[]){ 41 }, "the paper's least");
	findings_row(findings, (double[]){ 63 }, "the paper's most");
	return true;
}

const struct study study_share = { "share",
				   "the bytes that sharing spares a server",
				   run };

// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Parallel access, after chapter 6 of Rodriguez's thesis: the agent's own plan,
 * beside a split that is made beforehand from the mirrors' past rates. Bytes flow
 * at each mirror's rate, from a round trip after they are asked for.
 */
#include <math.h>

#include "receive.h"
#include "studies.h"

#define MIRRORS 3
#define BLOCK (256 * KIB)
#define BLOCKS 256
#define LENGTH ((double)BLOCK * BLOCKS)
#define WINDOW 64
#define RTT 0.05
#define STEP 0.001

struct weather {
	const char *name;
	double later; /* the fastest mirror's rate from the third second on */
	double bottleneck;
};

static const double usual[MIRRORS] = { 1e6, 2e6, 4e6 };

/* The bytes that each of the @busy mirrors sends in a step. Slowest first. */
static void share_out(const struct weather *weather, double now,
		      const bool *busy, double *bytes)
{
	double left = weather->bottleneck;
	int count = busy[0] + busy[1] + busy[2];

	for (int i = 0; i < MIRRORS; i++) {
		double rate = i == MIRRORS - 1 && now > 3 ? weather->later :
							    usual[i];

		rate = busy[i] ? fmin(rate, left / count--) : 0;
		left -= rate;
		bytes[i] = rate * STEP;
	}
}

/* @left has each mirror's share of the bytes. */
static double time_split(const struct weather *weather, double *left)
{
	double bytes[MIRRORS];
	int steps = 0;

	while (left[0] > 0 || left[1] > 0 || left[2] > 0) {
		bool busy[] = { left[0] > 0, left[1] > 0, left[2] > 0 };

		share_out(weather, RTT + steps++ * STEP, busy, bytes);
		for (int i = 0; i < MIRRORS; i++)
			left[i] -= bytes[i];
	}
	return RTT + steps * STEP;
}

static double time_plan(const struct weather *weather, double *twice)
{
	double now = 0, starts[MIRRORS] = {}, bytes[MIRRORS], sent = 0;
	struct plan plan;

	plan_init(&plan, BLOCK, BLOCKS, WINDOW, 0);
	for (int steps = 0; plan.head < BLOCKS; steps++) {
		bool busy[MIRRORS];
		struct run run;

		/* The origin's head comes first, and then each mirror's sample. */
		now = 2 * RTT + steps * STEP;
		for (int i = 0; i < MIRRORS; i++) {
			plan.servers[i].is_active = true;
			plan.servers[i].rtt = RTT;
			if (plan_is_outrun(&plan, i))
				plan_release(&plan, i);
			while (plan_choose(&plan, i, now, &run)) {
				if (!plan.servers[i].asks)
					starts[i] = now + RTT;
				plan_claim(&plan, i, run, now);
			}
			busy[i] = plan.servers[i].asks && now >= starts[i];
		}
		share_out(weather, now, busy, bytes);
		for (int i = 0; i < MIRRORS; i++) {
			plan_receive(&plan, i, (size_t)bytes[i], now);
			sent += bytes[i];
		}
		while (plan.head < BLOCKS && plan_slot(&plan, plan.head)->data)
			plan_advance(&plan);
	}
	plan_free(&plan);
	*twice = 100 * (sent / LENGTH - 1);
	return now;
}

static bool run(struct findings *findings, UNUSED const struct options *options)
{
	static const struct column columns[] = {
		{ "fastest", "fastest alone, s", 1 },
		{ "history", "split by history, s", 1 },
		{ "dynamic", "tpotd, s", 1 },
		{ "twice", "fetched twice, %", 1 },
	};
	static const struct weather weathers[] = {
		{ "steady", 4e6, INFINITY },
		{ "the fastest slows to 1 MB/s", 1e6, INFINITY },
		{ "behind 4 MB/s", 4e6, 4e6 },
	};

	findings_table(findings, "times",
		       "64 MiB from mirrors of 1, 2 and 4 MB/s", columns,
		       ARRAY_SIZE(columns));
	for (size_t i = 0; i < ARRAY_SIZE(weathers); i++) {
		double values[ARRAY_SIZE(columns)];

		values[0] =
			time_split(&weathers[i], (double[]){ 0, 0, LENGTH });
		values[1] = time_split(&weathers[i],
				       (double[]){ LENGTH / 7, LENGTH * 2 / 7,
						   LENGTH * 4 / 7 });
		values[2] = time_plan(&weathers[i], &values[3]);
		findings_row(findings, values, "%s", weathers[i].name);
	}
	return true;
}

const struct study study_mirrors = {
	"mirrors", "parallel access, beside a split by past rates", run
};

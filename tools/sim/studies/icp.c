// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * What ICP costs, on the day of Kawai's Table 2.7, with and without the agent's
 * own break-even rule. The paper gives only the siblings' hits together; here
 * they share them by Zipf's law.
 */
#include "peers/icp/verdict.h"
#include "sim/dice.h"
#include "studies.h"

#define REQUESTS 106545
#define LOCAL_HITS 0.34
#define SIBLING_HITS 0.065
#define SIBLINGS 8
#define HTTP_PACKETS 18.35
#define QUERY_PACKETS 2
#define PAPER_PACKETS 2415481
/* In hops, as in his section 3.6.1. */
#define SIBLING_DISTANCE 3
#define ORIGIN_DISTANCE 15
#define WINDOW 500

static void simulate(struct findings *findings, uint64_t dice,
		     unsigned int window, const char *label)
{
	struct sibling_record records[SIBLINGS] = {};
	double *sums = zipf_sums(SIBLINGS, 1);
	double misses = 0, queries = 0, hits = 0;

	for (int i = 0; i < REQUESTS; i++) {
		double fate = dice_uniform(&dice);
		uint32_t holder = dice_pick(&dice, sums, SIBLINGS);

		if (fate < LOCAL_HITS)
			continue;
		misses++;
		for (uint32_t j = 0; j < SIBLINGS; j++) {
			bool is_hit = j == holder &&
				      fate < LOCAL_HITS + SIBLING_HITS;

			if (!sibling_takes_query(&records[j]))
				continue;
			queries++;
			hits += is_hit && !records[j].is_useless;
			sibling_note_reply(&records[j], is_hit,
					   SIBLING_DISTANCE, ORIGIN_DISTANCE,
					   window);
		}
	}
	findings_row(
		findings,
		(double[]){ misses * HTTP_PACKETS + queries * QUERY_PACKETS,
			    100 * hits / REQUESTS },
		"%s", label);
	free(sums);
}

static bool run(struct findings *findings, const struct options *options)
{
	static const struct column columns[] = {
		{ "packets", "packets", 0 },
		{ "hits", "siblings' hits, %", 1 },
	};
	uint64_t dice = dice_seed((uint64_t)options->seed);
	double misses = REQUESTS * (1 - LOCAL_HITS);

	findings_table(findings, "day", "A day with eight siblings", columns,
		       ARRAY_SIZE(columns));
	findings_row(findings, (double[]){ misses * HTTP_PACKETS, 0 },
		     "no siblings");
	simulate(findings, dice, 0, "always asked");
	findings_row(findings, (double[]){ PAPER_PACKETS, 100 * SIBLING_HITS },
		     "the paper's");
	simulate(findings, dice, WINDOW, "by the break-even rule");
	return true;
}

const struct study study_icp = {
	"icp", "the packets that siblings cost, and the break-even rule", run
};

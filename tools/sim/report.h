/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The results, as a table, as JSON and as a picture. */
#ifndef TPOT_SIM_REPORT_H
#define TPOT_SIM_REPORT_H

#include "common/text.h"
#include "logs.h"
#include "replay.h"

struct outcome {
	const struct options *options;
	const struct load *load;
	struct log_tally tally;
	struct result results[POLICY_COUNT];
	double replay_seconds[POLICY_COUNT];
};

enum measure {
	MEASURE_BANDWIDTH,
	MEASURE_LATENCY,
	MEASURE_ORIGIN,
	MEASURE_UPSTREAM,
	MEASURE_STALE,
	MEASURE_STATE,
	MEASURE_COUNT,
};

static inline bool outcome_has(const struct outcome *outcome,
			       enum policy policy)
{
	return outcome->options->policies & 1U << policy;
}

const char *measure_name(enum measure measure);
double measure_value(enum measure measure, const struct result *result);
/* With its unit. Returns @text. */
char *measure_text(enum measure measure, double value,
		   char text[2 * TEXT_UNIT_LEN]);

void report_as_table(const struct outcome *outcome);
void report_as_json(const struct outcome *outcome);
/* Reports its own failure. */
bool report_as_svg(const struct outcome *outcome, const char *path);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Named studies, each of which repeats one paper's experiment with the agent's
 * own code. A study fills tables, which are then printed and drawn.
 */
#ifndef TPOT_SIM_STUDY_H
#define TPOT_SIM_STUDY_H

#include "common/text.h"
#include "options.h"

struct column {
	const char *key; /* in JSON */
	const char *heading; /* with the unit */
	int decimals;
};

/* The titles of a plot's axes. */
struct axes {
	const char *x;
	const char *y;
};

/*
 * As it is printed with -j: {"study", "tables": {KEY: {"title", "rows": [{"case",
 * COLUMN: number or null}]}}}
 */
struct findings;

struct study {
	const char *name;
	const char *help;
	/* Reports its own failure. */
	bool (*run)(struct findings *findings, const struct options *options);
};

/* Begins a table. The arguments must last. */
void findings_table(struct findings *findings, const char *key,
		    const char *title, const struct column *columns,
		    size_t count);
/*
 * Has it drawn as curves in place of bars. Its rows' labels are then rising
 * numbers, for a logarithmic axis, and its columns are pairs: what was simulated,
 * and what a formula gives.
 */
void findings_curves(struct findings *findings, const struct axes *axes);
/* Adds a row to it, with a value for each column. NAN stands for none. */
void findings_row(struct findings *findings, const double *values,
		  const char *label_format, ...) PRINTF(3);

/* Ends with NULL. */
extern const struct study *const studies[];

/* NULL if there is none of that name. */
const struct study *study_find(const char *name);
bool study_run(const struct study *study, const struct options *options);

#endif

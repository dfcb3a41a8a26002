/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Every figure that the agent reports, to tpotctl stats and to Prometheus alike. */
#ifndef TPOT_CONTROL_FIGURES_H
#define TPOT_CONTROL_FIGURES_H

#include <jansson.h>

#include "base/stats.h"

enum figure_kind {
	FIGURE_COUNTER,
	FIGURE_GAUGE,
	FIGURE_HISTOGRAM,
};

extern const char *const figure_kinds[];

struct figure {
	enum figure_kind kind;
	const char *name;
	const char *help;
	uint64_t value; /* of a histogram, how many times it holds */
	struct histogram histogram;
	/* Optional: whose figure it is. Those of one name come together. */
	const char *label;
	const char *whose;
};

struct figure_reader {
	void (*read)(const struct figure *figure, void *arg);
	void *arg;
};

/* It may wait for the channel layer's thread. */
void figures_read(const struct figure_reader *reader);

/* For those who add to them. */
void figure_tell(const struct figure_reader *reader, enum figure_kind kind,
		 const char *name, const char *help, uint64_t value);

/* As the stats command returns them. */
json_t *figures_describe(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What became of a flow, and why. */
#ifndef TPOT_TRACE_VERDICT_H
#define TPOT_TRACE_VERDICT_H

#include "flow.h"

struct verdict {
	const char *outcome;
	const char *reason; /* NULL if all went as it should */
	const char *text; /* the reason, as a clause */
};

struct verdict verdict_of(const struct flow *flow);

/* Did the SYN carry an offer when it left? */
bool verdict_offered(const struct flow *flow);

#endif /* TPOT_TRACE_VERDICT_H */

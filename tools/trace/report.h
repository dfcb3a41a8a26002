/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A flow's story, for people and for programs. */
#ifndef TPOT_TRACE_REPORT_H
#define TPOT_TRACE_REPORT_H

#include "../common/text.h"
#include "flow.h"

void report_text(FILE *out, const struct flow *flow);
json_t *report_json(const struct flow *flow);

#endif /* TPOT_TRACE_REPORT_H */

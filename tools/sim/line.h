/* SPDX-License-Identifier: GPL-2.0 */
/* One line of an access log: Common, Combined, with a virtual host, or Squid's. */
#ifndef TPOT_SIM_LINE_H
#define TPOT_SIM_LINE_H

#include "io/str.h"

struct line {
	uint64_t us; /* since 1970 */
	struct str client;
	struct str host; /* empty unless the format has one */
	struct str method;
	struct str url;
	uint64_t status;
	uint64_t size;
	bool is_from_squid; /* so the size includes the head */
	bool was_cut_short;
	bool was_modified; /* Squid's validation found a new version */
};

bool line_parse(struct line *line, struct str text);

#endif

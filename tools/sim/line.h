/* SPDX-License-Identifier: GPL-2.0-or-later */
/* One line of an access log: Common, Combined, with a virtual host, Squid's or JSON. */
#ifndef TPOT_SIM_LINE_H
#define TPOT_SIM_LINE_H

#include "base/str.h"

struct line {
	uint64_t us; /* since 1970 */
	struct str client;
	struct str host; /* empty unless the format has one */
	struct str method;
	struct str url;
	uint64_t status;
	uint64_t size;
	bool is_from_squid; /* so the size includes the head */
	bool has_fraction; /* of a second */
	bool was_cut_short;
	bool was_modified; /* the cache's validation found a new version */
};

/* @line lasts as long as @text, but only until the next call. */
bool line_parse(struct line *line, struct str text);

#endif

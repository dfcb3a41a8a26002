/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The W3C's extended log format, which IIS and CDNs write. */
#ifndef TPOT_SIM_W3C_H
#define TPOT_SIM_W3C_H

#include "line.h"

#define W3C_FIELDS_MAX 128

/* What the last #Fields line said. */
struct w3c_fields {
	unsigned int count; /* 0 before any */
	uint8_t meanings[W3C_FIELDS_MAX];
};

/* Takes what follows "#Fields:". Returns a field that it lacks, or NULL. */
const char *w3c_read_fields(struct w3c_fields *fields, struct str names);

bool w3c_parse(struct line *line, struct str text,
	       const struct w3c_fields *fields);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A set of patterns for hosts. A pattern is a host, "*.suffix" for every host at
 * any depth below the suffix, or "*" for every host. All zeroes is an empty set.
 * Threads may share one while nobody adds to it.
 */
#ifndef TPOT_TLS_NAMES_H
#define TPOT_TLS_NAMES_H

#include "base/buf.h"

#define NAME_LEN_MAX 253

struct names {
	size_t count;
	char **items; /* sorted, in lower case, each once */
};

void names_add(struct names *names, struct str pattern);
void names_add_all(struct names *names, const struct names *more);
/* Leaves it empty. */
void names_free(struct names *names);

/* @host is in lower case. Only what name_is_host() accepts can match. */
bool names_match(const struct names *names, struct str host);
/* Does @names match every host that @pattern does? */
bool names_cover(const struct names *names, struct str pattern);

/* Is it a DNS name in lower case, with no final dot? An IP address is not. */
bool name_is_host(struct str text);
bool name_is_pattern(struct str text);

#endif

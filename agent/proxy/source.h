/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where a miss can come from. Sources are tried in order until one answers,
 * and the origin is the last. Whichever supplies the bytes, the same rules
 * decide whether they may be stored and served.
 */
#ifndef TPOT_PROXY_SOURCE_H
#define TPOT_PROXY_SOURCE_H

#include "proxy/request.h"

struct source {
	/* Returns false to leave @request to the next source. */
	bool (*locate)(const struct request *request, struct destination *to);
};

/* Finds the next place to try. *@cursor starts as 0. */
bool source_next(const struct request *request, unsigned int *cursor,
		 struct destination *to);

#endif

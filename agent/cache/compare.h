/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * At a publisher: reads a response's body ahead, to learn whether it is one that
 * the asker has already. The bytes are kept if they are few.
 */
#ifndef TPOT_CACHE_COMPARE_H
#define TPOT_CACHE_COMPARE_H

#include "upstream/upstream.h"

enum compare_result {
	COMPARE_WAIT, /* the upstream's task will be posted */
	COMPARE_HASHED, /* see @found */
	COMPARE_LONGER, /* than the body that is sought, so it has stopped */
	COMPARE_FAILED, /* see the upstream's failure */
};

/* It starts as zeroes. */
struct comparison {
	struct verifier *digester; /* while it runs */
	struct body_name found;
	uint64_t limit;
	struct spool spool;
	bool has_ended;
	bool has_lost_bytes; /* otherwise the upstream gives them all again */
};

/* Might the body that @up's head announces, or is a range of, be @sought? */
bool compare_is_worthwhile(const struct upstream *up,
			   const struct body_name *sought);
/* Returns false if too many are running. */
bool compare_begin(struct comparison *comparison, struct upstream *up,
		   const struct body_name *sought);
enum compare_result compare_run(struct comparison *comparison,
				struct upstream *up);
/* Gives one up, if it is running. */
void compare_end(struct comparison *comparison);

#endif

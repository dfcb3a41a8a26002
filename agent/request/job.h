/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A worker's work that may outlive the request it was for. Finishing it serves
 * the next request, but a client that asks and leaves must not pile it up.
 */
#ifndef TPOT_REQUEST_JOB_H
#define TPOT_REQUEST_JOB_H

#include "base/list.h"

struct errand {
	struct list node;
	/* Ends it, unless somebody waits for it and @is_forced is false. */
	void (*cancel)(struct errand *errand, bool is_forced);
};

/* May cancel others to make room. */
void errand_add(struct errand *errand,
		void (*cancel)(struct errand *errand, bool is_forced));
void errand_remove(struct errand *errand);

void errands_thread_start(void);
void errands_thread_stop(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A worker's work that may outlive the request it was for. Finishing it serves
 * the next request, but a client that asks and leaves must not pile it up.
 */
#ifndef TPOT_REQUEST_JOB_H
#define TPOT_REQUEST_JOB_H

#include <stdatomic.h>

#include "base/list.h"

struct job {
	struct list node;
	/* Ends it, unless somebody waits for it and @is_forced is false. */
	void (*cancel)(struct job *job, bool is_forced);
};

/* May cancel others to make room. */
void job_add(struct job *job, void (*cancel)(struct job *job, bool is_forced));
void job_remove(struct job *job);

/* Before any thread starts: where the agent counts its clients. */
void jobs_set_clients(const atomic_uint *client_count);

void jobs_thread_start(void);
void jobs_thread_stop(void);

#endif

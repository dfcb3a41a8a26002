// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/prover.h"

#include "base/alloc.h"
#include "io/loop.h"
#include "request/job.h"
#include "request/proofs.h"
#include "upstream/connector.h"
#include "upstream/link.h"

#define PROVERS_MAX 256 /* on one worker */

struct prover {
	struct task task;
	struct job job;
	struct connector connector;
	uint64_t origin_id;
	char name[];
};

static __thread unsigned int count;

static void finish(struct prover *prover, enum proof proof)
{
	if (proofs_get(prover->origin_id) != PROOF_HOLDS)
		proofs_set(prover->origin_id, proof);
	connector_stop(&prover->connector);
	task_cancel(&prover->task);
	job_remove(&prover->job);
	free(prover);
	count--;
}

static void cancel(struct job *job, UNUSED bool is_forced)
{
	finish(container_of(job, struct prover, job), PROOF_UNKNOWN);
}

static void run(struct task *task)
{
	struct prover *prover = container_of(task, struct prover, task);
	struct failure failure;
	struct link *link = connector_step(&prover->connector, &failure);

	if (!link && !failure.kind)
		return;
	link_close(link, false);
	finish(prover, failure.kind ? PROOF_FAILED : PROOF_HOLDS);
}

void prover_start(const struct destination *to)
{
	struct destination origin = *to;
	struct str name = to->tls.name;
	struct prover *prover;

	if (count == PROVERS_MAX)
		return;
	count++;
	prover = must_zalloc(sizeof(*prover) + name.len);
	prover->origin_id = destination_id(to);
	proofs_set(prover->origin_id, PROOF_PENDING);

	/* A parent would answer for any address. */
	destination_skip_parents(&origin);
	origin.tls.name.p = memcpy(prover->name, name.p, name.len);
	job_add(&prover->job, cancel);
	task_init(&prover->task, this_loop, run);
	connector_start(&prover->connector, &origin, CONNECT_FRESH,
			&prover->task);
	task_post(&prover->task);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/ping.h"

#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "io/loop.h"
#include "request/job.h"

struct ping {
	struct task task;
	struct job job;
	struct dial *dial;
	union addr subject;
	int64_t began;
	ping_done_fn *done;
};

static void finish(struct ping *ping, enum ping_end end)
{
	ping->done(&ping->subject, end,
		   (double)(clock_boot() - ping->began) / NS_PER_S);
	dial_free(ping->dial);
	task_cancel(&ping->task);
	job_remove(&ping->job);
	free(ping);
}

static void cancel(struct job *job, UNUSED bool is_forced)
{
	finish(container_of(job, struct ping, job), PING_CANCELLED);
}

static void run(struct task *task)
{
	struct ping *ping = container_of(task, struct ping, task);
	union addr peer;
	int fd = dial_take(ping->dial, &peer);

	if (fd == -EINPROGRESS)
		return;
	finish(ping, fd >= 0 ? PING_ANSWERED : PING_FAILED);
	if (fd >= 0)
		close(fd);
}

void ping_start(const struct addr_list *addrs, enum dial_kind kind,
		unsigned int timeout_ms, const union addr *subject,
		ping_done_fn *done)
{
	struct ping *ping = must_alloc(sizeof(*ping));

	*ping = (struct ping){ .subject = *subject,
			       .began = clock_boot(),
			       .done = done };
	job_add(&ping->job, cancel);
	task_init(&ping->task, this_loop, run);
	ping->dial = dial_start(addrs, kind, timeout_ms, &ping->task);
}

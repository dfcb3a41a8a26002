// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/liveness.h"

#include <errno.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "http/client.h"
#include "io/loop.h"
#include "io/socket.h"
#include "upstream/connector.h"
#include "upstream/link.h"

struct liveness {
	struct task task;
	struct connector connector;
	struct link *link;
	struct buf out;
	int64_t deadline;
	enum liveness_verdict verdict;
};

static void conclude(struct liveness *check, enum liveness_verdict verdict)
{
	check->verdict = verdict;
	connector_stop(&check->connector);
	link_close(check->link, false);
	check->link = NULL;
}

/* One that refuses connections may be finishing its requests before it stops. */
static bool is_unreachable(struct failure failure)
{
	return failure.kind == FAIL_CONNECT_TIMEOUT ||
	       (failure.kind == FAIL_CONNECT &&
		socket_peer_vanished(-failure.error));
}

static void run(struct task *task)
{
	struct liveness *check = container_of(task, struct liveness, task);
	struct failure failure = {};
	DEFINE_BUF(in);

	if (check->verdict != LIVENESS_PENDING)
		return;
	if (!check->link)
		check->link = connector_step(&check->connector, &failure);
	if (failure.kind)
		conclude(check, is_unreachable(failure) ? LIVENESS_SILENT :
							  LIVENESS_ALIVE);
	if (check->link &&
	    ((buf_len(&check->out) && link_send(check->link, &check->out)) ||
	     link_read(check->link, &in) != -EAGAIN))
		conclude(check, LIVENESS_ALIVE);
}

struct liveness *liveness_start(const struct request *request,
				const struct destination *to, struct str host)
{
	struct liveness *check = must_zalloc(sizeof(*check));

	stat_inc(STAT_backend_checks);
	http_put_request(&check->out, STR("HEAD"), STR("/"), 1, host);
	buf_add(&check->out, STR("User-Agent: tpot-health-check\r\n"
				 "Connection: close\r\n"
				 "Via: 1.1 "));
	buf_add(&check->out, proxy.request_via[request->mode]);
	buf_add(&check->out, STR("\r\n\r\n"));
	check->deadline = clock_ticks() + LIVENESS_MS;
	task_init(&check->task, this_loop, run);
	connector_start(&check->connector, to, CONNECT_FRESH, &check->task);
	task_post(&check->task);
	return check;
}

enum liveness_verdict liveness_verdict(const struct liveness *check)
{
	if (check->verdict == LIVENESS_PENDING &&
	    clock_ticks() >= check->deadline)
		return LIVENESS_SILENT;
	return check->verdict;
}

void liveness_free(struct liveness *check)
{
	if (!check)
		return;
	conclude(check, LIVENESS_ALIVE);
	task_cancel(&check->task);
	buf_free(&check->out);
	free(check);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/cache.h"
#include "cache/object.h"
#include "cache/reuse.h"
#include "http/reuse.h"
#include "io/addr.h"
#include "io/loop.h"
#include "io/udp.h"
#include "peers/icp/icp.h"
#include "request/job.h"
#include "request/route.h"
#include "store/memory.h"

/* A query that waits for its record to come from disk. */
struct pending_query {
	struct task task;
	struct job job;
	struct waiter waiter;
	const struct udp *udp;
	union addr from;
	uint32_t number;
	struct request *request;
};

static void reply(const struct udp *udp, const union addr *to,
		  struct icp_message message)
{
	DEFINE_BUF(out);

	stat_inc(message.opcode == ICP_HIT ? STAT_icp_hits_answered :
					     STAT_icp_misses_answered);
	icp_put(&out, &message);
	udp_send(udp, to, buf_str(&out));
}

/* A query has no fields, so any variant that would be served a second on will do. */
static bool is_hit(struct request *request)
{
	struct blob *record = memory_find(request->key, request->hash);
	struct match match = record_match(record, request);
	const struct object *object = match.object ? match.object :
						     match.sibling;
	struct reuse_query query = { .now = clock_now() + NS_PER_S };

	return object &&
	       reuse_needs_no_trip(reuse_query(request, object, &query));
}

static void conclude(struct job *job, UNUSED bool is_forced)
{
	struct pending_query *pending =
		container_of(job, struct pending_query, job);
	struct request *request = pending->request;

	reply(pending->udp, &pending->from,
	      (struct icp_message){ is_hit(request) ? ICP_HIT : ICP_MISS,
				    pending->number, request->head.target });
	waiter_cancel(&pending->waiter);
	task_cancel(&pending->task);
	job_remove(job);
	request_put(request);
	free(pending);
}

static void run(struct task *task)
{
	struct pending_query *pending =
		container_of(task, struct pending_query, task);

	if (waiter_poll(&pending->waiter).end != WAIT_PENDING)
		conclude(&pending->job, true);
}

/* It would fetch a hit from the forward proxy. */
static struct request *request_for(struct str url, const union addr *from)
{
	struct origin_server server = { .may_be_local =
						addr_is_loopback(from) };
	struct http_url parts;

	if (!prefixes_have(&proxy.live->proxy.clients, from) ||
	    !http_url_parse(url, &parts))
		return NULL;
	return request_make(&server, STR("GET"), key_origin(url), key_path(url),
			    STR(""));
}

void icp_answer(const struct udp *udp, const struct icp_message *query,
		const union addr *from)
{
	struct str rest = query->url;
	/* Its asker is spared the wait, but its URL is not repeated. */
	bool is_https = str_take(&rest, STR("https://"));
	struct request *request = is_https ? NULL :
					     request_for(query->url, from);
	struct pending_query *pending;

	if (!request) {
		reply(udp, from,
		      (struct icp_message){ ICP_MISS, query->number,
					    is_https ? STR("") : query->url });
		return;
	}
	pending = must_alloc(sizeof(*pending));
	*pending = (struct pending_query){ .waiter.task = &pending->task,
					   .udp = udp,
					   .from = *from,
					   .number = query->number,
					   .request = request };
	task_init(&pending->task, this_loop, run);
	job_add(&pending->job, conclude);
	if (memory_find(request->key, request->hash) ||
	    !cache_load(request, &pending->waiter))
		conclude(&pending->job, true);
}

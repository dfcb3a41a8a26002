// SPDX-License-Identifier: GPL-2.0-or-later
#include <search.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "cache/admit.h"
#include "cache/digester.h"
#include "cache/download.h"
#include "cache/whole.h"
#include "http/validators.h"
#include "publish/changes.h"
#include "publish/threads.h"
#include "request/request.h"
#include "spread/stamp.h"

#define CANDIDATE_BYTES_MAX (16 * MIB)
/* For each of the two queues, which keep large bodies from holding up the rest. */
#define RUNNING_MAX 2
#define LARGE_BODY (4 * MIB)
/* A body up to this is stored from the probe itself. */
#define KEPT_BODY_MAX (16 * MIB)

/* What a visitor was given. It waits, is being probed, or has been refused. */
struct candidate {
	struct served *served;
	struct list link;
	int64_t refused_at; /* or 0 */
	probe_listener *listener;
};

struct queue {
	struct list waiting;
	unsigned int running;
};

struct probe {
	struct download download;
	struct candidate *candidate;
	struct served *answer;
	struct docroot_file *file;
};

static void *tree;
static size_t bytes;
static struct queue queues[2] = {
	{ .waiting = { &queues[0].waiting, &queues[0].waiting } },
	{ .waiting = { &queues[1].waiting, &queues[1].waiting } },
};
static struct list refused = { &refused, &refused }; /* oldest first */

bool probe_is_listed(const struct config_site *site, struct str path)
{
	const struct config_strings *statics = &site_now(site)->statics;

	path = str_cut(&path, '?');
	/* Some server would take either of these to lead out of the folder. */
	if (str_has(path, STR("/..")) || str_has(path, STR("\\")))
		return false;
	for (size_t i = 0; i < statics->count; i++)
		if (str_starts(path, str_from(statics->items[i])))
			return true;
	return false;
}

static void candidate_free(void *arg)
{
	struct candidate *candidate = arg;

	bytes -= sizeof(*candidate) + candidate->served->size;
	free(candidate->served);
	free(candidate);
}

static void forget(struct candidate *candidate)
{
	list_del(&candidate->link);
	tdelete(candidate, &tree, served_compare);
	candidate_free(candidate);
}

static struct queue *queue_of(const struct served *served)
{
	return &queues[served->length > LARGE_BODY &&
		       served->length != LENGTH_UNKNOWN];
}

/* Is the head that a stranger got one to give to everyone? */
static bool may_be_static(const struct served *answer,
			  const struct download *download)
{
	const struct http_head *head = &download->up->head;

	return head->status == 200 && answer->sharing == SHARING_VALIDATED &&
	       answer->is_askable && !http_has(head, FIELD_SET_COOKIE) &&
	       !rule_drops_parts(download->request->rule);
}

static bool is_same_head(const struct served *seen, const struct served *answer)
{
	if (seen->status != 304)
		return seen->stamp.mark == answer->stamp.mark &&
		       (seen->length == answer->length ||
			seen->length == LENGTH_UNKNOWN ||
			answer->length == LENGTH_UNKNOWN);
	if (seen->etag.len)
		return http_etags_match(seen->etag, answer->etag);
	return seen->modified && seen->modified == answer->modified;
}

static bool take_head(struct probe *probe)
{
	struct served *answer = served_by(&probe->download);

	probe->answer = answer;
	if (!may_be_static(answer, &probe->download) ||
	    !is_same_head(probe->candidate->served, answer))
		return false;
	if (answer->length != LENGTH_UNKNOWN)
		probe->download.digest_limit = answer->length + 1;
	if (probe_is_listed(answer->site, answer->path))
		return true;
	probe->file = docroot_open(answer);
	return probe->file;
}

static bool take(struct download *download, struct str data)
{
	struct probe *probe = container_of(download, struct probe, download);

	if (!probe->answer)
		return take_head(probe);
	return !probe->file || docroot_compare(probe->file, data);
}

/* Takes @answer. Unless a publish has overtaken it, makes @stamp static. */
static bool approve(struct served *answer, struct digest digest,
		    uint64_t length, struct stamp *stamp)
{
	struct stamp earned;

	answer->length = length;
	answer->stamp.digest = digest;
	answer->stamp.is_static = true;
	answer->stamp.is_dynamic = false;
	if (served_state(answer) != SERVED_COVERED) {
		free(answer);
		return false;
	}
	earned = answer->stamp;
	if (!poll_add(answer))
		return false;
	*stamp = earned;
	stat_inc(STAT_probes);
	return true;
}

/* Returns false if there is no way to have a copy. */
static bool keep(const struct download *download, const struct stamp *stamp,
		 struct str body)
{
	struct request *request = download->request;
	struct whole whole = { .stamp = *stamp,
			       .asked = download->asked,
			       .is_local = download->up->is_local };
	DEFINE_BUF(content);

	if (whole_restamp(request, stamp, download->length))
		return true;
	if (body.len == download->length) {
		whole_put_content(&content, download->up, body);
		whole.content = buf_str(&content);
		return whole_store(request, &whole);
	}
	if (whole_store_head(download->up, &whole, download->length))
		return true;
	if (download->length > admit_whole_limit())
		return false;
	/* It can't be had by range. The next visitor has this copy restamped. */
	request->is_poll = false;
	whole_fetch(request, NULL);
	return true;
}

static bool has_passed(const struct probe *probe, enum download_end how)
{
	const struct download *download = &probe->download;
	struct digest held = whole_covered_digest(download->request);
	uint64_t length = probe->candidate->served->length;

	return how == DOWNLOAD_WHOLE &&
	       (length == LENGTH_UNKNOWN || length == download->length) &&
	       (!probe->file || docroot_has_matched(probe->file)) &&
	       (!digest_is_known(&held) ||
		digest_equal(&held, &download->digest));
}

static void refuse(struct candidate *candidate)
{
	/* A file that has just changed is no reason to wait. */
	if (served_state(candidate->served) != SERVED_COVERED) {
		forget(candidate);
		return;
	}
	stat_inc(STAT_probes_failed);
	poll_end_static(candidate->served);
	candidate->refused_at = clock_ticks();
	list_add_tail(&candidate->link, &refused);
}

static void conclude(struct probe *probe, enum download_end how,
		     struct str body)
{
	const struct download *download = &probe->download;
	struct candidate *candidate = probe->candidate;
	struct served *answer = probe->answer;
	struct stamp stamp;

	if (!has_passed(probe, how)) {
		refuse(candidate);
		return;
	}
	probe->answer = NULL;
	if (!approve(answer, download->digest, download->length, &stamp) ||
	    !keep(download, &stamp, body)) {
		refuse(candidate);
		return;
	}
	if (candidate->listener)
		candidate->listener(download, &stamp);
	forget(candidate);
}

static void start_some(struct queue *queue);

static void end_probe(struct download *download, enum download_end how,
		      const struct upstream *up, struct str body)
{
	struct probe *probe = container_of(download, struct probe, download);
	struct queue *queue = queue_of(probe->candidate->served);

	if (up)
		conclude(probe, how, body);
	docroot_close(probe->file);
	free(probe->answer);
	free(probe);
	queue->running--;
	if (up)
		start_some(queue);
}

static void start_some(struct queue *queue)
{
	while (queue->running < RUNNING_MAX && !list_empty(&queue->waiting)) {
		struct candidate *candidate = container_of(
			queue->waiting.next, struct candidate, link);
		struct request *request =
			served_request(candidate->served, false);
		struct probe *probe;

		if (!request) {
			forget(candidate);
			continue;
		}
		list_del(&candidate->link);
		probe = must_zalloc(sizeof(*probe));
		probe->candidate = candidate;
		probe->download = (struct download){
			.request = request,
			.limit = KEPT_BODY_MAX,
			.digest_limit = admit_whole_limit(),
			.is_urgent = true,
			.take = take,
			.end = end_probe,
		};
		queue->running++;
		download_start(&probe->download);
	}
}

/* Does an earlier probe speak for the copy that is held? */
static bool is_settled(struct served *served)
{
	const struct stamp *stamp = poll_find_static(served);
	struct request *request = stamp ? served_request(served, false) : NULL;
	bool has_copy = request &&
			whole_restamp(request, stamp, served->length);

	request_put(request);
	return has_copy;
}

/* The candidate for the same variant, unless it was refused too long ago. */
static struct candidate *find(struct served *served)
{
	struct candidate *oldest, *next, **found;

	assert_background_thread();
	list_for_each_entry_safe(oldest, next, &refused, link) {
		if (clock_ticks() - oldest->refused_at < STATIC_MS)
			break;
		forget(oldest);
	}
	found = tfind(&served, &tree, served_compare);
	if (!found)
		return NULL;
	if (!(*found)->refused_at ||
	    served_state((*found)->served) == SERVED_COVERED)
		return *found;
	forget(*found);
	return NULL;
}

void probe_consider(struct served *served, probe_listener *listener)
{
	struct candidate *candidate = find(served);

	if (candidate && listener)
		candidate->listener = listener;
	if (candidate || !served->is_askable || bytes > CANDIDATE_BYTES_MAX ||
	    is_settled(served)) {
		free(served);
		return;
	}
	candidate = must_zalloc(sizeof(*candidate));
	candidate->served = served;
	candidate->listener = listener;
	bytes += sizeof(*candidate) + served->size;
	must_have(tsearch(candidate, &tree, served_compare));
	list_add_tail(&candidate->link, &queue_of(served)->waiting);
	start_some(queue_of(served));
}

static bool is_watched_file(const struct served *answer, struct str body)
{
	struct docroot_file *file = docroot_open(answer);
	bool is_file = file && docroot_compare(file, body) &&
		       docroot_has_matched(file);

	docroot_close(file);
	return is_file;
}

void probe_judge(const struct download *download, struct str body,
		 struct stamp *stamp)
{
	struct served *answer = served_by(download);

	if (may_be_static(answer, download) &&
	    (probe_is_listed(answer->site, answer->path) ||
	     is_watched_file(answer, body)))
		approve(answer, digest_of(body), body.len, stamp);
	else
		free(answer);
}

void probes_stop(void)
{
	tdestroy(tree, candidate_free);
	tree = NULL;
}

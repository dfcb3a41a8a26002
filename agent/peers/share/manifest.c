// SPDX-License-Identifier: GPL-2.0-or-later
#include <unistd.h>

#include "base/alloc.h"
#include "cache/digester.h"
#include "cache/object.h"
#include "cache/reader.h"
#include "io/loop.h"
#include "peers/blocks/swarm.h"
#include "peers/share/share.h"
#include "request/job.h"
#include "request/request.h"

#define MANIFESTS_MAX 4096
#define BYTES_MAX (64 * MIB)
#define JOBS_MAX 4

struct manifest {
	struct list link; /* the one used last is last */
	struct body_id id;
	bool is_ready; /* until then it is its hashing's, and stays */
	size_t count;
	struct digest digests[]; /* the whole body's comes first */
};

/* It reads a block at each turn of its worker's loop. */
struct hashing {
	struct task task;
	struct job job;
	struct manifest *manifest;
	struct reader reader;
	struct digester *whole;
	struct buf block;
	uint64_t at;
	bool is_prepared;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct list manifests = { &manifests, &manifests };
static size_t manifest_count, digest_count, hashing_count;

static void drop(struct manifest *manifest)
{
	list_del(&manifest->link);
	manifest_count--;
	digest_count -= manifest->count;
	free(manifest);
}

static void end_hashing(struct hashing *hashing, bool is_done)
{
	struct request *request = hashing->reader.request;

	pthread_mutex_lock(&lock);
	hashing->manifest->is_ready = is_done;
	if (!is_done)
		drop(hashing->manifest);
	hashing_count--;
	pthread_mutex_unlock(&lock);
	reader_close(&hashing->reader);
	request_put(request);
	task_cancel(&hashing->task);
	job_remove(&hashing->job);
	digester_free(hashing->whole);
	buf_free(&hashing->block);
	free(hashing);
}

static void cancel(struct job *job, UNUSED bool is_forced)
{
	end_hashing(container_of(job, struct hashing, job), false);
}

static enum read_result read_block(struct hashing *hashing, uint64_t end)
{
	while (hashing->at < end) {
		struct span span;
		enum read_result result = reader_get(
			&hashing->reader,
			(struct http_range){ hashing->at, end }, &span);
		char *to;

		if (result != READ_READY)
			return result;
		to = buf_reserve(&hashing->block, span.len);
		if (span.data)
			memcpy(to, span.data, span.len);
		else if (pread(span.fd, to, span.len, span.offset) !=
			 (ssize_t)span.len)
			return READ_FAILED;
		hashing->block.end += span.len;
		hashing->at += span.len;
	}
	return READ_READY;
}

static void run(struct task *task)
{
	struct hashing *hashing = container_of(task, struct hashing, task);
	uint64_t length = hashing->reader.object->facts.length;
	uint64_t index = hashing->at / BLOCK_SIZE;
	enum read_result result = READ_READY;

	if (!hashing->is_prepared)
		result = reader_prepare(
			&hashing->reader,
			&(struct http_ranges){ 1, { { 0, length } } });
	hashing->is_prepared = result == READ_READY;
	if (hashing->is_prepared)
		result = read_block(hashing,
				    MIN((index + 1) * BLOCK_SIZE, length));
	reader_hold(&hashing->reader);
	if (result == READ_WAIT)
		return;
	if (result != READ_READY) {
		end_hashing(hashing, false);
		return;
	}
	hashing->manifest->digests[1 + index] =
		digest_of(buf_str(&hashing->block));
	digester_add(hashing->whole, buf_str(&hashing->block));
	buf_consume(&hashing->block, buf_len(&hashing->block));
	if (hashing->at < length) {
		task_post(task);
		return;
	}
	hashing->manifest->digests[0] = digester_end(hashing->whole);
	end_hashing(hashing, true);
}

static void start_job(struct manifest *manifest, const struct reader *reader)
{
	struct hashing *hashing = must_zalloc(sizeof(*hashing));

	hashing->manifest = manifest;
	hashing->whole = must_have(digester_new());
	hashing->reader.fill.task = &hashing->task;
	reader_open(&hashing->reader, request_get(reader->request),
		    reader->record, reader->object);
	reader_hold(&hashing->reader);
	job_add(&hashing->job, cancel);
	task_init(&hashing->task, this_loop, run);
	task_post(&hashing->task);
}

static struct manifest *add(const struct object_facts *facts)
{
	size_t count = 1 + howmany(facts->length, BLOCK_SIZE);
	struct manifest *manifest, *next;

	list_for_each_entry_safe(manifest, next, &manifests, link) {
		if (manifest_count < MANIFESTS_MAX &&
		    (digest_count + count) * sizeof(struct digest) <= BYTES_MAX)
			break;
		if (manifest->is_ready)
			drop(manifest);
	}
	manifest =
		must_alloc(sizeof(*manifest) + count * sizeof(struct digest));
	*manifest = (struct manifest){ .id = facts->id, .count = count };
	list_add_tail(&manifest->link, &manifests);
	manifest_count++;
	digest_count += count;
	hashing_count++;
	return manifest;
}

static struct manifest *find(struct body_id id)
{
	for (struct list *link = manifests.prev; link != &manifests;
	     link = link->prev)
		if (body_id_equal(container_of(link, struct manifest, link)->id,
				  id))
			return container_of(link, struct manifest, link);
	return NULL;
}

bool manifest_put(struct buf *out, const struct reader *reader)
{
	struct manifest *manifest, *added = NULL;
	bool is_ready;

	pthread_mutex_lock(&lock);
	manifest = find(reader->object->facts.id);
	is_ready = manifest && manifest->is_ready;
	if (is_ready) {
		buf_add(out, str_make(manifest->digests,
				      manifest->count * sizeof(struct digest)));
		list_move_tail(&manifest->link, &manifests);
	} else if (!manifest && hashing_count < JOBS_MAX) {
		added = add(&reader->object->facts);
	}
	pthread_mutex_unlock(&lock);
	if (added)
		start_job(added, reader);
	return is_ready;
}

void manifests_free(void)
{
	struct manifest *manifest, *next;

	list_for_each_entry_safe(manifest, next, &manifests, link)
		drop(manifest);
}

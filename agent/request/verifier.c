// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/verifier.h"

#include <openssl/evp.h>
#include <sodium.h>
#include <stdalign.h>

#include "base/alloc.h"
#include "base/log.h"

#define THREADS_MAX 4
#define QUEUED_MAX (256 * KIB)
/* To hand so little to a thread would take longer than to hash it. */
#define ON_THE_SPOT_MAX (64 * KIB)

struct chunk {
	struct chunk *next;
	size_t len;
	unsigned char bytes[];
};

/* All from @node on is under the lock. The rest is its thread's while it is busy. */
struct verifier {
	crypto_generichash_state blake2b;
	EVP_MD_CTX *sha256;
	bool has_failed;
	struct named_hash wanted; /* of no kind for a digester */
	struct digest digest;
	struct outline *outline; /* may be NULL */

	struct list node;
	struct chunk *first;
	struct chunk *last; /* if there is a first */
	struct task *task; /* NULL once its user has freed it */
	size_t queued;
	size_t spot_left; /* is for its user alone; 0 once a thread has had it */
	enum hash_verdict verdict;
	bool is_busy; /* in the queue, or with a thread */
	bool is_ended;
	bool is_awaited;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t has_work = PTHREAD_COND_INITIALIZER;
static struct list queue = { &queue, &queue };
static pthread_t threads[THREADS_MAX];
static unsigned int thread_count;
static bool is_stopping;

static void destroy(struct verifier *verifier)
{
	for (struct chunk *chunk; (chunk = verifier->first); free(chunk))
		verifier->first = chunk->next;
	EVP_MD_CTX_free(verifier->sha256);
	outline_put(verifier->outline);
	free(verifier);
}

static void hash(struct verifier *verifier, struct str data)
{
	outline_add(verifier->outline, data);
	if (!verifier->sha256)
		crypto_generichash_update(&verifier->blake2b,
					  (const unsigned char *)data.p,
					  data.len);
	else if (!EVP_DigestUpdate(verifier->sha256, data.p, data.len))
		verifier->has_failed = true;
}

static enum hash_verdict conclude(struct verifier *verifier)
{
	unsigned char got[NAMED_HASH_SIZE];

	if (!verifier->wanted.kind) {
		crypto_generichash_final(&verifier->blake2b,
					 verifier->digest.bytes,
					 sizeof(verifier->digest.bytes));
		outline_finish(verifier->outline, &verifier->digest);
		return HASH_MATCHES;
	}
	if (!verifier->sha256)
		crypto_generichash_final(&verifier->blake2b, got, sizeof(got));
	else if (!EVP_DigestFinal_ex(verifier->sha256, got, NULL))
		return HASH_DIFFERS;
	if (verifier->has_failed ||
	    memcmp(got, verifier->wanted.bytes, sizeof(got)) != 0)
		return HASH_DIFFERS;
	return HASH_MATCHES;
}

static void schedule(struct verifier *verifier)
{
	if (verifier->is_busy)
		return;
	verifier->is_busy = true;
	list_add_tail(&verifier->node, &queue);
	pthread_cond_signal(&has_work);
}

/* Hashes one chunk, with the lock let go meanwhile, so that bodies take turns. */
static void take_turn(struct verifier *verifier)
{
	struct chunk *chunk = verifier->first;

	if (chunk && verifier->task) {
		verifier->first = chunk->next;
		pthread_mutex_unlock(&lock);
		hash(verifier, str_make(chunk->bytes, chunk->len));
		pthread_mutex_lock(&lock);
		verifier->queued -= chunk->len;
		free(chunk);
	}
	if (!verifier->task) {
		destroy(verifier);
		return;
	}
	verifier->is_busy = false;
	if (verifier->first)
		schedule(verifier);
	else if (verifier->is_ended)
		verifier->verdict = conclude(verifier);
	if (verifier->is_awaited &&
	    (verifier->is_ended ? verifier->verdict != HASH_PENDING :
				  verifier->queued <= QUEUED_MAX / 2)) {
		verifier->is_awaited = false;
		task_post(verifier->task);
	}
}

static void *work(UNUSED void *arg)
{
	pthread_setname_np(pthread_self(), "tpotd-verify");
	guard_mutex(&lock);
	while (!is_stopping || !list_empty(&queue)) {
		struct verifier *first = list_entry_or_null(
			queue.next, &queue, struct verifier, node);

		if (first) {
			list_del(&first->node);
			take_turn(first);
		} else {
			pthread_cond_wait(&has_work, &lock);
		}
	}
	return NULL;
}

bool verifiers_start(unsigned int workers)
{
	for (; thread_count < MIN(workers, THREADS_MAX); thread_count++) {
		int error = pthread_create(&threads[thread_count], NULL, work,
					   NULL);

		if (error) {
			log_line("cannot start a thread: %s", strerror(error));
			return false;
		}
	}
	return true;
}

void verifiers_stop(void)
{
	pthread_mutex_lock(&lock);
	is_stopping = true;
	pthread_cond_broadcast(&has_work);
	pthread_mutex_unlock(&lock);
	while (thread_count)
		pthread_join(threads[--thread_count], NULL);
}

static struct verifier *create(struct task *task)
{
	struct verifier *verifier = must_have(
		aligned_alloc(alignof(struct verifier), sizeof(*verifier)));

	*verifier = (struct verifier){ .task = task };
	return verifier;
}

struct verifier *verifier_new_digester(const struct request *request,
				       uint64_t length, struct task *task)
{
	struct verifier *verifier = create(task);

	verifier->spot_left = ON_THE_SPOT_MAX;
	verifier->outline = outline_new(request, length);
	crypto_generichash_init(&verifier->blake2b, NULL, 0,
				sizeof(struct digest));
	return verifier;
}

struct verifier *verifier_new(const struct named_hash *wanted,
			      struct task *task)
{
	struct verifier *verifier = create(task);

	verifier->wanted = *wanted;
	if (wanted->kind == CONFIG_DIGEST_BLAKE2B) {
		crypto_generichash_init(&verifier->blake2b, NULL, 0,
					NAMED_HASH_SIZE);
	} else {
		verifier->sha256 = must_have(EVP_MD_CTX_new());
		verifier->has_failed = !EVP_DigestInit_ex(verifier->sha256,
							  EVP_sha256(), NULL);
	}
	return verifier;
}

void verifier_free(struct verifier *verifier)
{
	if (!verifier)
		return;
	guard_mutex(&lock);
	verifier->task = NULL;
	if (!verifier->is_busy)
		destroy(verifier);
}

void verifier_hand_over(struct verifier *verifier, struct task *task)
{
	guard_mutex(&lock);
	verifier->task = task;
}

bool verifier_is_full(struct verifier *verifier)
{
	if (verifier->spot_left)
		return false;
	guard_mutex(&lock);
	verifier->is_awaited = verifier->queued >= QUEUED_MAX;
	return verifier->is_awaited;
}

static void add_chunk(struct verifier *verifier, struct str data)
{
	struct chunk *chunk = must_alloc(sizeof(*chunk) + data.len);

	chunk->next = NULL;
	chunk->len = data.len;
	memcpy(chunk->bytes, data.p, data.len);
	guard_mutex(&lock);
	if (verifier->first)
		verifier->last->next = chunk;
	else
		verifier->first = chunk;
	verifier->last = chunk;
	verifier->queued += data.len;
	schedule(verifier);
}

void verifier_add(struct verifier *verifier, struct str data)
{
	if (data.len < verifier->spot_left) {
		verifier->spot_left -= data.len;
		hash(verifier, data);
		return;
	}
	verifier->spot_left = 0;
	add_chunk(verifier, data);
}

enum hash_verdict verifier_finish(struct verifier *verifier)
{
	guard_mutex(&lock);
	if (!verifier->is_ended)
		schedule(verifier);
	verifier->is_ended = true;
	verifier->is_awaited = true;
	return verifier->verdict;
}

bool verifier_digest(struct verifier *verifier, struct digest *digest)
{
	if (!verifier->spot_left && verifier_finish(verifier) == HASH_PENDING)
		return false;
	if (verifier->spot_left && verifier->verdict == HASH_PENDING)
		verifier->verdict = conclude(verifier);
	*digest = verifier->digest;
	return true;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include <stdlib.h>

#include "store/blob.h"
#include "store/pages.h"

#define PAGE 4096
/* What malloc() and the index's tables add to each blob. */
#define OVERHEAD 40

static _Atomic uint64_t total_cost;

static size_t data_offset(size_t key_len)
{
	return sizeof(struct blob) + roundup(key_len, 8);
}

/* A run's pages cost nothing until they are written. */
static void charge(struct blob *blob, size_t written)
{
	uint32_t cost = OVERHEAD + data_offset(blob->key_len) +
			(blob->run ? roundup(written, PAGE) : blob->len);

	total_cost += cost - blob->node.cost;
	blob->node.cost = cost;
}

/* For a blob with a run, this is where its bytes would have been. */
static atomic_uint *uses_of(struct blob *blob)
{
	return (atomic_uint *)((char *)blob + data_offset(blob->key_len));
}

static struct blob *create(struct str key, size_t len, uint32_t run)
{
	struct blob *blob = malloc(data_offset(key.len) +
				   (run ? sizeof(atomic_uint) : len));

	if (!blob)
		return NULL;
	*blob = (struct blob){
		.node.hash = str_hash(key),
		.refs = 1,
		.len = len,
		.run = run,
		.key_len = key.len,
	};
	memcpy(blob->key, key.p, key.len);
	if (run)
		atomic_init(uses_of(blob), 0);
	charge(blob, 0);
	return blob;
}

struct blob *blob_new(struct str key, size_t len)
{
	return create(key, len, 0);
}

struct blob *blob_new_sendable(struct str key, size_t len)
{
	uint32_t run = len >= PAGES_MIN ? pages_alloc(len) : 0;
	struct blob *blob = create(key, len, run);

	if (!blob && run)
		pages_free(run);
	return blob;
}

bool blob_write(struct blob *blob, size_t at, struct str data)
{
	assert(at + data.len <= blob->len);
	if (blob->run) {
		charge(blob, at + data.len);
		return pages_write(blob->run, at, data);
	}
	memcpy((char *)blob_data(blob) + at, data.p, data.len);
	return true;
}

void blob_shorten(struct blob *blob, size_t len)
{
	blob->len = len;
}

bool blob_could_merge(const struct blob *blob)
{
	return blob->run && blob->len == PAGES_MAX &&
	       !pages_are_huge(blob->run);
}

unsigned int blob_count_use(struct blob *blob)
{
	return ++*uses_of(blob);
}

static struct blob *copy_to(const struct blob *from, uint32_t run)
{
	struct blob *blob = create(blob_key(from), from->len, run);

	if (!blob) {
		pages_free(run);
	} else if (!blob_write(blob, 0, str_make(blob_data(from), from->len))) {
		blob_put(blob);
		return NULL;
	}
	return blob;
}

bool blob_copy_to_huge_page(struct blob *const from[2], struct blob *to[2])
{
	uint32_t halves[2];

	if (!pages_alloc_huge(halves))
		return false;
	to[0] = copy_to(from[0], halves[0]);
	to[1] = copy_to(from[1], halves[1]);
	if (to[0] && to[1])
		return true;
	blob_put(to[0]);
	blob_put(to[1]);
	return false;
}

const char *blob_data(const struct blob *blob)
{
	if (blob->run)
		return pages_data(blob->run);
	return (const char *)blob + data_offset(blob->key_len);
}

struct span blob_span(const struct blob *blob, size_t at, size_t len)
{
	if (!blob->run)
		return span_of(str_make(blob_data(blob) + at, len));
	return (struct span){
		.len = len,
		.fd = pages_fd(),
		.offset = pages_offset(blob->run) + (off_t)at,
		.map = pages_data(blob->run) - pages_offset(blob->run),
	};
}

void blob_put(struct blob *blob)
{
	if (!blob || --blob->refs)
		return;
	if (blob->run)
		pages_free(blob->run);
	total_cost -= blob->node.cost;
	free(blob);
}

uint64_t blob_total_cost(void)
{
	return total_cost;
}

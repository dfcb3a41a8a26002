/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A key and its bytes, counted by reference. One thread writes the bytes; any
 * thread may read those that it has been told are there.
 */
#ifndef TPOT_STORE_BLOB_H
#define TPOT_STORE_BLOB_H

#include "io/rcu.h"
#include "io/socket.h"
#include "store/fifo.h"

struct blob {
	struct blob *_Atomic next; /* in the index */
	union {
		struct fifo_node node;
		struct rcu_head rcu; /* overlays only the node's list */
	};
	atomic_uint refs;
	uint32_t len;
	uint32_t run; /* of pages; 0 if the bytes follow the key */
	uint32_t key_len;
	char key[];
};

/* Both return NULL if there is no memory. The bytes are aligned to 8. */
struct blob *blob_new(struct str key, size_t len);

/* For bytes that will go to sockets. A large one is filled by blob_write(). */
struct blob *blob_new_sendable(struct str key, size_t len);

/* Each write goes where the last one ended. */
bool blob_write(struct blob *blob, size_t at, struct str data);

/* Says that only @len bytes were written. Before it is in the index. */
void blob_shorten(struct blob *blob, size_t len);

/* Is it in small pages, and as large as half a huge one? */
bool blob_could_merge(const struct blob *blob);

/* Adds one to a count that each such blob has, and returns that. */
unsigned int blob_count_use(struct blob *blob);

/* Copies two such blobs. It may block, and fails if the system has no such page. */
bool blob_copy_to_huge_page(struct blob *const from[2], struct blob *to[2]);

const char *blob_data(const struct blob *blob);
struct span blob_span(const struct blob *blob, size_t at, size_t len);

static inline struct str blob_key(const struct blob *blob)
{
	return str_make(blob->key, blob->key_len);
}

static inline struct blob *blob_get(struct blob *blob)
{
	atomic_fetch_add_explicit(&blob->refs, 1, memory_order_relaxed);
	return blob;
}

/* NULL is allowed. */
void blob_put(struct blob *blob);

/* The memory that all blobs take, in the index or not. */
uint64_t blob_total_cost(void);

#endif

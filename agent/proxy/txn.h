/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The answering of one stream, as a chain of steps. Whatever happens, the
 * current step is called, so a step must bear being called early.
 */
#ifndef TPOT_PROXY_TXN_H
#define TPOT_PROXY_TXN_H

#include "cache/audit.h"
#include "cache/fetch.h"
#include "cache/reader.h"
#include "proxy/stream.h" /* export */
#include "removal/receipt.h"
#include "request/outcome.h"

struct txn;

typedef enum step step_fn(struct txn *txn);

/* A way to answer. A transaction may go from cache to pass, and on to relay. */
struct txn_mode {
	size_t size; /* of its state that starts as zeroes */
	void (*leave)(struct txn *txn);
	/* These may be NULL. The first is called before the loop polls. */
	void (*wait)(struct txn *txn);
	struct str (*content_type)(const struct txn *txn);
};

struct delivery {
	unsigned int status;
	unsigned int next_range;
	struct http_range rest;
	struct str part_type;
	char boundary[25];
	struct stamp stamp;
	struct {
		step_fn *next;
		struct body_name body;
		uint64_t at; /* where it was last tried */
		unsigned int tries; /* there */
	} carry;
	struct http_ranges ranges;
};

struct cache_state {
	step_fn *retry; /* if the object is lost; NULL for no other try */
	step_fn *after_loading;
	unsigned int rounds;
	bool has_tried_disk;
	bool goes_alone;
	bool fetches_anew;
	bool checks_by_get;
	bool is_overdue; /* by @outage_timer, so a stale copy may stand in */
	bool is_counted; /* in its object's request rate */
	ev_timer outage_timer;
	ev_timer progress_timer;
	struct audit audit;
	struct waiter waiter;
	struct leader leader;
	struct reader reader;
	struct delta_sender *delta; /* if the body goes as one */
	struct delivery delivery; /* last, and zeroed when it begins */
};

struct pass_state {
	struct upstream *upstream;
	struct store_wait *erasure;
	struct receipt *receipt; /* of the same, at other caches */
};

struct relay_state {
	struct connector connector;
	struct link *link;
	bool is_origin_done;
	bool is_client_shut;
	bool is_origin_shut;
	struct buf host; /* that a ClientHello names, for a parent proxy */
};

/* What a service keeps for as long as a transaction lasts. */
struct attachment {
	void (*free)(struct attachment *attachment);
};

struct txn {
	struct stream *stream;
	struct request *request; /* the stream's */
	step_fn *step;
	struct outcome outcome;
	struct failure failure;
	bool is_parsed; /* its request's head is sound */
	bool is_clients; /* and so in the figures: see account_start() */
	uint64_t served; /* bytes of body, before any framing or rewriting */
	struct passage *passage; /* see log/uncached.h; or NULL */
	struct attachment *attachment;
	struct rewriter *rewriter; /* for a client of the mirror */
	/* If it is set, a relay to @upstream ends once this says so. */
	bool (*has_lapsed)(const struct txn *txn, const union addr *upstream);

	step_fn *after_confirming;
	struct dns_wait dns;
	ev_timer confirm_timer;
	int64_t confirm_until; /* 0 until it has had to wait */

	const struct txn_mode *mode; /* says which of these is valid; or NULL */
	union {
		struct cache_state cache;
		struct pass_state pass;
		struct relay_state relay;
	};
};

/* It becomes @stream's data. Its first step is still to be set. */
struct txn *txn_new(struct stream *stream);
void txn_free(struct txn *txn);

/* Leaves the mode that it is in, whose state is then gone. */
void txn_enter(struct txn *txn, const struct txn_mode *mode);

static inline struct task *txn_task(const struct txn *txn)
{
	return &txn->stream->task;
}

static inline enum step txn_go(struct txn *txn, step_fn *step)
{
	txn->step = step;
	return STEP_NEXT;
}

/* Answers with an error, or breaks off an answer that has begun. */
enum step txn_fail(struct txn *txn, struct failure failure);

/* For a multiplexed stream that only a connection of its own could carry. */
enum step txn_require_http1(struct txn *txn);

/* Goes to @next once the request's trust is settled. */
enum step txn_confirm(struct txn *txn, step_fn *next);

/* As own_site_find(). After DNS_WAIT, the present step is run again. */
enum dns_result txn_find_own_site(struct txn *txn, union addr *at);

#endif

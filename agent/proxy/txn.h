/* SPDX-License-Identifier: GPL-2.0 */
/*
 * One request and its answer, as a chain of steps. Whatever happens, the client
 * is run and calls the current step, so a step must bear being called early.
 */
#ifndef TPOT_PROXY_TXN_H
#define TPOT_PROXY_TXN_H

#include "cache/fetch.h"
#include "cache/reader.h"
#include "server/session.h"

enum step {
	STEP_NEXT, /* call the step, which may be another now, at once */
	STEP_WAIT,
	STEP_DONE, /* all of the answer is sent, or is in the client's buffer */
	STEP_ABORT,
};

typedef enum step step_fn(struct txn *txn);

/* Why a request went upstream (RFC 9211 section 2.2). */
enum forward {
	FWD_NONE,
	FWD_BYPASS,
	FWD_METHOD,
	FWD_URI_MISS,
	FWD_VARY_MISS,
	FWD_REQUEST,
	FWD_STALE,
	FWD_PARTIAL,
};

/* What Cache-Status and the counters say of a request. */
struct outcome {
	enum forward forward;
	unsigned int status; /* from upstream; 0 if none came */
	bool is_hit;
	bool is_stored;
	bool is_collapsed;
	char mechanism; /* V, I or R, if the object is published */
	int64_t ttl; /* said only if it is negative */
};

/* The state of each kind of answer, which its first step sets up. */
struct delivery {
	unsigned int status;
	unsigned int next_range;
	struct http_range rest;
	size_t chunk_left;
	struct str part_type;
	char boundary[25];
	struct stamp stamp;
	struct http_ranges ranges;
};

struct passage {
	struct http_body body; /* the request's */
	struct store_wait *erasure;
	struct receipt *receipt; /* of the same, at other caches */
	bool may_use_sources;
	bool is_opaque; /* where that ends is unknown, so all input goes up */
};

struct relay {
	struct connector connector;
	struct link *link;
	bool is_origin_done;
	bool is_client_shut;
	bool is_origin_shut;
};

/* What a source keeps for as long as a transaction lasts. */
struct attachment {
	void (*free)(struct attachment *attachment);
};

struct txn {
	struct client *client;
	struct request *request; /* NULL if what came was not one */
	step_fn *step;
	struct task task;
	enum timeout timeout;
	bool keep_alive;
	bool has_whole_request;
	bool has_replied; /* the final head is written */
	bool is_chunked;
	bool needs_reset; /* if cut off, for the client to be able to tell */
	unsigned int status; /* of the final head, once it is written */
	uint64_t began_at; /* see client_position() */
	uint64_t body_at;
	struct outcome outcome;
	struct failure failure;

	/* Looking for an answer */
	unsigned int rounds;
	bool has_tried_disk;
	bool goes_alone;
	bool fetches_anew;
	bool is_counted; /* in its object's request rate */
	step_fn *after_waiting;
	struct dns_wait dns;
	ev_timer dns_timer;
	struct waiter waiter;
	struct leader leader;

	struct attachment *attachment;
	struct reader reader;
	struct upstream *upstream;
	struct passage passage;
	struct relay relay;
	struct delivery delivery; /* last, and not zeroed */
};

/* Becomes the client's transaction. Then call one of the three below. */
struct txn *txn_new(struct client *client);
void txn_free(struct txn *txn);

/* Takes a head of @len bytes from the client's input. */
void txn_start(struct txn *txn, size_t len);
void txn_refuse(struct txn *txn, enum failure_kind failure);
/* The client's input makes no sense: it is relayed if intercepted, or refused. */
void txn_give_up(struct txn *txn, enum failure_kind failure);

static inline enum step txn_go(struct txn *txn, step_fn *step)
{
	txn->step = step;
	return STEP_NEXT;
}

/* Answers with an error, or breaks off an answer that has begun. */
enum step txn_fail(struct txn *txn, struct failure failure);

/* Goes to @next once the request's trust is settled. */
enum step txn_confirm(struct txn *txn, step_fn *next);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * One request sent upstream, and its response. The user pulls events with
 * upstream_next(); its task is run when there may be more.
 */
#ifndef TPOT_UPSTREAM_UPSTREAM_H
#define TPOT_UPSTREAM_UPSTREAM_H

#include "http/client.h"
#include "io/spool.h"
#include "upstream/balancer.h"
#include "upstream/connector.h"
#include "upstream/forward.h"
#include "upstream/prefix.h"
#include "upstream/source.h"
#include "upstream/verify.h"
#include "upstream/vouch.h"

enum upstream_event {
	UPSTREAM_WAIT,
	UPSTREAM_INTERIM, /* in @head */
	UPSTREAM_HEAD, /* in @head, which stays; a 101 counts as final */
	UPSTREAM_DATA, /* valid until the next call */
	UPSTREAM_END, /* the data is the trailers */
	UPSTREAM_FAILED, /* see @failure */
};

enum upstream_phase {
	PHASE_LOCATING,
	PHASE_CONNECTING,
	PHASE_HEAD,
	PHASE_BODY,
	PHASE_COMPLETE,
	PHASE_FAILED,
};

/* It speaks for an upstream from the origin's head on, which it has to announce. */
struct body_override {
	/* It posts the upstream's task when there is more. */
	enum upstream_event (*next)(struct body_override *override,
				    struct str *data);
	void (*free)(struct body_override *override);
};

struct upstream {
	struct request *request;
	struct task *task;
	enum upstream_phase phase;
	struct failure failure;
	struct peer_selection selection;
	struct balancer balancer;
	void *filter_states[FILTERS_MAX];
	struct body_override *override;
	struct prefix *given; /* to the user, of a body not simply the origin's */
	struct upstream *successor; /* see resume.c */
	unsigned int retries;
	struct connector connector;
	struct link *link;
	struct parent *parent; /* the last link's */
	struct pin *pin;
	/*
	 * The user may set it. It is asked now and then whether to wait on, once
	 * a poll or a stream has been silent for origin-timeout.
	 */
	bool (*keeps_waiting)(struct task *task);
	struct buf sent; /* the request's head, as the origin would get it */
	struct buf out;
	struct response_reader reader;
	struct buf raw; /* @head as it came, if it is to be relayed */
	ev_timer tick;
	int64_t last_progress;
	int64_t head_at; /* when the final head came */
	size_t held_head; /* its length, until it is taken */
	bool is_for_cache;
	bool is_for_rest;
	bool is_faithful; /* see forward_is_faithful() */
	bool is_unreadable; /* @head is a 502 that stands for the input */
	bool is_cut_short; /* the link ended within the head */
	bool has_copy; /* which it is to validate or replace */
	bool is_waiting; /* for the origin, not for our user */
	bool has_whole_request;
	bool cannot_send;
	bool has_redialled; /* a tunnel through @parent */
	bool user_takes_ranges; /* the user sets it, if it could ask for the rest */
	bool is_for_one_client; /* the user sets it, if it stores nothing */
	bool keeps_upload; /* in @balancer, for another backend or parent */
	bool has_connected;
	bool has_heard;
	bool is_past_resuming; /* its successor has failed too */
	bool has_failed_digest; /* an override sets it, and fails */
	bool has_logged_in; /* to a parent proxy, with this very request */
	bool is_local; /* the origin's address is: see enum zone */
	struct spool spool; /* the user may put back what it has read ahead */
	struct voucher voucher;
	struct verification verification;
	size_t exchange; /* the size of both heads */
	struct http_head head;
};

struct upstream *upstream_start(struct request *request,
				const struct edits *edits, struct task *task);

/* Keeps the link for later if the exchange ended cleanly. NULL is allowed. */
void upstream_free(struct upstream *up);

enum upstream_event upstream_next(struct upstream *up, struct str *data);

/* For a source: the head as a proxy wants it. @fields are whole lines. */
void upstream_put_proxy_head(const struct upstream *up, struct str fields,
			     struct buf *out);

/* For an override: as upstream_next(), but it is what the origin itself sends. */
enum upstream_event upstream_read(struct upstream *up, struct str *data);
/* It wants no more of that. */
void upstream_hang_up(struct upstream *up);
/* Before it announces the head: sends the request again, with new fields from the filters. */
void upstream_ask_again(struct upstream *up);
/* Before it announces the head: has another stand for it. False if malformed. */
bool upstream_replace_head(struct upstream *up, struct str text);

/* Once the head has come. */
void upstream_hand_over(struct upstream *up, struct task *task);

/* The request's body. Give it data only while it wants some. */
bool upstream_wants_body(const struct upstream *up);
void upstream_add_body(struct upstream *up, struct str data);
void upstream_end_body(struct upstream *up, struct str trailers);
/* In place of those two, for a body that keeps its own framing. */
void upstream_add_framed(struct upstream *up, struct str data, bool is_last);

/* Sends the body on, for a user that can't take more of the response now. */
void upstream_push(struct upstream *up);

/* Saves memory for such a user. @holds_data: it still needs the last data. */
void upstream_pause(struct upstream *up, bool holds_data);

/* Has its response broken the grammar so far? Then none of it may be stored. */
static inline bool upstream_is_sloppy(const struct upstream *up)
{
	return up->head.is_sloppy || up->reader.body.is_sloppy;
}

/* Has all of the body come, so that only its digest is waited for? */
static inline bool upstream_awaits_verdict(const struct upstream *up)
{
	return up->verification.verifier && up->verification.has_ended;
}

/* May what the user has had be wrong? */
static inline bool upstream_is_doubted(const struct upstream *up)
{
	return up->given && up->has_failed_digest && prefix_left(up->given);
}

/* Once the head has come: must its client be relayed, to get it unchanged? */
static inline bool upstream_is_for_relay(const struct upstream *up)
{
	return up->is_unreadable || (buf_len(&up->raw) && !up->override);
}

/* For a relay: gives up the link, and adds what has come since to @rest. */
struct link *upstream_take_link(struct upstream *up, struct buf *rest);

#endif

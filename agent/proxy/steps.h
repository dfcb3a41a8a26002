/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A transaction's steps. Each file calls only those below it here. */
#ifndef TPOT_PROXY_STEPS_H
#define TPOT_PROXY_STEPS_H

#include "proxy/txn.h" /* export */

/* handover.c: gives a child's connection to the channel layer. */
bool handover_is_asked_for(const struct request *request);
/* Has its Upgrade been taken off on the way to a site that we publish? */
bool handover_was_stripped(const struct request *request);
/* With no room for the child, it passes the request upstream like any upgrade. */
enum step handover(struct txn *txn);

/* lookup.c: answers a GET or a HEAD from store, by waiting or by asking. */

/* Call it before the rest, and before deliver(). See @retry in cache_state. */
void lookup_enter(struct txn *txn, step_fn *retry);

enum step lookup(struct txn *txn);

/* Goes to @next once the request's record, if there is one, is in memory. */
enum step lookup_on_disk(struct txn *txn, step_fn *next);

/* deliver.c: answers from an object: whole, in ranges, or with a 304. */

/* Always moves on to another step. @record need only be borrowed. */
enum step deliver(struct txn *txn, struct blob *record,
		  const struct object *object);

/* Where a source that stood in for the object goes, if it has no answer. */
enum step deliver_head(struct txn *txn);

/*
 * carry_over.c: for a body under way whose version has been replaced upstream. If
 * the new one has the same digest, @next reads on from that. Otherwise it is cut.
 */
enum step carry_over(struct txn *txn, step_fn *next);

/* pass.c: requests and responses that go through without being stored. */

/* Sends the request upstream as it is, with its body, and passes the answer. */
enum step pass_request(struct txn *txn);
/* The same for a GET or a HEAD that another cache may answer. */
enum step pass_to_sources(struct txn *txn);

/* Takes @up, whose head has come, and passes its response on. */
enum step pass_response_of(struct txn *txn, struct upstream *up);

/* relay.c: connections whose bytes are carried both ways unread. */

/* For a transparent client: to the address it dialled, input and all. */
void relay_start_blind(struct txn *txn);

/*
 * For one that is silent. If its origin speaks first it is relayed; if it turns
 * out to speak HTTP, the transaction ends and the connection goes on as usual.
 */
void relay_start_probe(struct txn *txn);

/* For CONNECT to a host that is opened: nothing is dialled yet. */
enum step relay_reopen(struct txn *txn);
/* For CONNECT to a site of ours, which listens @at that address. */
enum step relay_to_site(struct txn *txn, const union addr *at);

/* Steps: for any other CONNECT, and from pass mode once a 101 has been passed on. */
enum step relay_connect(struct txn *txn);
enum step relay_upgraded(struct txn *txn);

/* For a transparent client whose origin's response is not for us to pass on. */
enum step relay_response(struct txn *txn);

/* invalidation.c: what an unsafe method removes (RFC 9111 section 4.4). */

/* For a request that succeeded, and whose answer's head @txn->pass.upstream has. */
void invalidation_start(struct txn *txn);
/* Is it on the disk, and at any cache that watches? @txn's task is posted then. */
bool invalidation_is_done(const struct txn *txn);
/* For every one that is passed, before its upstream is freed. */
void invalidation_stop(struct txn *txn);

/* For a request in @stream's input that is about to be relayed as it is. */
void invalidate_unparsed(struct stream *stream);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * One nftables transaction on the tables named "tpot". Building never fails on
 * the spot: tpot_batch_commit() reports what went wrong.
 */
#ifndef TPOT_LIB_BATCH_H
#define TPOT_LIB_BATCH_H

#include <libnftnl/rule.h>

#include "netlink.h"
#include "spans.h"

#define TPOT_TABLE "tpot"

struct tpot_batch {
	struct tpot_nl *nl;
	uint8_t family; /* of the table that is meant: NFPROTO_INET at first */
	size_t len;
	struct nlmsghdr *last; /* not yet counted in @len */
	uint32_t set_id;
	int err;
	struct nftnl_rule *rule; /* the one being built */
};

/* The nft program's numbers for its data types, with which it lists sets. */
enum {
	TYPE_NFPROTO = 2,
	TYPE_IP = 7,
	TYPE_IP6 = 8,
	TYPE_PORT = 13,
	TYPE_MARK = 19,
	TYPE_PACKET = 31,
};

#define TYPE_CONCAT(a, b, c, d) ((a) << 18 | (b) << 12 | (c) << 6 | (d))

/* The flags of a set that rules add to. */
#define DYNAMIC (NFT_SET_TIMEOUT | NFT_SET_EVAL)

struct tpot_set {
	const char *name;
	uint32_t type; /* means something to the nft program only */
	uint32_t key_len;
	uint32_t flags;
	uint32_t timeout_ms;
	uint32_t size;
};

void tpot_batch_begin(struct tpot_batch *batch, struct tpot_nl *nl);
int tpot_batch_commit(struct tpot_batch *batch);

/* Records -ENOMEM if @object is NULL. Returns whether the batch is sound. */
bool tpot_batch_got(struct tpot_batch *batch, const void *object);

/* Creates the table, owned by the socket. */
void tpot_batch_table(struct tpot_batch *batch);

/* @hook is an NF_INET_ hook, or -1 for a chain that rules go to. */
void tpot_batch_chain(struct tpot_batch *batch, const char *name, int hook,
		      int priority);

/* The same, for an ingress or egress hook of @link. It may exist already. */
void tpot_batch_link_chain(struct tpot_batch *batch, const char *name, int hook,
			   int priority, const char *link);
void tpot_batch_delete_chain(struct tpot_batch *batch, const char *name);

void tpot_batch_set(struct tpot_batch *batch, const struct tpot_set *set);
void tpot_batch_flush_set(struct tpot_batch *batch, const char *set);
void tpot_batch_element(struct tpot_batch *batch, const char *set,
			const void *key, size_t len);
void tpot_batch_spans(struct tpot_batch *batch, const char *set,
		      const struct tpot_spans *spans);

/* Those of the whole table. */
void tpot_batch_flush_rules(struct tpot_batch *batch);
void tpot_batch_flush_chain(struct tpot_batch *batch, const char *chain);

/* Between these two, the functions of expr.h add to the rule. */
void tpot_batch_rule_begin(struct tpot_batch *batch, const char *chain);
void tpot_batch_rule_end(struct tpot_batch *batch);

#endif /* TPOT_LIB_BATCH_H */

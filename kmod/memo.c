// SPDX-License-Identifier: GPL-2.0
/*
 * Addresses with which TPOT lately failed. The table is lossy and takes no
 * lock: a wrong answer costs one connection a delay, or its proxy.
 */

#include "memo.h"

#define MEMO_LONGEST (3600 * HZ)

static struct tpot_memo *memo_slot(struct tpot_node *node,
				   enum tpot_memo_kind kind,
				   const struct tpot_ip *addr, u32 *tag)
{
	u64 hash = tpot_hash(node, addr, sizeof(*addr)) + kind;

	*tag = upper_32_bits(hash) | 1;
	return &node->memos[hash % TPOT_MEMO_SLOTS];
}

void tpot_memo_add(struct tpot_node *node, enum tpot_memo_kind kind,
		   const struct tpot_ip *addr, unsigned long span)
{
	struct tpot_memo *memo;
	u32 tag;

	memo = memo_slot(node, kind, addr, &tag);
	WRITE_ONCE(memo->until, jiffies + span);
	WRITE_ONCE(memo->tag, tag);
	tpot_stamp(&node->failed_at);
}

bool tpot_memo_has(struct tpot_node *node, enum tpot_memo_kind kind,
		   const struct tpot_ip *addr)
{
	struct tpot_memo *memo;
	u32 tag, left;

	if (!tpot_within(&node->failed_at, MEMO_LONGEST))
		return false;

	memo = memo_slot(node, kind, addr, &tag);
	left = READ_ONCE(memo->until) - jiffies; /* huge once it has passed */
	return READ_ONCE(memo->tag) == tag && left <= MEMO_LONGEST;
}

void tpot_memo_flush(struct tpot_node *node)
{
	unsigned int i;

	for (i = 0; i < TPOT_MEMO_SLOTS; i++)
		WRITE_ONCE(node->memos[i].tag, 0);
}

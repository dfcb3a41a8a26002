/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_MEMO_H
#define _TPOT_MEMO_H

#include "node.h"

enum tpot_memo_kind {
	TPOT_MEMO_ORIGIN, /* make no offer toward it */
	TPOT_MEMO_SOURCE, /* take no offer from it */
};

void tpot_memo_add(struct tpot_node *node, enum tpot_memo_kind kind,
		   const struct tpot_ip *addr, unsigned long span);
bool tpot_memo_has(struct tpot_node *node, enum tpot_memo_kind kind,
		   const struct tpot_ip *addr);
void tpot_memo_flush(struct tpot_node *node);

#endif /* _TPOT_MEMO_H */

/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_ROUTES_H
#define _TPOT_ROUTES_H

#include "node.h"

int tpot_routes_init(struct tpot_node *node);
void tpot_routes_free(struct tpot_node *node);

/* Like tpot_addr_route(), for a @route whose source is given. */
struct dst_entry *tpot_routes_get(struct tpot_node *node,
				  struct tpot_route *route);

#endif /* _TPOT_ROUTES_H */

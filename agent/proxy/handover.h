/* SPDX-License-Identifier: GPL-2.0 */
/* A child's request for a channel, whose connection goes to the channel layer. */
#ifndef TPOT_PROXY_HANDOVER_H
#define TPOT_PROXY_HANDOVER_H

#include "proxy/txn.h"

bool handover_is_asked_for(const struct request *request);
/* Has its Upgrade been taken off on the way to a site that we publish? */
bool handover_was_stripped(const struct request *request);
/* With no room for the child, it passes the request upstream like any upgrade. */
enum step handover(struct txn *txn);

#endif

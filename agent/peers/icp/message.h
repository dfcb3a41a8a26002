/* SPDX-License-Identifier: GPL-2.0 */
/* ICP version 2 (RFC 2186). */
#ifndef TPOT_PEERS_ICP_MESSAGE_H
#define TPOT_PEERS_ICP_MESSAGE_H

#include "base/buf.h"

#define ICP_MESSAGE_MAX 16384
/* Longer URLs are not asked about: Squid takes no more. */
#define ICP_URL_MAX 4096

enum icp_opcode {
	ICP_QUERY = 1,
	ICP_HIT = 2,
	ICP_MISS = 3,
	ICP_ERR = 4,
	ICP_MISS_NOFETCH = 21,
	ICP_DENIED = 22,
};

struct icp_message {
	enum icp_opcode opcode;
	uint32_t number;
	struct str url;
};

void icp_put(struct buf *out, const struct icp_message *message);
/* Returns false for any other opcode too. */
bool icp_parse(struct icp_message *message, struct str bytes);

#endif

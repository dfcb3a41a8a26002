/* SPDX-License-Identifier: GPL-2.0 */
/* Answers siblings' queries, on the peers' thread. */
#ifndef TPOT_PEERS_ICP_ANSWER_H
#define TPOT_PEERS_ICP_ANSWER_H

#include "io/udp.h"
#include "peers/icp/message.h"

void icp_answer(const struct udp *udp, const struct icp_message *query,
		const union addr *from);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* Applies other members' removals, on a thread that may wait for the disk. */
#ifndef TPOT_PEERS_CLUSTER_REMOVER_H
#define TPOT_PEERS_CLUSTER_REMOVER_H

#include "peers/cluster/message.h"

bool remover_start(void);
void remover_stop(void);

/* Acknowledges @datagram once its removals would outlast a crash. */
void remover_post(const struct datagram *datagram, const union addr *from);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Loopback listeners that are not transparent, and never answer. */
#ifndef TPOT_LIB_DECOY_H
#define TPOT_LIB_DECOY_H

#include "prefix.h"

struct tpot_decoys {
	int fd[TPOT_FAMILY_COUNT];
	uint16_t port[TPOT_FAMILY_COUNT];
};

void tpot_decoys_init(struct tpot_decoys *decoys);

/* Opens those that are not open. A kernel without IPv6 is no failure. */
int tpot_decoys_open(struct tpot_decoys *decoys);
void tpot_decoys_close(struct tpot_decoys *decoys);

#endif /* TPOT_LIB_DECOY_H */

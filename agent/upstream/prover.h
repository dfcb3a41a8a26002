/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Asks an address for its name's certificate: see request/proofs.h. */
#ifndef TPOT_UPSTREAM_PROVER_H
#define TPOT_UPSTREAM_PROVER_H

#include "request/target.h"

/* On a worker. The proof is pending from now on, unless too many are. */
void prover_start(const struct destination *to);

#endif

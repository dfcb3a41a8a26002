/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * NAT is decided once for a conntrack entry, and a taken SYN's says that there is
 * none. If the handshake fails and the client's next SYN is forwarded, it would
 * leave untranslated. No rule can delete an entry, so that SYN is held back until
 * this process has.
 */
#ifndef TPOT_LIB_RETRY_H
#define TPOT_LIB_RETRY_H

#include "batch.h"

/* Adds to a rule that matches taken SYNs. */
void tpot_retry_label(struct tpot_batch *batch);

/* Adds the rules to a postrouting @chain of the batch's ip or ip6 table. */
void tpot_retry_hold_back(struct tpot_batch *batch, const char *chain);

/* Deletes the entries of the SYNs held back. What fails is tried on the next call. */
void tpot_retry_release(struct tpot_nl *nl, uint8_t nfproto);

#endif /* TPOT_LIB_RETRY_H */

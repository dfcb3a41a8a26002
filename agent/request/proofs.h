/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Addresses that have shown a name's certificate. They count as serving that name,
 * whatever our own DNS says: a client's may well give others. For any thread.
 */
#ifndef TPOT_REQUEST_PROOFS_H
#define TPOT_REQUEST_PROOFS_H

#include "base/util.h"

/* How long a request waits for one. */
#define PROOF_WAIT_MS 3000

enum proof {
	PROOF_UNKNOWN,
	PROOF_PENDING,
	PROOF_HOLDS,
	PROOF_FAILED,
};

/* See destination_id(). */
enum proof proofs_get(uint64_t origin_id);
void proofs_set(uint64_t origin_id, enum proof proof);
void proofs_forget(void);

#endif

// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/proofs.h"

#include "base/memo.h"

static struct memo proofs = MEMO_INIT;

enum proof proofs_get(uint64_t origin_id)
{
	return (enum proof)memo_get(&proofs, origin_id);
}

void proofs_set(uint64_t origin_id, enum proof proof)
{
	static const int lasts_ms[] = {
		[PROOF_PENDING] = 60 * 1000,
		[PROOF_HOLDS] = 60 * 60 * 1000,
		[PROOF_FAILED] = 10 * 1000,
	};

	memo_set(&proofs, origin_id, proof, lasts_ms[proof]);
}

void proofs_forget(void)
{
	memo_clear(&proofs);
}

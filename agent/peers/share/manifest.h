/* SPDX-License-Identifier: GPL-2.0 */
/* At a publisher: the digests of stored bodies, block by block. */
#ifndef TPOT_PEERS_SHARE_MANIFEST_H
#define TPOT_PEERS_SHARE_MANIFEST_H

#include "cache/reader.h"

/*
 * Adds the digest of the body that @reader has open, and then each block's. If
 * they are not known yet it returns false, and sees that they are worked out.
 */
bool manifest_put(struct buf *out, const struct reader *reader);
void manifests_free(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The digests of published bodies: BLAKE2b, of 16 bytes. */
#ifndef TPOT_CACHE_DIGESTER_H
#define TPOT_CACHE_DIGESTER_H

#include "spread/stamp.h"

struct digester;

struct digest digest_of(struct str body);

/* NULL if there is no memory; the digest then stays unknown. */
struct digester *digester_new(void);
void digester_add(struct digester *digester, struct str data);
struct digest digester_end(struct digester *digester);
/* NULL is allowed. */
void digester_free(struct digester *digester);

#endif

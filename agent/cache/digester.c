// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/digester.h"

#include <sodium.h>
#include <stdalign.h>
#include <stdlib.h>

struct digester {
	crypto_generichash_state state;
};

struct digest digest_of(struct str body)
{
	struct digest digest;

	crypto_generichash(digest.bytes, sizeof(digest.bytes),
			   (const unsigned char *)body.p, body.len, NULL, 0);
	return digest;
}

struct digester *digester_new(void)
{
	struct digester *digester =
		aligned_alloc(alignof(struct digester), sizeof(*digester));

	if (digester)
		crypto_generichash_init(&digester->state, NULL, 0,
					sizeof(struct digest));
	return digester;
}

void digester_add(struct digester *digester, struct str data)
{
	crypto_generichash_update(&digester->state,
				  (const unsigned char *)data.p, data.len);
}

struct digest digester_end(struct digester *digester)
{
	struct digest digest;

	crypto_generichash_final(&digester->state, digest.bytes,
				 sizeof(digest.bytes));
	return digest;
}

void digester_free(struct digester *digester)
{
	free(digester);
}

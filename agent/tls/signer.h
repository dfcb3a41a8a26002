/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A signer: an intermediate authority for some names, which makes a leaf for each
 * host that is opened. Threads may share one.
 */
#ifndef TPOT_TLS_SIGNER_H
#define TPOT_TLS_SIGNER_H

#include <openssl/ssl.h>

#include "tls/names.h" /* export */

#define SIGNER_LEAVES_MAX 1024

#define SIGNER_COMMON_NAME "tpot signer"

struct signer;

/* Is any of @chain a signer, of whichever fleet? */
bool signer_is_among(STACK_OF(X509) * chain);

/* Takes over @chain, which starts with the signer's own certificate. */
struct signer *signer_new(STACK_OF(X509) * chain, EVP_PKEY *key,
			  const struct names *names);
/* An SSL that uses one of its leaves may outlive it. NULL is allowed. */
void signer_free(struct signer *signer);

const struct names *signer_names(const struct signer *signer);
STACK_OF(X509) * signer_chain(const struct signer *signer);
/* Is its whole chain valid now, by the clock? */
bool signer_is_valid(const struct signer *signer);
/* When that begins and ends to be so, in Unix seconds. */
int64_t signer_start(const struct signer *signer);
int64_t signer_end(const struct signer *signer);

/*
 * Returns a leaf for the host @name, which the caller frees. NULL if the signer
 * is not valid now, or not for that name.
 */
X509 *signer_get_leaf(struct signer *signer, struct str name);
/* Has @ssl present that leaf, with its key and its chain. */
bool signer_use_leaf(struct signer *signer, SSL *ssl, struct str name);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The certificates and keys in a PEM file, in whatever order it has them. */
#ifndef TPOT_TLS_PEM_H
#define TPOT_TLS_PEM_H

#include <openssl/x509.h>

#include "base/buf.h"

#define PEM_FILE_MAX MIB
#define PEM_BLOCKS_MAX 32

/* All zeroes is an empty one. What the functions below return is borrowed. */
struct pem {
	X509 *certificates[PEM_BLOCKS_MAX];
	size_t certificate_count;
	EVP_PKEY *keys[PEM_BLOCKS_MAX];
	size_t key_count;
};

/*
 * Adds what the file at @path has. It never asks for a passphrase. On failure
 * @why gets a sentence, which does not repeat the path; free @pem all the same.
 */
bool pem_read(struct pem *pem, const char *path, struct buf *why);
void pem_free(struct pem *pem);

#define DEFINE_PEM(name) struct pem name __cleanup(pem_free) = {}

/* These return NULL if it is not there. A root has no issuer. */
EVP_PKEY *pem_key_of(const struct pem *pem, const X509 *certificate);
X509 *pem_issuer_of(const struct pem *pem, X509 *certificate);

/*
 * @certificate and its issuers, as far as they are there, up to but not with a
 * root: what a server would send. Free it with sk_X509_pop_free().
 */
STACK_OF(X509) * pem_chain_of(const struct pem *pem, X509 *certificate);

#endif

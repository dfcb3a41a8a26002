/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A member of a fleet, as "tpotctl fleet issue" wrote it. Threads may share it. */
#ifndef TPOT_TLS_IDENTITY_H
#define TPOT_TLS_IDENTITY_H

#include "tls/grants.h" /* export */
#include "tls/x509.h" /* export */

struct identity {
	X509 *certificate;
	EVP_PKEY *key;
	struct grants grants;
	struct signer *signer; /* for grants.decrypt; NULL if that is empty */
	X509 *authority; /* the fleet's, which certifies its members */
	X509_STORE *trust; /* holds only that */
};

/*
 * Returns NULL on failure, and adds a sentence to @why that does not repeat the
 * path. It never asks for a passphrase. An identity that has ended still loads.
 */
struct identity *identity_load(const char *path, struct buf *why);
/* NULL is allowed. */
void identity_free(struct identity *identity);

/*
 * Returns X509_V_OK if this fleet's authority issued @peer, and both are valid
 * now. Only then is @out filled; free it with grants_free(). The caller checks
 * the role, and that the peer has the certificate's key.
 */
int identity_verify(const struct identity *identity, X509 *peer,
		    struct grants *out);

#endif

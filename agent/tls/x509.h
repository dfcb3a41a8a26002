/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reading and making certificates. Times are Unix seconds. */
#ifndef TPOT_TLS_X509_H
#define TPOT_TLS_X509_H

#include <openssl/x509v3.h>

#include "base/str.h"

#define DAY_SECONDS ((int64_t)24 * 60 * 60)

int64_t certificate_start(const X509 *certificate);
int64_t certificate_end(const X509 *certificate);

/* Did @issuer's key sign @certificate? */
bool x509_is_issuer(X509 *issuer, X509 *certificate);

/* An alternative name of @type, such as GEN_DNS. */
GENERAL_NAME *x509_name_new(int type, struct str text);
/* The text of a GEN_DNS or a GEN_URI. Empty if @name is not of @type. */
struct str x509_name_text(const GENERAL_NAME *name, int type);

/* A new P-256 key. */
EVP_PKEY *x509_new_key(void);

struct x509_plan {
	EVP_PKEY *key;
	X509 *issuer; /* NULL for a root */
	const char *unit; /* in the subject, unless NULL; at most 64 bytes */
	const char *common_name; /* optional too, and as short */
	int64_t lifetime; /* from now; it never outlasts its issuer */

	/* These extensions are written as in x509v3_config(5). */
	const char *basic_constraints;
	const char *key_usage;
	const char *extended_key_usage; /* optional */
};

/*
 * Returns a certificate that lacks only its names and x509_sign(), or NULL. It
 * starts a day ago, for clients whose clocks are behind.
 */
X509 *x509_begin(const struct x509_plan *plan);
bool x509_sign(X509 *certificate, EVP_PKEY *issuer_key);

#endif

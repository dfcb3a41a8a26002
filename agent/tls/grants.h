/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What the fleet lets a certificate's holder do. The certificate says so in URIs
 * among its alternative names, such as "tpot:agent:branch-7" and
 * "tpot:parent:*.example.org". It names no host, so no web client accepts it.
 */
#ifndef TPOT_TLS_GRANTS_H
#define TPOT_TLS_GRANTS_H

#include <openssl/x509.h>

#include "tls/names.h" /* export */

#define IDENTITY_NAME_MAX 64

enum role {
	ROLE_AGENT,
	ROLE_ADMIN,
	ROLE_PUBLISHER,
};

struct grants {
	enum role role;
	char name[IDENTITY_NAME_MAX + 1];
	struct names decrypt; /* hosts that an agent may open for clients */
	struct names parent; /* hosts for which it may answer other agents */
	struct names publish; /* sites whose changes a publisher may announce */
};

/* "agent", "admin" or "publisher". */
const char *role_name(enum role role);

/* Is it 1 to 64 letters, digits, dots, hyphens and underscores? */
bool grants_is_name(struct str text);

/* Does not verify @certificate. If it has no grants, @out is left alone. */
bool grants_read(const X509 *certificate, struct grants *out);
/* Adds them to a certificate that is not signed yet. */
bool grants_write(const struct grants *grants, X509 *certificate);
/* Leaves its sets empty. */
void grants_free(struct grants *grants);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Who this agent is in its fleet, and which other agents it believes. */
#ifndef TPOT_TLS_FLEET_H
#define TPOT_TLS_FLEET_H

#include "io/tls.h"
#include "tls/identity.h" /* export */

/* What an agent is to be for a name. */
enum duty {
	DUTY_CHILD, /* any agent may */
	DUTY_PARENT,
	DUTY_PEER, /* it may decrypt the name, or be a parent for it */
	DUTY_OPERATOR, /* no agent may, but administrators and publishers */
};

struct fleet {
	struct identity *identity;
	char *const *revoked; /* borrowed */
	size_t revoked_count;
	int64_t end; /* of the identity, in Unix seconds */
	uint64_t serial;
};

/* Takes @identity. For one thread, as are the next two. */
struct fleet *fleet_new(struct identity *identity, char *const *revoked,
			size_t revoked_count);
/* NULL is allowed. */
void fleet_free(struct fleet *fleet);
/* Puts @fleet, which may be NULL, in force. The last must outlive a grace period. */
void fleet_switch(const struct fleet *fleet);

bool fleet_has_revoked(const struct fleet *fleet, const struct grants *grants);

/* Would other agents believe this one in that duty? @name is in lower case. */
bool fleet_allows_us(enum duty duty, struct str name);

/* Has @tls prove itself with our identity. */
bool fleet_present(struct tls *tls);

/*
 * Returns X509_V_OK if @certificate is that of a member that may do @duty. Then
 * @tls fails as soon as that is no longer so.
 */
int fleet_admit(struct tls *tls, X509 *certificate, enum duty duty,
		struct str name);
/* Undoes that, so that a peer who is no longer believed can be told so. */
void fleet_dismiss(struct tls *tls);

/* Was the peer admitted under an identity that we no longer have? */
bool fleet_has_replaced_us(const struct tls *tls);

/* Has the peer been admitted, and would it be believed in that duty too? */
bool fleet_allows_peer(const struct tls *tls, enum duty duty, struct str name);

/* NULL unless the peer has been admitted. */
const struct grants *tls_peer_grants(const struct tls *tls);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* TLS toward an administrator or a publishing job. All for one thread. */
#ifndef TPOT_TLS_OPERATOR_H
#define TPOT_TLS_OPERATOR_H

#include "io/tls.h"

/*
 * Borrows @fd. Returns NULL if it can't be done. Once the handshake is over,
 * tls_peer_grants() says who the peer is. No session is ever resumed.
 */
struct tls *tls_operator_new(int fd);

/* The name in the peer's certificate, believed or not. Empty if there is none. */
const char *tls_operator_claim(const struct tls *tls);

void tls_operator_stop(void);

#endif

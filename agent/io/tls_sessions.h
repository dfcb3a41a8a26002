/* SPDX-License-Identifier: GPL-2.0 */
/*
 * TLS sessions to resume. Resuming skips the certificates, so each is kept with
 * the roots that verified it, for the one name and address that it was made with.
 */
#ifndef TPOT_IO_TLS_SESSIONS_H
#define TPOT_IO_TLS_SESSIONS_H

#include <openssl/ssl.h>

#include "base/str.h"

/* Has @context keep its clients' sessions, until it is freed. From one thread. */
bool tls_sessions_enable(SSL_CTX *context);

/* Before the handshake: offers the last session with this peer, if there is one. */
bool tls_sessions_offer(SSL *ssl, struct str name);
/* After a failed one: the next is to start afresh. */
void tls_sessions_forget(SSL *ssl);

#endif

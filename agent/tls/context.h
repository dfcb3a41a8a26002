/* SPDX-License-Identifier: GPL-2.0-or-later */
/* An OpenSSL context that one thread replaces while others use it. */
#ifndef TPOT_TLS_CONTEXT_H
#define TPOT_TLS_CONTEXT_H

#include <openssl/types.h>

/* Takes @context. What was in @slot is let go after a grace period. */
void tls_context_replace(SSL_CTX *_Atomic *slot, SSL_CTX *context);

#endif

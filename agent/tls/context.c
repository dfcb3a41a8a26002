// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/context.h"

#include <openssl/ssl.h>
#include <stdatomic.h>

#include "base/alloc.h"
#include "io/rcu.h"

struct old_context {
	struct rcu_head rcu;
	SSL_CTX *context;
};

static void release(struct rcu_head *rcu)
{
	struct old_context *old = container_of(rcu, struct old_context, rcu);

	SSL_CTX_free(old->context);
	free(old);
}

void tls_context_replace(SSL_CTX *_Atomic *slot, SSL_CTX *context)
{
	struct old_context *old = must_alloc(sizeof(*old));

	old->context = atomic_exchange(slot, context);
	call_rcu(&old->rcu, release);
}

// SPDX-License-Identifier: GPL-2.0
#include "io/tls_sessions.h"

#include <pthread.h>

#include "base/alloc.h"
#include "io/addr.h"

/* For each set of roots. A peer takes the place of another with its hash. */
#define SLOTS 1024

struct peer {
	union addr addr;
	char name[256];
};

struct saved {
	struct peer peer;
	SSL_SESSION *session;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int table_index = -1, peer_index = -1;

static void free_saved(struct saved *saved)
{
	if (saved)
		SSL_SESSION_free(saved->session);
	free(saved);
}

static void free_table(UNUSED void *context, void *data,
		       UNUSED CRYPTO_EX_DATA *all, UNUSED int index,
		       UNUSED long number, UNUSED void *arg)
{
	struct saved **table = data;

	for (size_t i = 0; table && i < SLOTS; i++)
		free_saved(table[i]);
	free(data);
}

static void free_peer(UNUSED void *ssl, void *peer, UNUSED CRYPTO_EX_DATA *all,
		      UNUSED int index, UNUSED long number, UNUSED void *arg)
{
	free(peer);
}

static struct saved **slot_of(const SSL *ssl, const struct peer *peer)
{
	struct saved **table =
		SSL_CTX_get_ex_data(SSL_get_SSL_CTX(ssl), table_index);

	return &table[(str_hash(str_from(peer->name)) +
		       str_hash(addr_bytes(&peer->addr)) +
		       addr_port(&peer->addr)) %
		      SLOTS];
}

/* Takes @saved, which may be NULL. */
static void replace(const SSL *ssl, struct saved *saved)
{
	struct saved **slot = slot_of(ssl, SSL_get_ex_data(ssl, peer_index));
	struct saved *old;

	pthread_mutex_lock(&lock);
	old = *slot;
	*slot = saved;
	pthread_mutex_unlock(&lock);
	free_saved(old);
}

/* Only copies go in or out: OpenSSL spoils the session of a cut connection. */
static int on_session(SSL *ssl, SSL_SESSION *session)
{
	struct saved *saved = must_alloc(sizeof(*saved));

	saved->peer = *(struct peer *)SSL_get_ex_data(ssl, peer_index);
	saved->session = SSL_SESSION_dup(session);
	if (saved->session)
		replace(ssl, saved);
	else
		free(saved);
	return 0;
}

bool tls_sessions_enable(SSL_CTX *context)
{
	void *table = must_zalloc(SLOTS * sizeof(struct saved *));

	if (table_index < 0) {
		table_index = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL,
						       free_table);
		peer_index =
			SSL_get_ex_new_index(0, NULL, NULL, NULL, free_peer);
	}
	if (table_index < 0 || peer_index < 0 ||
	    !SSL_CTX_set_ex_data(context, table_index, table)) {
		free(table);
		return false;
	}
	SSL_CTX_set_session_cache_mode(
		context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
	SSL_CTX_sess_set_new_cb(context, on_session);
	return true;
}

/* Each resumption brings a new ticket, so they could outlast the certificate. */
static bool may_resume(const struct saved *saved, const struct peer *peer)
{
	const X509 *leaf = saved ? SSL_SESSION_get0_peer(saved->session) : NULL;

	return leaf && addr_equal(&saved->peer.addr, &peer->addr) &&
	       !strcmp(saved->peer.name, peer->name) &&
	       X509_cmp_current_time(X509_get0_notAfter(leaf)) > 0;
}

bool tls_sessions_offer(SSL *ssl, struct str name)
{
	struct peer *peer = must_zalloc(sizeof(*peer));
	socklen_t len = sizeof(peer->addr);
	SSL_SESSION *session = NULL;
	struct saved **slot;

	snprintf(peer->name, sizeof(peer->name), "%.*s", (int)name.len, name.p);
	if (getpeername(SSL_get_fd(ssl), &peer->addr.sa, &len) ||
	    !SSL_set_ex_data(ssl, peer_index, peer)) {
		free(peer);
		return false;
	}
	slot = slot_of(ssl, peer);
	pthread_mutex_lock(&lock);
	if (may_resume(*slot, peer))
		session = SSL_SESSION_dup((*slot)->session);
	pthread_mutex_unlock(&lock);
	if (session)
		SSL_set_session(ssl, session);
	SSL_SESSION_free(session);
	return true;
}

void tls_sessions_forget(SSL *ssl)
{
	replace(ssl, NULL);
}

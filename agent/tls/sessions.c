// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/sessions.h"

#include <pthread.h>

#include "base/alloc.h"

/* For each set of roots. A peer takes the place of another with its hash. */
#define SLOTS 1024

struct saved {
	struct session_key key;
	SSL_SESSION *session;
	bool is_agent;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int table_index = -1;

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

bool tls_sessions_enable(SSL_CTX *context)
{
	void *table = must_zalloc(SLOTS * sizeof(struct saved *));

	if (table_index < 0)
		table_index = SSL_CTX_get_ex_new_index(0, NULL, NULL, NULL,
						       free_table);
	if (table_index < 0 ||
	    !SSL_CTX_set_ex_data(context, table_index, table)) {
		free(table);
		return false;
	}
	SSL_CTX_set_session_cache_mode(
		context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL);
	return true;
}

static struct saved **slot_of(const SSL *ssl, const struct session_key *key)
{
	struct saved **table =
		SSL_CTX_get_ex_data(SSL_get_SSL_CTX(ssl), table_index);

	return &table[(str_hash(str_from(key->name)) +
		       str_hash(addr_bytes(&key->addr)) +
		       addr_port(&key->addr) + key->protocols) %
		      SLOTS];
}

/* Takes @saved, which may be NULL. */
static void replace(struct saved **slot, struct saved *saved)
{
	struct saved *old;

	pthread_mutex_lock(&lock);
	old = *slot;
	*slot = saved;
	pthread_mutex_unlock(&lock);
	free_saved(old);
}

/* Only copies go in or out: OpenSSL spoils the session of a cut connection. */
void tls_sessions_save(const SSL *ssl, const struct session_key *key,
		       SSL_SESSION *session, bool is_agent)
{
	struct saved *saved = must_alloc(sizeof(*saved));

	*saved = (struct saved){ *key, SSL_SESSION_dup(session), is_agent };
	if (saved->session)
		replace(slot_of(ssl, key), saved);
	else
		free(saved);
}

/* Each resumption brings a new ticket, so they could outlast the certificate. */
static bool may_resume(const struct saved *saved, const struct session_key *key)
{
	const X509 *leaf = saved ? SSL_SESSION_get0_peer(saved->session) : NULL;

	return leaf && addr_equal(&saved->key.addr, &key->addr) &&
	       saved->key.protocols == key->protocols &&
	       !strcmp(saved->key.name, key->name) &&
	       X509_cmp_current_time(X509_get0_notAfter(leaf)) > 0;
}

bool tls_sessions_offer(SSL *ssl, const struct session_key *key)
{
	struct saved **slot = slot_of(ssl, key);
	SSL_SESSION *session = NULL;
	bool is_agent = false;

	pthread_mutex_lock(&lock);
	if (may_resume(*slot, key)) {
		session = SSL_SESSION_dup((*slot)->session);
		is_agent = (*slot)->is_agent;
	}
	pthread_mutex_unlock(&lock);
	if (session)
		SSL_set_session(ssl, session);
	SSL_SESSION_free(session);
	return is_agent;
}

void tls_sessions_forget(const SSL *ssl, const struct session_key *key)
{
	replace(slot_of(ssl, key), NULL);
}

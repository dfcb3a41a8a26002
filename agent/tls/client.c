// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/client.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "base/alloc.h"
#include "io/addr.h"
#include "tls/fleet.h"
#include "tls/hello.h"
#include "tls/sessions.h"
#include "tls/signer.h"

struct client {
	struct tls tls;
	struct session_key key;
	enum tls_expect expect;
	bool must_be_sure;
	bool resumes_agent; /* if the session that it offered is taken */
	bool has_ticket;
	bool was_asked;
};

static struct client *client_of(const SSL *ssl)
{
	return SSL_get_app_data(ssl);
}

static bool has_picked_agent(const struct client *client)
{
	const unsigned char *name;
	unsigned int len;

	SSL_get0_alpn_selected(client->tls.ssl, &name, &len);
	return str_equal(str_make(name, len), protocol_names[PROTOCOL_AGENT]);
}

static int admit_agent(struct client *client, X509 *certificate)
{
	if (client->expect == EXPECT_ORIGIN || !has_picked_agent(client) ||
	    SSL_version(client->tls.ssl) < TLS1_3_VERSION)
		return X509_V_ERR_INVALID_PURPOSE;
	return fleet_admit(&client->tls, certificate,
			   client->expect == EXPECT_PEER ? DUTY_PEER :
							   DUTY_PARENT,
			   str_from(client->key.name));
}

/* This host may trust the clients' authority, but a signer is still no origin. */
static bool verify_origin(X509_STORE_CTX *chain)
{
	if (X509_verify_cert(chain) != 1)
		return false;
	if (!signer_is_among(X509_STORE_CTX_get0_chain(chain)))
		return true;
	X509_STORE_CTX_set_error(chain, X509_V_ERR_CERT_REJECTED);
	return false;
}

/* What the server has picked decides what it must prove, and by whose word. */
static int verify(X509_STORE_CTX *chain, UNUSED void *arg)
{
	struct client *client = client_of(X509_STORE_CTX_get_ex_data(
		chain, SSL_get_ex_data_X509_STORE_CTX_idx()));
	int verdict;

	if (client->expect != EXPECT_PEER && !has_picked_agent(client))
		return verify_origin(chain);
	verdict = admit_agent(client, X509_STORE_CTX_get0_cert(chain));
	X509_STORE_CTX_set_error(chain, verdict);
	return verdict == X509_V_OK;
}

/* Only an agent that has proved itself learns who we are. */
static int on_certificate_request(SSL *ssl, UNUSED void *arg)
{
	struct client *client = client_of(ssl);

	if (client->tls.guard)
		return fleet_present(&client->tls);
	client->was_asked = true;
	tls_sessions_forget(ssl, &client->key);
	return true;
}

/* In TLS 1.2, an origin asks for a certificate later on by renegotiating. */
static void on_event(const SSL *ssl, int where, int alert)
{
	if (where == SSL_CB_WRITE_ALERT &&
	    (alert & 0xff) == SSL_AD_NO_RENEGOTIATION)
		client_of(ssl)->was_asked = true;
}

/* On a resumed session, an origin would not ask for a certificate again. */
static int on_session(SSL *ssl, SSL_SESSION *session)
{
	struct client *client = client_of(ssl);

	client->has_ticket = true;
	if (!client->was_asked)
		tls_sessions_save(ssl, &client->key, session,
				  client->tls.guard);
	return 0;
}

SSL_CTX *tls_client_context(void)
{
	SSL_CTX *context = SSL_CTX_new(TLS_client_method());

	if (!context || !tls_prepare_context(context) ||
	    !tls_sessions_enable(context)) {
		SSL_CTX_free(context);
		return NULL;
	}
	SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
	SSL_CTX_set_cert_verify_callback(context, verify, NULL);
	SSL_CTX_set_cert_cb(context, on_certificate_request, NULL);
	SSL_CTX_set_post_handshake_auth(context, true);
	SSL_CTX_set_info_callback(context, on_event);
	SSL_CTX_sess_set_new_cb(context, on_session);
	return context;
}

uint64_t tls_peer_id(const struct tls_peer *peer)
{
	if (!peer->roots)
		return 0;
	return (str_hash(peer->name) + 8 * peer->roots->serial +
		2ULL * peer->expect) |
	       1;
}

/* A resumed session has no certificates, so it must go on as it began. */
static bool resumes_rightly(struct client *client)
{
	if (!client->resumes_agent)
		return !has_picked_agent(client);
	return client->tls.guard ||
	       admit_agent(client, SSL_get0_peer_certificate(
					   client->tls.ssl)) == X509_V_OK;
}

/* An agent sends a ticket once it has accepted our certificate. */
static int await_acceptance(struct client *client)
{
	int result;

	if (!client->must_be_sure || !client->tls.guard)
		return 0;
	result = tls_take_messages(&client->tls);
	return result == -EAGAIN && client->has_ticket ? 0 : result;
}

static int handshake(struct tls *tls)
{
	struct client *client = container_of(tls, struct client, tls);
	int result = tls_shake(tls);

	if (!result && SSL_session_reused(tls->ssl) && !resumes_rightly(client))
		result = -EPROTO;
	if (!result)
		result = await_acceptance(client);
	if (result && result != -EAGAIN)
		tls_sessions_forget(tls->ssl, &client->key);
	return result;
}

static bool expect_name(SSL *ssl, const char *name)
{
	union addr literal;

	if (addr_parse(&literal, str_from(name)))
		return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), name);
	SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS |
				       X509_CHECK_FLAG_NEVER_CHECK_SUBJECT);
	return *name && SSL_set_tlsext_host_name(ssl, name) &&
	       SSL_set1_host(ssl, name);
}

static void put_protocol(struct buf *out, enum protocol protocol)
{
	buf_add_char(out, (char)protocol_names[protocol].len);
	buf_add(out, protocol_names[protocol]);
}

static bool offer_protocols(SSL *ssl, enum tls_expect expect)
{
	DEFINE_BUF(list);

	if (expect != EXPECT_ORIGIN)
		put_protocol(&list, PROTOCOL_AGENT);
	if (expect != EXPECT_PEER)
		put_protocol(&list, PROTOCOL_HTTP_1_1);
	return !SSL_set_alpn_protos(ssl, (const void *)buf_str(&list).p,
				    buf_len(&list));
}

struct tls *tls_client_new(int fd, const struct tls_peer *peer,
			   bool must_be_sure)
{
	struct client *client = must_zalloc(sizeof(*client));
	struct session_key *key = &client->key;
	socklen_t len = sizeof(key->addr);
	struct tls *tls = &client->tls;
	struct str name = str_without_dot(peer->name);

	snprintf(key->name, sizeof(key->name), "%.*s", (int)name.len, name.p);
	key->protocols = peer->expect;
	client->expect = peer->expect;
	client->must_be_sure = must_be_sure;
	tls->handshake = handshake;
	if (getpeername(fd, &key->addr.sa, &len) ||
	    !tls_init(tls, peer->roots->context, fd) ||
	    !expect_name(tls->ssl, key->name) ||
	    !offer_protocols(tls->ssl, peer->expect)) {
		tls_free(tls);
		ERR_clear_error();
		return NULL;
	}
	client->resumes_agent = tls_sessions_offer(tls->ssl, key);
	SSL_set_connect_state(tls->ssl);
	return tls;
}

bool tls_client_was_asked(const struct tls *tls)
{
	return container_of(tls, struct client, tls)->was_asked;
}

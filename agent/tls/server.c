// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/server.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "tls/certificate.h"
#include "tls/context.h"
#include "tls/signer.h"

/* Whoever learns a ticket's key can read the TLS 1.2 sessions that it made. */
#define TICKET_KEY_MS (12LL * 60 * 60 * 1000)
#define CIPHERS "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20"
#define CIPHERS_1_3                                      \
	"TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:" \
	"TLS_CHACHA20_POLY1305_SHA256"

struct server_tls {
	struct tls tls;
	enum protocol protocol;
	enum duty duty;
	char name[];
};

/* All workers share it, and so its tickets. */
static SSL_CTX *_Atomic context;
static int64_t context_made;

static struct server_tls *server_of(const SSL *ssl)
{
	return SSL_get_app_data(ssl);
}

/* A second hello, after a retry, can't change what the first one was given. */
static int pick_protocol(SSL *ssl, const unsigned char **picked,
			 unsigned char *picked_len, const unsigned char *list,
			 unsigned int len, UNUSED void *arg)
{
	struct str name = protocol_names[server_of(ssl)->protocol];

	for (unsigned int at = 0; at < len; at += 1 + list[at]) {
		if (!str_equal(str_make(list + at + 1, list[at]), name))
			continue;
		*picked = list + at + 1;
		*picked_len = list[at];
		return SSL_TLSEXT_ERR_OK;
	}
	return SSL_TLSEXT_ERR_ALERT_FATAL;
}

static int admit(struct server_tls *server, X509 *certificate)
{
	return fleet_admit(&server->tls, certificate, server->duty,
			   str_from(server->name));
}

/* Only an agent is ever asked for a certificate. */
static int verify(X509_STORE_CTX *chain, UNUSED void *arg)
{
	int verdict =
		admit(server_of(X509_STORE_CTX_get_ex_data(
			      chain, SSL_get_ex_data_X509_STORE_CTX_idx())),
		      X509_STORE_CTX_get0_cert(chain));

	X509_STORE_CTX_set_error(chain, verdict);
	return verdict == X509_V_OK;
}

static bool renew_context(void)
{
	SSL_CTX *fresh = SSL_CTX_new(TLS_server_method());

	if (!fresh || !tls_prepare_context(fresh) ||
	    !SSL_CTX_set_cipher_list(fresh, CIPHERS) ||
	    !SSL_CTX_set_ciphersuites(fresh, CIPHERS_1_3) ||
	    !SSL_CTX_set_num_tickets(fresh, 1)) {
		SSL_CTX_free(fresh);
		ERR_clear_error();
		return false;
	}
	/* Many clients close with no word, and a request's end is never in doubt. */
	SSL_CTX_set_options(fresh, SSL_OP_IGNORE_UNEXPECTED_EOF |
					   SSL_OP_CIPHER_SERVER_PREFERENCE |
					   SSL_OP_PRIORITIZE_CHACHA);
	SSL_CTX_set_session_cache_mode(fresh, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_alpn_select_cb(fresh, pick_protocol, NULL);
	SSL_CTX_set_cert_verify_callback(fresh, verify, NULL);
	tls_context_replace(&context, fresh);
	context_made = clock_ticks();
	return true;
}

bool tls_server_start(void)
{
	return context || renew_context();
}

void tls_server_beat(void)
{
	if (context && clock_ticks() - context_made >= TICKET_KEY_MS)
		renew_context();
}

void tls_server_stop(void)
{
	SSL_CTX_free(context);
	context = NULL;
}

enum protocol tls_server_choose(const struct hello *hello)
{
	if (hello_offers(hello, PROTOCOL_HTTP_2))
		return PROTOCOL_HTTP_2;
	if (hello_offers(hello, PROTOCOL_HTTP_1_1))
		return PROTOCOL_HTTP_1_1;
	if (hello_offers(hello, PROTOCOL_HTTP_1_0))
		return PROTOCOL_HTTP_1_0;
	return hello->protocols ? PROTOCOL_OTHER : PROTOCOL_NONE;
}

static int handshake(struct tls *tls)
{
	struct server_tls *server = container_of(tls, struct server_tls, tls);
	int result = tls_shake(tls);

	/* A resumed session has its certificate, which nobody has looked at again. */
	if (!result && server->protocol == PROTOCOL_AGENT && !tls->guard &&
	    admit(server, SSL_get0_peer_certificate(tls->ssl)) != X509_V_OK)
		return -EKEYREJECTED;
	return result;
}

/* OpenSSL resumes a session only under the id that it was made with. */
static bool bind_session(SSL *ssl, const struct tls_answer *answer)
{
	const uint64_t id[] = {
		str_hash(answer->name),
		str_hash(addr_bytes(answer->address)),
		addr_port(answer->address),
		answer->protocol << 8 | answer->duty << 1 | !!answer->signer,
	};

	return SSL_set_session_id_context(ssl, (const void *)id, sizeof(id));
}

static bool present(struct tls *tls, const struct tls_answer *answer)
{
	if (answer->protocol == PROTOCOL_AGENT) {
		SSL_set_verify(tls->ssl,
			       SSL_VERIFY_PEER |
				       SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
			       NULL);
		return SSL_set_min_proto_version(tls->ssl, TLS1_3_VERSION) &&
		       fleet_present(tls);
	}
	if (answer->signer)
		return signer_use_leaf(answer->signer, tls->ssl, answer->name);
	return certificate_present(answer->certificate, tls->ssl);
}

struct tls *tls_server_new(int fd, const struct tls_answer *answer,
			   struct buf *ahead)
{
	struct server_tls *server =
		must_zalloc(sizeof(*server) + answer->name.len + 1);
	struct tls *tls = &server->tls;

	server->protocol = answer->protocol;
	server->duty = answer->duty;
	memcpy(server->name, answer->name.p, answer->name.len);
	tls->handshake = handshake;
	if (!tls_init(tls, context, fd) || !bind_session(tls->ssl, answer) ||
	    !present(tls, answer)) {
		tls_free(tls);
		ERR_clear_error();
		return NULL;
	}
	SSL_set_accept_state(tls->ssl);
	tls->ahead = *ahead;
	*ahead = (struct buf){};
	return tls;
}

enum protocol tls_server_protocol(const struct tls *tls)
{
	return container_of(tls, struct server_tls, tls)->protocol;
}

bool tls_server_has_resumed(const struct tls *tls)
{
	return SSL_session_reused(tls->ssl);
}

void tls_server_put_refusal(struct buf *out, const struct hello *hello)
{
	const char alert[] = { SSL3_RT_ALERT, 3, 3, 0, 2, SSL3_AL_FATAL };

	buf_add(out, str_make(alert, sizeof(alert)));
	if (!hello)
		buf_add_char(out, SSL_AD_DECODE_ERROR);
	else if (tls_server_choose(hello) == PROTOCOL_OTHER)
		buf_add_char(out, SSL_AD_NO_APPLICATION_PROTOCOL);
	else
		buf_add_char(out, SSL_AD_UNRECOGNIZED_NAME);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/operator.h"

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "base/alloc.h"
#include "tls/fleet.h"

struct operator_tls {
	struct tls tls;
	char claim[IDENTITY_NAME_MAX + 1];
};

static SSL_CTX *context;

static int verify(X509_STORE_CTX *chain, UNUSED void *arg)
{
	struct operator_tls *peer = SSL_get_app_data(X509_STORE_CTX_get_ex_data(
		chain, SSL_get_ex_data_X509_STORE_CTX_idx()));
	X509 *certificate = X509_STORE_CTX_get0_cert(chain);
	struct grants grants = {};
	int verdict;

	if (grants_read(certificate, &grants))
		memcpy(peer->claim, grants.name, sizeof(peer->claim));
	grants_free(&grants);
	verdict = fleet_admit(&peer->tls, certificate, DUTY_OPERATOR, STR(""));
	X509_STORE_CTX_set_error(chain, verdict);
	return verdict == X509_V_OK;
}

static bool make_context(void)
{
	context = SSL_CTX_new(TLS_server_method());
	if (!context || !tls_prepare_context(context) ||
	    !SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) ||
	    !SSL_CTX_set_num_tickets(context, 0)) {
		tls_operator_stop();
		return false;
	}
	SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
	SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
	SSL_CTX_set_verify(context,
			   SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
			   NULL);
	SSL_CTX_set_cert_verify_callback(context, verify, NULL);
	return true;
}

struct tls *tls_operator_new(int fd)
{
	struct operator_tls *peer = must_zalloc(sizeof(*peer));
	struct tls *tls = &peer->tls;

	tls->handshake = tls_shake;
	if ((!context && !make_context()) || !tls_init(tls, context, fd) ||
	    !fleet_present(tls)) {
		tls_free(tls);
		ERR_clear_error();
		return NULL;
	}
	SSL_set_accept_state(tls->ssl);
	return tls;
}

const char *tls_operator_claim(const struct tls *tls)
{
	return container_of(tls, struct operator_tls, tls)->claim;
}

void tls_operator_stop(void)
{
	SSL_CTX_free(context);
	context = NULL;
}

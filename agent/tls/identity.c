// SPDX-License-Identifier: GPL-2.0-or-later
#include <openssl/err.h>

#include "base/alloc.h"
#include "tls/identity.h"
#include "tls/pem.h"
#include "tls/signer.h"

#define COPY_AGAIN "; copy the whole file that 'tpotctl fleet issue' wrote"

/* These return NULL, or what is wrong. */
static const char *take_member(struct identity *identity, const struct pem *pem)
{
	X509 *member = NULL, *authority;
	EVP_PKEY *key;

	for (size_t i = 0; i < pem->certificate_count; i++) {
		struct grants grants;

		if (!grants_read(pem->certificates[i], &grants))
			continue;
		grants_free(&identity->grants);
		identity->grants = grants;
		if (member && X509_cmp(member, pem->certificates[i]))
			return "it holds more than one identity";
		member = pem->certificates[i];
	}
	if (!member)
		return "it holds no identity; make one with 'tpotctl fleet issue'";
	key = pem_key_of(pem, member);
	if (!key)
		return "it lacks the key of the identity's certificate" COPY_AGAIN;
	authority = pem_issuer_of(pem, member);
	if (!authority)
		return "it lacks the authority that signed the identity" COPY_AGAIN;

	X509_up_ref(member);
	identity->certificate = member;
	EVP_PKEY_up_ref(key);
	identity->key = key;
	X509_up_ref(authority);
	identity->authority = authority;
	identity->trust = must_have(X509_STORE_new());
	if (!X509_STORE_add_cert(identity->trust, authority))
		must_have(NULL);
	return NULL;
}

/* Is it an authority whose constraints list each of @names? */
static bool is_signer_for(X509 *certificate, const struct names *names)
{
	NAME_CONSTRAINTS *constraints =
		X509_get_ext_d2i(certificate, NID_name_constraints, NULL, NULL);
	bool is_signer = constraints && X509_check_ca(certificate);
	struct names domains = {};

	for (int i = 0;
	     is_signer &&
	     i < sk_GENERAL_SUBTREE_num(constraints->permittedSubtrees);
	     i++) {
		const GENERAL_SUBTREE *subtree = sk_GENERAL_SUBTREE_value(
			constraints->permittedSubtrees, i);

		names_add(&domains, x509_name_text(subtree->base, GEN_DNS));
	}
	for (size_t i = 0; is_signer && i < names->count; i++) {
		struct str domain = str_from(names->items[i]);

		str_take(&domain, STR("*."));
		is_signer = names_match(&domains, domain);
	}
	names_free(&domains);
	NAME_CONSTRAINTS_free(constraints);
	return is_signer;
}

static const char *take_signer(struct identity *identity, const struct pem *pem)
{
	const struct names *names = &identity->grants.decrypt;
	const char *fault =
		"it lacks a signer for the hosts that it may decrypt" COPY_AGAIN;

	for (size_t i = 0; i < pem->certificate_count; i++) {
		X509 *certificate = pem->certificates[i];
		EVP_PKEY *key;

		if (!is_signer_for(certificate, names) ||
		    x509_is_issuer(certificate, certificate))
			continue;
		key = pem_key_of(pem, certificate);
		if (key) {
			identity->signer = signer_new(
				pem_chain_of(pem, certificate), key, names);
			return NULL;
		}
		fault = "it lacks the signer's key" COPY_AGAIN;
	}
	return fault;
}

struct identity *identity_load(const char *path, struct buf *why)
{
	struct identity *identity;
	const char *fault;
	DEFINE_PEM(pem);

	if (!pem_read(&pem, path, why))
		return NULL;
	identity = must_zalloc(sizeof(*identity));
	fault = take_member(identity, &pem);
	if (!fault && identity->grants.decrypt.count)
		fault = take_signer(identity, &pem);
	ERR_clear_error();
	if (!fault)
		return identity;
	buf_add(why, str_from(fault));
	identity_free(identity);
	return NULL;
}

void identity_free(struct identity *identity)
{
	if (!identity)
		return;
	X509_free(identity->certificate);
	EVP_PKEY_free(identity->key);
	grants_free(&identity->grants);
	signer_free(identity->signer);
	X509_free(identity->authority);
	X509_STORE_free(identity->trust);
	free(identity);
}

int identity_verify(const struct identity *identity, X509 *peer,
		    struct grants *out)
{
	X509_STORE_CTX *context = must_have(X509_STORE_CTX_new());
	int verdict = X509_V_OK;

	/* A handshake that calls this keeps its own errors. */
	ERR_set_mark();
	/* With no intermediates to go through, only the authority itself counts. */
	if (!peer || !X509_STORE_CTX_init(context, identity->trust, peer, NULL))
		verdict = X509_V_ERR_UNSPECIFIED;
	else if (X509_verify_cert(context) <= 0)
		verdict = X509_STORE_CTX_get_error(context) ?:
				  X509_V_ERR_UNSPECIFIED;
	else if (X509_check_ca(peer) || !grants_read(peer, out))
		verdict = X509_V_ERR_INVALID_PURPOSE;
	X509_STORE_CTX_free(context);
	ERR_pop_to_mark();
	return verdict;
}

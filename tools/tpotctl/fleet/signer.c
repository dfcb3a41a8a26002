// SPDX-License-Identifier: GPL-2.0-or-later
/* Makes the intermediate authority with which an agent opens its hosts. */

#include <netinet/in.h>

#include "fleet.h"
#include "tls/signer.h"

/* Java refuses a handshake message of over 32 KiB, and the leaf needs room. */
#define CHAIN_MAX (30 * KIB)
/* At least 112 bits, as clients demand: RSA keys of 2,048 bits. */
#define SECURITY_LEVEL 2

static void add_subtree(STACK_OF(GENERAL_SUBTREE) * subtrees, int type,
			struct str base)
{
	GENERAL_SUBTREE *subtree = must(GENERAL_SUBTREE_new());

	GENERAL_NAME_free(subtree->base);
	subtree->base = x509_name_new(type, base);
	if (!sk_GENERAL_SUBTREE_push(subtrees, subtree))
		must(NULL);
}

static bool lists_any_below(const struct names *names, struct str dotted)
{
	for (size_t i = 0; i < names->count; i++) {
		struct str item = str_from(names->items[i]);

		if (item.len > dotted.len &&
		    str_equal(str_skip(item, item.len - dotted.len), dotted))
			return true;
	}
	return false;
}

/*
 * A permitted domain admits itself and all that is below it (RFC 5280, 4.2.1.10).
 * Most clients also know a leading dot, for only what is below. The others match
 * nothing with it, so it is safe for excluding, and not for permitting.
 */
static void add_hosts(NAME_CONSTRAINTS *constraints, const struct names *names)
{
	struct names domains = {};

	for (size_t i = 0; i < names->count; i++) {
		struct str domain = str_from(names->items[i]);

		str_take(&domain, STR("*."));
		names_add(&domains, domain);
	}
	for (size_t i = 0; i < domains.count; i++) {
		DEFINE_BUF(pattern);
		struct str dotted;

		buf_printf(&pattern, "*.%s", domains.items[i]);
		dotted = str_skip(buf_str(&pattern), 1);
		add_subtree(constraints->permittedSubtrees, GEN_DNS,
			    str_skip(dotted, 1));
		if (!names_cover(names, buf_str(&pattern)) &&
		    !lists_any_below(names, dotted))
			add_subtree(constraints->excludedSubtrees, GEN_DNS,
				    dotted);
	}
	names_free(&domains);
}

/* A kind of name that the constraints don't mention is not constrained. */
static bool constrain(X509 *certificate, const struct names *names)
{
	NAME_CONSTRAINTS *constraints = must(NAME_CONSTRAINTS_new());
	static const char zeroes[2 * sizeof(struct in6_addr)];
	int result;

	constraints->permittedSubtrees = must(sk_GENERAL_SUBTREE_new_null());
	constraints->excludedSubtrees = must(sk_GENERAL_SUBTREE_new_null());
	add_hosts(constraints, names);
	add_subtree(constraints->permittedSubtrees, GEN_EMAIL, STR("invalid"));
	add_subtree(constraints->permittedSubtrees, GEN_URI, STR("invalid"));
	/* An address and a mask: 0.0.0.0/0 and ::/0. */
	add_subtree(constraints->excludedSubtrees, GEN_IPADD,
		    str_make(zeroes, 2 * sizeof(struct in_addr)));
	add_subtree(constraints->excludedSubtrees, GEN_IPADD,
		    str_make(zeroes, sizeof(zeroes)));
	result = X509_add1_ext_i2d(certificate, NID_name_constraints,
				   constraints, 1, X509V3_ADD_DEFAULT);
	NAME_CONSTRAINTS_free(constraints);
	return result == 1;
}

/* What a client that trusts the top of the authority's chain says of @host. */
static int try_host(struct signer *signer, X509_STORE *trust, struct str host)
{
	X509_STORE_CTX *context = must(X509_STORE_CTX_new());
	X509 *leaf = signer_get_leaf(signer, host);
	int verdict = signer_is_valid(signer) ? X509_V_ERR_UNSPECIFIED :
						X509_V_ERR_CERT_HAS_EXPIRED;

	if (leaf &&
	    X509_STORE_CTX_init(context, trust, leaf, signer_chain(signer)) &&
	    X509_STORE_CTX_set_purpose(context, X509_PURPOSE_SSL_SERVER))
		verdict = X509_verify_cert(context) > 0 ?
				  X509_V_OK :
				  X509_STORE_CTX_get_error(context);
	X509_STORE_CTX_free(context);
	X509_free(leaf);
	return verdict;
}

/* A company's authority may have constraints of its own, or a short path. */
static bool would_clients_accept(struct signer *signer, const struct pem *pem)
{
	STACK_OF(X509) *chain = signer_chain(signer);
	const struct names *names = signer_names(signer);
	X509 *last = sk_X509_value(chain, sk_X509_num(chain) - 1);
	X509_STORE *trust = must(X509_STORE_new());
	int verdict = X509_V_OK;

	X509_STORE_add_cert(trust, pem_issuer_of(pem, last) ?: last);
	X509_STORE_set_flags(trust, X509_V_FLAG_PARTIAL_CHAIN);
	X509_VERIFY_PARAM_set_auth_level(X509_STORE_get0_param(trust),
					 SECURITY_LEVEL);
	for (size_t i = 0; verdict == X509_V_OK && i < names->count; i++) {
		char host[NAME_LEN_MAX + 1];

		snprintf(host, sizeof(host), "%s", names->items[i]);
		if (host[0] == '*')
			host[0] = 'x';
		verdict = try_host(signer, trust, str_from(host));
		if (verdict != X509_V_OK)
			text_fail(
				EXIT_FAILURE,
				"clients would refuse %s under the authority in " CLIENTS_AUTHORITY
				".pem: %s",
				names->items[i],
				X509_verify_cert_error_string(verdict));
	}
	X509_STORE_free(trust);
	return verdict == X509_V_OK;
}

static bool is_small_enough(STACK_OF(X509) * chain)
{
	size_t size = 0;

	for (int i = 0; i < sk_X509_num(chain); i++)
		size += i2d_X509(sk_X509_value(chain, i), NULL);
	if (size > CHAIN_MAX)
		text_fail(
			EXIT_FAILURE,
			"--decrypt lists too many hosts: the signer would take %zu bytes, and some clients accept only %zu; use patterns such as *.example.org",
			size, CHAIN_MAX);
	return size <= CHAIN_MAX;
}

static bool check_and_write(BIO *text, const struct pem *pem, X509 *certificate,
			    EVP_PKEY *key, const struct names *names)
{
	STACK_OF(X509) *chain = pem_chain_of(pem, certificate);
	struct signer *signer = signer_new(chain, key, names);
	bool is_good = is_small_enough(chain) &&
		       would_clients_accept(signer, pem);

	for (int i = 0; i < sk_X509_num(chain); i++)
		text_add_certificate(text, sk_X509_value(chain, i));
	text_add_key(text, key);
	signer_free(signer);
	return is_good;
}

bool signer_write(BIO *text, const char *folder, const struct grants *grants,
		  int64_t lifetime)
{
	struct x509_plan plan = {
		.unit = grants->name,
		.common_name = SIGNER_COMMON_NAME,
		.lifetime = lifetime,
		.basic_constraints = "critical,CA:TRUE,pathlen:0",
		.key_usage = "critical,keyCertSign,cRLSign",
		.extended_key_usage = "serverAuth",
	};
	struct authority authority = {};
	X509 *certificate = NULL;
	bool is_written = false;

	if (!authority_read(&authority, folder, CLIENTS_AUTHORITY))
		goto out;
	plan.key = x509_new_key();
	plan.issuer = authority.certificate;
	certificate = x509_begin(&plan);
	if (certificate && constrain(certificate, &grants->decrypt) &&
	    x509_sign(certificate, authority.key))
		is_written = check_and_write(text, &authority.pem, certificate,
					     plan.key, &grants->decrypt);
	else
		fleet_fail_to_make("the signer");
out:
	X509_free(certificate);
	EVP_PKEY_free(plan.key);
	pem_free(&authority.pem);
	return is_written;
}

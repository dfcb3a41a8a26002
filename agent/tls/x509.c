// SPDX-License-Identifier: GPL-2.0-or-later
#include <openssl/err.h>
#include <time.h>

#include "base/alloc.h"
#include "tls/x509.h"

#define SERIAL_BITS 127

static int64_t seconds_of(const ASN1_TIME *when)
{
	struct tm parts;

	return ASN1_TIME_to_tm(when, &parts) ? timegm(&parts) : 0;
}

int64_t certificate_start(const X509 *certificate)
{
	return seconds_of(X509_get0_notBefore(certificate));
}

int64_t certificate_end(const X509 *certificate)
{
	return seconds_of(X509_get0_notAfter(certificate));
}

bool x509_is_issuer(X509 *issuer, X509 *certificate)
{
	bool is_issuer = X509_check_issued(issuer, certificate) == X509_V_OK &&
			 X509_verify(certificate, X509_get0_pubkey(issuer)) > 0;

	ERR_clear_error();
	return is_issuer;
}

GENERAL_NAME *x509_name_new(int type, struct str text)
{
	GENERAL_NAME *name = must_have(GENERAL_NAME_new());
	ASN1_STRING *value = must_have(ASN1_STRING_type_new(
		type == GEN_IPADD ? V_ASN1_OCTET_STRING : V_ASN1_IA5STRING));

	if (!ASN1_STRING_set(value, text.p, (int)text.len))
		must_have(NULL);
	GENERAL_NAME_set0_value(name, type, value);
	return name;
}

struct str x509_name_text(const GENERAL_NAME *name, int type)
{
	if (name->type != type)
		return STR("");
	return str_make(ASN1_STRING_get0_data(name->d.ia5),
			ASN1_STRING_length(name->d.ia5));
}

EVP_PKEY *x509_new_key(void)
{
	return must_have(EVP_EC_gen("P-256"));
}

static bool set_serial(X509 *certificate)
{
	BIGNUM *number = must_have(BN_new());
	bool is_set =
		BN_rand(number, SERIAL_BITS, BN_RAND_TOP_ONE,
			BN_RAND_BOTTOM_ANY) &&
		BN_to_ASN1_INTEGER(number, X509_get_serialNumber(certificate));

	BN_free(number);
	return is_set;
}

static bool add_to_subject(X509 *certificate, int nid, const char *text)
{
	return !text ||
	       X509_NAME_add_entry_by_NID(X509_get_subject_name(certificate),
					  nid, MBSTRING_UTF8,
					  (const unsigned char *)text, -1, -1,
					  0);
}

static bool set_times(X509 *certificate, const struct x509_plan *plan)
{
	int64_t now = time(NULL);
	int64_t start = now - DAY_SECONDS, end = now + plan->lifetime;

	if (plan->issuer) {
		start = MAX(start, certificate_start(plan->issuer));
		end = MIN(end, certificate_end(plan->issuer));
	}
	return ASN1_TIME_set(X509_getm_notBefore(certificate), start) &&
	       ASN1_TIME_set(X509_getm_notAfter(certificate), end);
}

static bool extend(X509 *certificate, X509 *issuer, int nid, const char *value)
{
	X509_EXTENSION *extension;
	X509V3_CTX context = {};
	bool is_added;

	if (!value)
		return true;
	X509V3_set_ctx(&context, issuer, certificate, NULL, NULL, 0);
	extension = X509V3_EXT_nconf_nid(NULL, &context, nid, value);
	is_added = extension && X509_add_ext(certificate, extension, -1);
	X509_EXTENSION_free(extension);
	return is_added;
}

X509 *x509_begin(const struct x509_plan *plan)
{
	X509 *made = must_have(X509_new());
	X509 *issuer = plan->issuer ? plan->issuer : made;

	if (X509_set_version(made, X509_VERSION_3) && set_serial(made) &&
	    add_to_subject(made, NID_organizationName, "tpot") &&
	    add_to_subject(made, NID_organizationalUnitName, plan->unit) &&
	    add_to_subject(made, NID_commonName, plan->common_name) &&
	    X509_set_issuer_name(made, X509_get_subject_name(issuer)) &&
	    set_times(made, plan) && X509_set_pubkey(made, plan->key) &&
	    extend(made, issuer, NID_basic_constraints,
		   plan->basic_constraints) &&
	    extend(made, issuer, NID_key_usage, plan->key_usage) &&
	    extend(made, issuer, NID_ext_key_usage, plan->extended_key_usage) &&
	    extend(made, issuer, NID_subject_key_identifier, "hash") &&
	    extend(made, issuer, NID_authority_key_identifier,
		   plan->issuer ? "keyid,issuer" : NULL))
		return made;
	X509_free(made);
	return NULL;
}

bool x509_sign(X509 *certificate, EVP_PKEY *issuer_key)
{
	/* With no digest named, the key's own default is used: SHA-256. */
	return X509_sign(certificate, issuer_key, NULL) > 0;
}

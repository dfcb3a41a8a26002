// SPDX-License-Identifier: GPL-2.0-or-later
#include <openssl/x509v3.h>

#include "base/alloc.h"
#include "tls/grants.h"
#include "tls/x509.h"

#define SCHEME "tpot:"

static const char *const role_names[] = {
	[ROLE_AGENT] = "agent",
	[ROLE_ADMIN] = "admin",
	[ROLE_PUBLISHER] = "publisher",
};

const char *role_name(enum role role)
{
	return role_names[role];
}

bool grants_is_name(struct str text)
{
	for (size_t i = 0; i < text.len; i++)
		if (!ascii_is_alpha(text.p[i]) && !ascii_is_digit(text.p[i]) &&
		    !ascii_is_in(text.p[i], ".-_"))
			return false;
	return text.len && text.len <= IDENTITY_NAME_MAX;
}

static bool read_pattern(struct names *names, struct str pattern)
{
	if (!name_is_pattern(pattern))
		return false;
	names_add(names, pattern);
	return true;
}

/* A kind that is not known here grants nothing. */
static bool read_grant(struct grants *grants, struct str value)
{
	struct str kind = str_cut(&value, ':');

	if (str_equal(kind, STR("decrypt")))
		return read_pattern(&grants->decrypt, value);
	if (str_equal(kind, STR("parent")))
		return read_pattern(&grants->parent, value);
	if (str_equal(kind, STR("publish")))
		return read_pattern(&grants->publish, value);
	for (size_t role = 0; role < ARRAY_SIZE(role_names); role++) {
		if (!str_equal(kind, str_from(role_names[role])))
			continue;
		if (grants->name[0] || !grants_is_name(value))
			return false;
		grants->role = role;
		memcpy(grants->name, value.p, value.len);
	}
	return true;
}

static bool fits_role(const struct grants *grants)
{
	return grants->name[0] &&
	       (grants->role == ROLE_AGENT ||
		!(grants->decrypt.count + grants->parent.count)) &&
	       (grants->role == ROLE_PUBLISHER || !grants->publish.count);
}

bool grants_read(const X509 *certificate, struct grants *out)
{
	GENERAL_NAMES *names =
		X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
	struct grants grants = {};
	bool is_good = true;

	for (int i = 0; is_good && i < sk_GENERAL_NAME_num(names); i++) {
		struct str uri = x509_name_text(sk_GENERAL_NAME_value(names, i),
						GEN_URI);

		if (str_take(&uri, STR(SCHEME)))
			is_good = read_grant(&grants, uri);
	}
	GENERAL_NAMES_free(names);
	if (!is_good || !fits_role(&grants)) {
		grants_free(&grants);
		return false;
	}
	*out = grants;
	return true;
}

static void add_uri(GENERAL_NAMES *names, const char *kind, const char *value)
{
	DEFINE_BUF(uri);

	buf_printf(&uri, SCHEME "%s:%s", kind, value);
	if (!sk_GENERAL_NAME_push(names, x509_name_new(GEN_URI, buf_str(&uri))))
		must_have(NULL);
}

static void add_uris(GENERAL_NAMES *names, const char *kind,
		     const struct names *patterns)
{
	for (size_t i = 0; i < patterns->count; i++)
		add_uri(names, kind, patterns->items[i]);
}

bool grants_write(const struct grants *grants, X509 *certificate)
{
	GENERAL_NAMES *names = must_have(GENERAL_NAMES_new());
	int result;

	add_uri(names, role_name(grants->role), grants->name);
	add_uris(names, "decrypt", &grants->decrypt);
	add_uris(names, "parent", &grants->parent);
	add_uris(names, "publish", &grants->publish);
	result = X509_add1_ext_i2d(certificate, NID_subject_alt_name, names, 0,
				   X509V3_ADD_DEFAULT);
	GENERAL_NAMES_free(names);
	return result == 1;
}

void grants_free(struct grants *grants)
{
	names_free(&grants->decrypt);
	names_free(&grants->parent);
	names_free(&grants->publish);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include <openssl/err.h>
#include <time.h>

#include "base/alloc.h"
#include "tls/signer.h"
#include "tls/x509.h"

/* A leaf in use has two days left, for clients whose clocks are ahead. */
#define LEAF_LIFETIME (3 * DAY_SECONDS)
#define LEAF_USE DAY_SECONDS
#define WAYS 4

struct leaf {
	X509 *certificate; /* NULL: the slot is free */
	char *name;
	int64_t made_at;
	uint64_t last_use;
};

struct signer {
	STACK_OF(X509) * chain;
	EVP_PKEY *key;
	EVP_PKEY *leaf_key; /* of every leaf; it is never stored */
	struct names names;
	int64_t start, end;

	pthread_mutex_t lock; /* for the rest */
	uint64_t uses;
	struct leaf leaves[SIGNER_LEAVES_MAX / WAYS][WAYS];
};

struct signer *signer_new(STACK_OF(X509) * chain, EVP_PKEY *key,
			  const struct names *names)
{
	struct signer *signer = must_zalloc(sizeof(*signer));

	signer->chain = chain;
	EVP_PKEY_up_ref(key);
	signer->key = key;
	signer->leaf_key = x509_new_key();
	names_add_all(&signer->names, names);
	signer->end = INT64_MAX;
	for (int i = 0; i < sk_X509_num(chain); i++) {
		const X509 *link = sk_X509_value(chain, i);

		signer->start = MAX(signer->start, certificate_start(link));
		signer->end = MIN(signer->end, certificate_end(link));
	}
	pthread_mutex_init(&signer->lock, NULL);
	return signer;
}

static void clear_leaf(struct leaf *leaf)
{
	X509_free(leaf->certificate);
	free(leaf->name);
}

void signer_free(struct signer *signer)
{
	if (!signer)
		return;
	for (size_t i = 0; i < SIGNER_LEAVES_MAX; i++)
		clear_leaf(&signer->leaves[i / WAYS][i % WAYS]);
	pthread_mutex_destroy(&signer->lock);
	names_free(&signer->names);
	EVP_PKEY_free(signer->leaf_key);
	EVP_PKEY_free(signer->key);
	sk_X509_pop_free(signer->chain, X509_free);
	free(signer);
}

const struct names *signer_names(const struct signer *signer)
{
	return &signer->names;
}

STACK_OF(X509) * signer_chain(const struct signer *signer)
{
	return signer->chain;
}

bool signer_is_valid(const struct signer *signer)
{
	int64_t now = time(NULL);

	return now >= signer->start && now < signer->end;
}

int64_t signer_start(const struct signer *signer)
{
	return signer->start;
}

int64_t signer_end(const struct signer *signer)
{
	return signer->end;
}

static bool add_host(X509 *leaf, struct str name)
{
	GENERAL_NAMES *names = must_have(GENERAL_NAMES_new());
	bool is_added =
		sk_GENERAL_NAME_push(names, x509_name_new(GEN_DNS, name)) &&
		X509_add1_ext_i2d(leaf, NID_subject_alt_name, names, 0,
				  X509V3_ADD_DEFAULT) == 1;

	GENERAL_NAMES_free(names);
	return is_added;
}

static X509 *make_leaf(const struct signer *signer, struct str name)
{
	char text[NAME_LEN_MAX + 1];
	const struct x509_plan plan = {
		.key = signer->leaf_key,
		.issuer = sk_X509_value(signer->chain, 0),
		.common_name = name.len <= ub_common_name ? text : NULL,
		.lifetime = LEAF_LIFETIME,
		.basic_constraints = "critical,CA:FALSE",
		.key_usage = "critical,digitalSignature",
		.extended_key_usage = "serverAuth",
	};
	X509 *draft, *leaf = NULL;

	snprintf(text, sizeof(text), "%.*s", (int)name.len, name.p);
	draft = x509_begin(&plan);
	/* A copy keeps its encoding, which each handshake would make again. */
	if (draft && add_host(draft, name) && x509_sign(draft, signer->key))
		leaf = X509_dup(draft);
	X509_free(draft);
	/* This fills OpenSSL's caches in it, before threads share it. */
	if (leaf)
		X509_check_purpose(leaf, -1, 0);
	ERR_clear_error();
	return leaf;
}

static bool is_for(const struct leaf *leaf, struct str name)
{
	return leaf->name && str_equal(str_from(leaf->name), name);
}

/* The slot that has @name, or else the one to replace. Hold the lock. */
static struct leaf *find_slot(struct signer *signer, struct str name)
{
	struct leaf *set =
		signer->leaves[str_hash(name) % ARRAY_SIZE(signer->leaves)];
	struct leaf *oldest = set;

	for (struct leaf *leaf = set; leaf < set + WAYS; leaf++) {
		if (is_for(leaf, name))
			return leaf;
		if (leaf->last_use < oldest->last_use)
			oldest = leaf;
	}
	return oldest;
}

static X509 *recall(struct signer *signer, struct str name, int64_t now)
{
	guard_mutex(&signer->lock);
	struct leaf *leaf = find_slot(signer, name);

	/* The date may also have been set back. */
	if (!is_for(leaf, name) || now < leaf->made_at ||
	    now >= leaf->made_at + LEAF_USE)
		return NULL;
	leaf->last_use = ++signer->uses;
	X509_up_ref(leaf->certificate);
	return leaf->certificate;
}

static void keep(struct signer *signer, struct str name, X509 *certificate,
		 int64_t now)
{
	guard_mutex(&signer->lock);
	struct leaf *leaf = find_slot(signer, name);

	clear_leaf(leaf);
	X509_up_ref(certificate);
	*leaf = (struct leaf){
		.certificate = certificate,
		.name = must_have(strndup(name.p, name.len)),
		.made_at = now,
		.last_use = ++signer->uses,
	};
}

X509 *signer_get_leaf(struct signer *signer, struct str name)
{
	int64_t now = time(NULL);
	X509 *leaf;

	if (!signer_is_valid(signer))
		return NULL;
	leaf = recall(signer, name, now);
	if (leaf || !names_match(&signer->names, name))
		return leaf;
	leaf = make_leaf(signer, name);
	if (leaf)
		keep(signer, name, leaf, now);
	return leaf;
}

bool signer_use_leaf(struct signer *signer, SSL *ssl, struct str name)
{
	X509 *leaf = signer_get_leaf(signer, name);
	bool is_set = leaf && SSL_use_cert_and_key(ssl, leaf, signer->leaf_key,
						   signer->chain, 1) == 1;

	X509_free(leaf);
	if (!is_set)
		ERR_clear_error();
	return is_set;
}

bool signer_is_among(STACK_OF(X509) * chain)
{
	for (int i = 0; i < sk_X509_num(chain); i++) {
		X509_NAME *subject =
			X509_get_subject_name(sk_X509_value(chain, i));
		char name[sizeof(SIGNER_COMMON_NAME) + 1] = "";

		X509_NAME_get_text_by_NID(subject, NID_commonName, name,
					  sizeof(name));
		if (!strcmp(name, SIGNER_COMMON_NAME))
			return true;
	}
	return false;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/certificate.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/log.h"
#include "base/stats.h"
#include "io/rcu.h"
#include "tls/pem.h"

struct credential {
	struct rcu_head rcu;
	X509 *leaf;
	struct stack_st_X509 *issuers;
	EVP_PKEY *key;
};

struct certificate {
	struct credential *_Atomic credential; /* NULL while it is awaited */
	char *path;
	char *key_path;
	/* See version_of(). */
	uint64_t version_read;
	uint64_t version_seen;
};

static void free_credential(struct rcu_head *rcu)
{
	struct credential *credential =
		container_of(rcu, struct credential, rcu);

	X509_free(credential->leaf);
	sk_X509_pop_free(credential->issuers, X509_free);
	EVP_PKEY_free(credential->key);
	free(credential);
}

static bool use(const struct credential *credential, SSL *ssl)
{
	return SSL_use_cert_and_key(ssl, credential->leaf, credential->key,
				    credential->issuers, true) == 1;
}

/* OpenSSL refuses weak keys and signatures only when they are put to use. */
static bool is_usable(const struct credential *credential, struct buf *why)
{
	SSL_CTX *context = must_have(SSL_CTX_new(TLS_server_method()));
	SSL *ssl = must_have(SSL_new(context));
	bool is_used = use(credential, ssl);

	if (!is_used)
		buf_printf(why, "OpenSSL refuses it: %s",
			   ERR_reason_error_string(ERR_peek_last_error()) ?:
				   "it is too weak");
	ERR_clear_error();
	SSL_free(ssl);
	SSL_CTX_free(context);
	return is_used;
}

static struct credential *find_credential(const struct pem *pem)
{
	for (size_t i = 0; i < pem->certificate_count; i++) {
		EVP_PKEY *key = pem_key_of(pem, pem->certificates[i]);
		struct credential *found;

		if (!key || !EVP_PKEY_up_ref(key))
			continue;
		found = must_zalloc(sizeof(*found));
		found->key = key;
		found->issuers = pem_chain_of(pem, pem->certificates[i]);
		found->leaf = sk_X509_shift(found->issuers);
		return found;
	}
	return NULL;
}

static bool read_file(struct pem *pem, const char *path, struct buf *why)
{
	DEFINE_BUF(cause);

	if (pem_read(pem, path, &cause))
		return true;
	buf_printf(why, "%s: ", path);
	buf_add(why, buf_str(&cause));
	return false;
}

static struct credential *read_files(const struct certificate *certificate,
				     struct buf *why)
{
	const char *path = certificate->path, *key_path = certificate->key_path;
	struct credential *credential;
	DEFINE_PEM(pem);

	if (!read_file(&pem, path, why) ||
	    (strcmp(path, key_path) != 0 && !read_file(&pem, key_path, why)))
		return NULL;
	credential = find_credential(&pem);
	if (credential && is_usable(credential, why))
		return credential;
	if (credential)
		free_credential(&credential->rcu);
	else if (!pem.certificate_count)
		buf_printf(why, "%s holds no certificate", path);
	else if (!pem.key_count)
		buf_printf(
			why,
			"%s holds no private key; name the key's file in 'certificate-key'",
			key_path);
	else
		buf_printf(why, "the key in %s is not that of %s", key_path,
			   path);
	return NULL;
}

static uint64_t version_of_file(const char *path)
{
	struct stat info = {};
	int64_t facts[5];

	stat(path, &info);
	facts[0] = (int64_t)info.st_dev;
	facts[1] = (int64_t)info.st_ino;
	facts[2] = info.st_size;
	facts[3] = info.st_ctim.tv_sec;
	facts[4] = info.st_ctim.tv_nsec;
	return str_hash(str_make(facts, sizeof(facts)));
}

/* It changes with either file, or with where a link on the way to it points. */
static uint64_t version_of(const struct certificate *certificate)
{
	return version_of_file(certificate->path) * 3 +
	       version_of_file(certificate->key_path) * 2;
}

struct certificate *certificate_open(const char *path, const char *key_path,
				     bool may_wait, struct buf *why)
{
	struct certificate *certificate = must_zalloc(sizeof(*certificate));

	certificate->path = must_have(strdup(path));
	certificate->key_path = must_have(strdup(key_path));
	certificate->version_read = version_of(certificate);
	if (may_wait && access(path, F_OK) && errno == ENOENT)
		return certificate;
	certificate->credential = read_files(certificate, why);
	if (certificate->credential)
		return certificate;
	certificate_close(certificate);
	return NULL;
}

void certificate_close(struct certificate *certificate)
{
	if (!certificate)
		return;
	if (certificate->credential)
		free_credential(&certificate->credential->rcu);
	free(certificate->path);
	free(certificate->key_path);
	free(certificate);
}

bool certificate_is_from(const struct certificate *certificate,
			 const char *path, const char *key_path)
{
	return !strcmp(certificate->path, path) &&
	       !strcmp(certificate->key_path, key_path);
}

void certificate_follow(struct certificate *certificate)
{
	uint64_t version = version_of(certificate);
	bool is_steady = version == certificate->version_seen;
	struct credential *credential;
	DEFINE_BUF(why);

	certificate->version_seen = version;
	if (!is_steady || version == certificate->version_read)
		return;
	certificate->version_read = version;
	credential = read_files(certificate, &why);
	if (!credential) {
		log_line("%.*s; %s", (int)buf_len(&why), buf_str(&why).p,
			 certificate->credential ?
				 "the last certificate stays in use" :
				 "there is still no certificate");
		return;
	}
	credential = atomic_exchange(&certificate->credential, credential);
	if (credential)
		call_rcu(&credential->rcu, free_credential);
	stat_inc(STAT_certificates_renewed);
	log_line("took the new certificate in %s", certificate->path);
}

X509 *certificate_leaf(const struct certificate *certificate)
{
	const struct credential *credential = certificate->credential;

	return credential ? credential->leaf : NULL;
}

bool certificate_present(const struct certificate *certificate, SSL *ssl)
{
	return use(certificate->credential, ssl);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/roots.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/alloc.h"
#include "tls/context.h"

struct entry {
	struct tls_roots roots;
	struct entry *next;
	bool has_system;
	char file[];
};

static struct entry *_Atomic entries;
static _Atomic uint64_t loads;

static struct entry *find(struct roots_source source)
{
	struct entry *entry = entries;

	while (entry && (entry->has_system != source.has_system ||
			 strcmp(entry->file, source.file ?: "") != 0))
		entry = entry->next;
	return entry;
}

const struct tls_roots *tls_roots_find(struct roots_source source)
{
	static const struct tls_roots no_roots;
	const struct entry *entry = find(source);

	return entry ? &entry->roots : &no_roots;
}

static const char *add_file(X509_STORE *store, const char *file)
{
	if (access(file, R_OK))
		return strerror(errno);
	/* The operator's own file may name an intermediate. */
	if (X509_STORE_load_file(store, file) &&
	    X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN))
		return NULL;
	ERR_clear_error();
	return "it holds no certificate in PEM, or a damaged one";
}

const char *tls_roots_check(const char *file)
{
	X509_STORE *store = must_have(X509_STORE_new());
	const char *why = add_file(store, file);

	X509_STORE_free(store);
	return why;
}

static struct entry *add_entry(struct roots_source source)
{
	size_t len = strlen(source.file ?: "");
	struct entry *entry = must_zalloc(sizeof(*entry) + len + 1);

	memcpy(entry->file, source.file ?: "", len);
	entry->has_system = source.has_system;
	entry->next = entries;
	entries = entry;
	return entry;
}

const char *tls_roots_load(struct roots_source source)
{
	SSL_CTX *context = tls_client_context();
	const char *why = NULL;
	struct entry *entry;

	if (!context ||
	    (source.has_system && !SSL_CTX_set_default_verify_paths(context)))
		why = "OpenSSL would not start";
	else if (source.file)
		why = add_file(SSL_CTX_get_cert_store(context), source.file);
	ERR_clear_error();
	if (why) {
		SSL_CTX_free(context);
		return why;
	}
	entry = find(source) ?: add_entry(source);
	tls_context_replace(&entry->roots.context, context);
	entry->roots.serial = ++loads;
	return NULL;
}

uint64_t tls_roots_loads(void)
{
	return loads;
}

void tls_roots_free(void)
{
	while (entries) {
		struct entry *entry = entries;

		entries = entry->next;
		SSL_CTX_free(entry->roots.context);
		free(entry);
	}
}

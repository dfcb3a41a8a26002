// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <unistd.h>

#include "base/alloc.h"
#include "tls/pem.h"
#include "tls/x509.h"

static bool fail(struct buf *why, const char *text)
{
	buf_add(why, str_from(text));
	return false;
}

/* Returns the length, or a negative errno. A pipe with no writer is empty. */
static ssize_t read_file(const char *path, char *text, size_t room)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
	ssize_t len = 0, got;

	if (fd < 0)
		return -errno;
	fcntl(fd, F_SETFL, 0);
	while ((got = TEMP_FAILURE_RETRY(read(fd, text + len, room - len))) > 0)
		len += got;
	if (got < 0)
		len = -errno;
	close(fd);
	return len;
}

static bool add_block(struct pem *pem, const char *type, const char *header,
		      struct str data, struct buf *why)
{
	const unsigned char *der = (const unsigned char *)data.p;

	if (pem->certificate_count + pem->key_count == PEM_BLOCKS_MAX) {
		buf_printf(why, "it has more than %d certificates and keys",
			   PEM_BLOCKS_MAX);
		return false;
	}
	if (!strcmp(type, PEM_STRING_X509)) {
		X509 *certificate = d2i_X509(NULL, &der, (long)data.len);

		if (!certificate)
			return fail(why, "a certificate in it is damaged");
		pem->certificates[pem->certificate_count++] = certificate;
	} else if (strstr(type, "ENCRYPTED") || strstr(header, "ENCRYPTED")) {
		return fail(why, "a key in it needs a passphrase");
	} else if (strstr(type, PEM_STRING_PKCS8INF)) {
		EVP_PKEY *key = d2i_AutoPrivateKey(NULL, &der, (long)data.len);

		if (!key)
			return fail(why, "a key in it is damaged");
		pem->keys[pem->key_count++] = key;
	}
	return true;
}

static bool add_blocks(struct pem *pem, struct str text, struct buf *why)
{
	BIO *in = must_have(BIO_new_mem_buf(text.p, (int)text.len));
	bool is_good = true, has_blocks = false;
	char *type, *header;
	unsigned char *data;
	long len;

	while (is_good && PEM_read_bio(in, &type, &header, &data, &len)) {
		is_good =
			add_block(pem, type, header, str_make(data, len), why);
		has_blocks = true;
		OPENSSL_free(type);
		OPENSSL_free(header);
		OPENSSL_clear_free(data, len);
	}
	BIO_free(in);
	if (!is_good)
		return false;
	if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE)
		return fail(why, "a block in it is cut short or damaged");
	return has_blocks ||
	       fail(why, "it is not in PEM: no line starts with -----BEGIN");
}

bool pem_read(struct pem *pem, const char *path, struct buf *why)
{
	char *text = must_alloc(PEM_FILE_MAX + 1);
	ssize_t len = read_file(path, text, PEM_FILE_MAX + 1);
	bool is_read;

	ERR_clear_error();
	if (len < 0)
		is_read = fail(why, strerror((int)-len));
	else if (!len)
		is_read = fail(why, "it is empty");
	else if ((size_t)len > PEM_FILE_MAX)
		is_read = fail(why, "it is larger than 1 MiB");
	else if (len >= 2 &&
		 (!memcmp(text, "\xff\xfe", 2) || !memcmp(text, "\xfe\xff", 2)))
		is_read = fail(why, "it is in UTF-16; save it as UTF-8");
	else
		is_read = add_blocks(pem, str_make(text, len), why);
	ERR_clear_error();
	explicit_bzero(text, MAX(len, 0));
	free(text);
	return is_read;
}

void pem_free(struct pem *pem)
{
	while (pem->certificate_count)
		X509_free(pem->certificates[--pem->certificate_count]);
	while (pem->key_count)
		EVP_PKEY_free(pem->keys[--pem->key_count]);
}

EVP_PKEY *pem_key_of(const struct pem *pem, const X509 *certificate)
{
	EVP_PKEY *found = NULL;

	for (size_t i = 0; !found && i < pem->key_count; i++)
		if (X509_check_private_key(certificate, pem->keys[i]))
			found = pem->keys[i];
	ERR_clear_error();
	return found;
}

X509 *pem_issuer_of(const struct pem *pem, X509 *certificate)
{
	for (size_t i = 0; i < pem->certificate_count; i++)
		if (X509_cmp(pem->certificates[i], certificate) &&
		    x509_is_issuer(pem->certificates[i], certificate))
			return pem->certificates[i];
	return NULL;
}

STACK_OF(X509) * pem_chain_of(const struct pem *pem, X509 *certificate)
{
	STACK_OF(X509) *chain = must_have(sk_X509_new_null());

	/* Authorities may have certified each other, in a loop. */
	for (int i = 0; certificate && i < PEM_BLOCKS_MAX; i++) {
		if (i && x509_is_issuer(certificate, certificate))
			break;
		if (!X509_add_cert(chain, certificate,
				   X509_ADD_FLAG_UP_REF | X509_ADD_FLAG_NO_DUP))
			must_have(NULL);
		certificate = pem_issuer_of(pem, certificate);
	}
	return chain;
}

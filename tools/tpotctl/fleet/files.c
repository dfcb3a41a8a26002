// SPDX-License-Identifier: GPL-2.0-or-later
/* A fleet's files. */

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fleet.h"

#define DAYS_MAX 7300

const char *fleet_path(struct buf *path, const char *folder, const char *name,
		       const char *suffix)
{
	buf_consume(path, buf_len(path));
	buf_printf(path, "%s%s%s.%s%c", folder,
		   *folder && folder[strlen(folder) - 1] == '/' ? "" : "/",
		   name, suffix, 0);
	return buf_str(path).p;
}

/* OpenSSL asks at the terminal for a passphrase, if the key has one. */
static EVP_PKEY *read_key(const char *path)
{
	FILE *in = fopen(path, "re");
	EVP_PKEY *key;

	if (!in) {
		text_fail(EXIT_FAILURE, "can't read %s: %s", path,
			  strerror(errno));
		return NULL;
	}
	key = PEM_read_PrivateKey(in, NULL, NULL, NULL);
	fclose(in);
	if (!key)
		text_fail(
			EXIT_FAILURE,
			"can't read %s: it holds no whole private key in PEM, or the passphrase is wrong",
			path);
	return key;
}

static const char *fault_of(X509 *certificate)
{
	if (!certificate)
		return "none of its certificates goes with the key beside it";
	if (X509_check_ca(certificate) != 1)
		return "its certificate is not an authority's, and may sign no others";
	if (certificate_end(certificate) <= time(NULL))
		return "the authority has ended";
	if (certificate_start(certificate) > time(NULL))
		return "the authority is not valid yet; check this machine's clock";
	return NULL;
}

bool authority_read(struct authority *authority, const char *folder,
		    const char *name)
{
	struct pem *pem = &authority->pem;
	const char *fault;
	DEFINE_BUF(path);
	DEFINE_BUF(why);

	authority->key = read_key(fleet_path(&path, folder, name, "key"));
	if (!authority->key)
		return false;
	pem->keys[pem->key_count++] = authority->key;
	if (!pem_read(pem, fleet_path(&path, folder, name, "pem"), &why))
		return !text_fail(EXIT_FAILURE, "can't read %s: %.*s",
				  buf_str(&path).p, (int)buf_len(&why),
				  buf_str(&why).p);

	/* A renewed certificate may stand beside the old one. */
	for (size_t i = 0; i < pem->certificate_count; i++) {
		X509 *each = pem->certificates[i];

		if (pem_key_of(pem, each) == authority->key &&
		    (!authority->certificate ||
		     certificate_end(each) >
			     certificate_end(authority->certificate)))
			authority->certificate = each;
	}
	fault = fault_of(authority->certificate);
	if (fault)
		text_fail(EXIT_FAILURE, "can't use %s: %s", buf_str(&path).p,
			  fault);
	return !fault;
}

BIO *text_new(void)
{
	return must(BIO_new(BIO_s_secmem()));
}

void text_add_certificate(BIO *text, X509 *certificate)
{
	if (!PEM_write_bio_X509(text, certificate))
		must(NULL);
}

void text_add_key(BIO *text, EVP_PKEY *key)
{
	if (!PEM_write_bio_PrivateKey(text, key, NULL, NULL, 0, NULL, NULL))
		must(NULL);
}

static bool fill(int fd, const char *old_path, BIO *text, mode_t mode)
{
	struct stat old;
	char *data;
	long len = BIO_get_mem_data(text, &data);

	if (!stat(old_path, &old) && old.st_size &&
	    !fchown(fd, old.st_uid, old.st_gid) && !(old.st_mode & 0004))
		mode |= old.st_mode & 0040;
	for (ssize_t done; len; data += done, len -= done) {
		done = write(fd, data, len);
		if (done < 0)
			return false;
	}
	/* A file system with no modes, as on a USB stick, refuses this. */
	fchmod(fd, mode);
	return !fsync(fd);
}

/* So that the new name outlasts a power cut. It changes @path. */
static void sync_folder_of(char *path)
{
	int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (fd >= 0) {
		fsync(fd);
		close(fd);
	}
}

bool fleet_save(const char *path, BIO *text, mode_t mode)
{
	char *target = realpath(path, NULL) ?: must(strdup(path));
	DEFINE_BUF(draft);
	bool is_saved;
	int fd;

	buf_printf(&draft, "%s.XXXXXX%c", target, 0);
	fd = mkostemp(draft.data, O_CLOEXEC);
	is_saved = fd >= 0 && fill(fd, target, text, mode) &&
		   !rename(draft.data, target);
	if (is_saved)
		sync_folder_of(target);
	else
		text_fail(EXIT_FAILURE, "can't write %s: %s", path,
			  strerror(errno));
	if (fd >= 0 && !is_saved)
		unlink(draft.data);
	if (fd >= 0)
		close(fd);
	free(target);
	return is_saved;
}

bool fleet_read_days(const struct ctl *ctl, int64_t *lifetime)
{
	uint64_t days;

	if (!ctl->days)
		return true;
	if (!text_number(ctl->days, DAYS_MAX, &days) || !days)
		return !text_fail(EXIT_USAGE, "--days takes 1 to %d, not '%s'",
				  DAYS_MAX, ctl->days);
	*lifetime = (int64_t)days * DAY_SECONDS;
	return true;
}

void fleet_fail_to_make(const char *what)
{
	text_fail(EXIT_FAILURE, "can't make %s: %s", what,
		  ERR_reason_error_string(ERR_peek_last_error()) ?:
			  "OpenSSL gave no reason");
}

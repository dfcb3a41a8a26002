// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl fleet issue DIR NAME FILE */

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/profiles.h"
#include "fleet.h"

#define DEFAULT_LIFETIME (365 * DAY_SECONDS)
/* OpenSSL accepts 100 KiB of certificates from a peer. */
#define CERTIFICATE_MAX (64 * KIB)

typedef bool item_reader(struct names *names, const char *item,
			 struct buf *why);

static bool add_site(struct names *names, const char *item, struct buf *why)
{
	DEFINE_BUF(lower);

	buf_add_lower(&lower, str_from(item));
	if (!name_is_pattern(buf_str(&lower))) {
		buf_add(why,
			STR("expected a site's name, such as www.example.org"));
		return false;
	}
	names_add(names, buf_str(&lower));
	return true;
}

static bool read_list(struct names *names, const char *option, const char *list,
		      item_reader *add)
{
	static const char gaps[] = ", \t\r\n";
	char *copy, *rest, *item;
	bool is_good = true;
	DEFINE_BUF(why);

	if (!list)
		return true;
	if (!list[strspn(list, gaps)])
		return !text_fail(EXIT_USAGE, "%s lists nothing", option);
	copy = must(strdup(list));
	for (rest = copy; is_good && (item = strsep(&rest, gaps));)
		is_good = !*item || add(names, item, &why);
	if (!is_good)
		text_fail(EXIT_USAGE, "%s '%s': %.*s", option, item,
			  (int)buf_len(&why), buf_str(&why).p);
	free(copy);
	return is_good;
}

static bool read_grants(const struct ctl *ctl, struct grants *grants)
{
	const char *name = ctl->argv[1];

	if (!grants_is_name(str_from(name)))
		return !text_fail(
			EXIT_USAGE,
			"'%s' can't be an identity's name; use up to %d letters, digits, dots, hyphens and underscores",
			name, IDENTITY_NAME_MAX);
	snprintf(grants->name, sizeof(grants->name), "%s", name);
	if (ctl->admin + !!ctl->publish + (ctl->decrypt || ctl->parent) > 1)
		return !text_fail(
			EXIT_USAGE,
			"an identity has one role: give --admin, or --publish, or an agent's --decrypt and --parent");
	if (ctl->admin)
		grants->role = ROLE_ADMIN;
	if (ctl->publish)
		grants->role = ROLE_PUBLISHER;
	if (!read_list(&grants->decrypt, "--decrypt", ctl->decrypt,
		       profiles_add_hosts) ||
	    !read_list(&grants->parent, "--parent", ctl->parent,
		       profiles_add_hosts) ||
	    !read_list(&grants->publish, "--publish", ctl->publish, add_site))
		return false;
	if (names_cover(&grants->decrypt, STR("*")))
		return !text_fail(
			EXIT_USAGE,
			"--decrypt '*' would let whoever steals this identity pose as any site; list profiles and hosts");
	return true;
}

/* A slip of the hand must not cost a key that can't be made again. */
static bool may_replace(const char *path)
{
	struct identity *old;
	struct stat status;
	DEFINE_BUF(why);

	if (stat(path, &status))
		return true;
	if (!S_ISREG(status.st_mode))
		return !text_fail(EXIT_FAILURE, "%s is not a regular file",
				  path);
	if (!status.st_size)
		return true;
	old = identity_load(path, &why);
	if (!old)
		return !text_fail(
			EXIT_FAILURE,
			"%s is there already, and can't be read as an identity; remove it first, or choose another name",
			path);
	identity_free(old);
	return true;
}

static bool write_member(BIO *text, const struct authority *authority,
			 const struct grants *grants, int64_t lifetime)
{
	/* It has no common name, which some clients would take for a host. */
	const struct x509_plan plan = {
		.key = x509_new_key(),
		.issuer = authority->certificate,
		.unit = grants->name,
		.lifetime = lifetime,
		.basic_constraints = "critical,CA:FALSE",
		.key_usage = "critical,digitalSignature",
		.extended_key_usage = grants->role == ROLE_AGENT ?
					      "serverAuth,clientAuth" :
					      "clientAuth",
	};
	X509 *certificate = x509_begin(&plan);
	bool is_written = false;

	if (!certificate || !grants_write(grants, certificate) ||
	    !x509_sign(certificate, authority->key)) {
		fleet_fail_to_make("the identity");
	} else if ((size_t)i2d_X509(certificate, NULL) > CERTIFICATE_MAX) {
		text_fail(
			EXIT_FAILURE,
			"too many hosts are listed: the certificate would take over %zu bytes; use patterns such as *.example.org",
			CERTIFICATE_MAX);
	} else {
		text_add_certificate(text, certificate);
		text_add_key(text, plan.key);
		text_add_certificate(text, authority->certificate);
		is_written = true;
	}
	X509_free(certificate);
	EVP_PKEY_free(plan.key);
	return is_written;
}

/*
 * The member's certificate and key come first, where other programs look for
 * them. The last block is one that must be there, so a file that is cut short
 * does not load.
 */
static bool issue(const char *folder, const char *path,
		  const struct grants *grants, int64_t lifetime)
{
	struct authority authority = {};
	BIO *text = text_new();
	bool is_issued;

	BIO_printf(text, "The tpot identity of the %s %s. Keep it secret.\n",
		   role_name(grants->role), grants->name);
	is_issued = authority_read(&authority, folder, MEMBERS_AUTHORITY) &&
		    write_member(text, &authority, grants, lifetime) &&
		    (!grants->decrypt.count ||
		     signer_write(text, folder, grants, lifetime)) &&
		    fleet_save(path, text, 0600);
	pem_free(&authority.pem);
	BIO_free(text);
	return is_issued;
}

int cmd_fleet_issue(const struct ctl *ctl)
{
	const char *folder, *path;
	struct grants grants __cleanup(grants_free) = {};
	int64_t lifetime = DEFAULT_LIFETIME;
	DEFINE_BUF(authority);

	if (ctl->argc != 3)
		return text_fail(
			EXIT_USAGE,
			"usage: tpotctl fleet issue DIR NAME FILE [OPTION...]; put no space inside a list, or quote it");
	folder = ctl->argv[0];
	path = ctl->argv[2];
	if (!fleet_read_days(ctl, &lifetime) || !read_grants(ctl, &grants))
		return EXIT_USAGE;
	if (access(fleet_path(&authority, folder, MEMBERS_AUTHORITY, "pem"),
		   F_OK) &&
	    errno == ENOENT)
		return text_fail(
			EXIT_FAILURE,
			"%s holds no fleet; make one with 'tpotctl fleet init'",
			folder);
	if (!may_replace(path) || !issue(folder, path, &grants, lifetime))
		return EXIT_FAILURE;
	return fleet_show_identity(ctl, path);
}

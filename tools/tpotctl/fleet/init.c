// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl fleet init DIR */

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fleet.h"

#define DEFAULT_LIFETIME (3650 * DAY_SECONDS)

static const char *const files[][2] = {
	{ MEMBERS_AUTHORITY, "key" },
	{ MEMBERS_AUTHORITY, "pem" },
	{ CLIENTS_AUTHORITY, "key" },
	{ CLIENTS_AUTHORITY, "pem" },
};

/* Makes the file, empty, unless it is there. */
static bool claim(const char *path)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

	if (fd >= 0)
		close(fd);
	else if (errno == EEXIST)
		text_fail(
			EXIT_FAILURE,
			"%s is there already, and a fleet is never overwritten; choose another folder",
			path);
	else
		text_fail(EXIT_FAILURE, "can't write %s: %s", path,
			  strerror(errno));
	return fd >= 0;
}

static bool save(const char *folder, const char *name, X509 *certificate,
		 EVP_PKEY *key)
{
	BIO *secret = text_new(), *public = text_new();
	DEFINE_BUF(path);
	bool is_saved;

	text_add_key(secret, key);
	text_add_certificate(public, certificate);
	is_saved = fleet_save(fleet_path(&path, folder, name, "key"), secret,
			      0600) &&
		   fleet_save(fleet_path(&path, folder, name, "pem"), public,
			      0644);
	BIO_free(secret);
	BIO_free(public);
	return is_saved;
}

static bool make_authority(const char *folder, const char *name,
			   struct x509_plan plan)
{
	X509 *certificate;
	bool is_made;

	plan.key = x509_new_key();
	plan.key_usage = "critical,keyCertSign,cRLSign";
	certificate = x509_begin(&plan);
	is_made = certificate && x509_sign(certificate, plan.key);
	if (is_made)
		is_made = save(folder, name, certificate, plan.key);
	else
		fleet_fail_to_make("an authority");
	X509_free(certificate);
	EVP_PKEY_free(plan.key);
	return is_made;
}

/* Their names have a random number, so that a client can trust two fleets. */
static bool make_authorities(const char *folder, int64_t lifetime)
{
	uint32_t number = randombytes_random();
	char members[64], clients[64];

	snprintf(members, sizeof(members), "tpot fleet %08x for members",
		 number);
	snprintf(clients, sizeof(clients), "tpot fleet %08x for clients",
		 number);
	return make_authority(folder, MEMBERS_AUTHORITY,
			      (struct x509_plan){
				      .common_name = members,
				      .lifetime = lifetime,
				      .basic_constraints =
					      "critical,CA:TRUE,pathlen:0",
			      }) &&
	       make_authority(folder, CLIENTS_AUTHORITY,
			      (struct x509_plan){
				      .common_name = clients,
				      .lifetime = lifetime,
				      .basic_constraints =
					      "critical,CA:TRUE,pathlen:1",
			      });
}

int cmd_fleet_init(const struct ctl *ctl)
{
	int64_t lifetime = DEFAULT_LIFETIME;
	const char *folder = ctl->argv[0];
	size_t claimed = 0;
	DEFINE_BUF(path);

	if (ctl->argc != 1)
		return text_fail(EXIT_USAGE,
				 "usage: tpotctl fleet init DIR [--days N]");
	if (!fleet_read_days(ctl, &lifetime))
		return EXIT_USAGE;
	if (mkdir(folder, 0755) && errno != EEXIST)
		return text_fail(EXIT_FAILURE, "can't make the folder %s: %s",
				 folder, strerror(errno));
	while (claimed < ARRAY_SIZE(files) &&
	       claim(fleet_path(&path, folder, files[claimed][0],
				files[claimed][1])))
		claimed++;
	if (claimed == ARRAY_SIZE(files) && make_authorities(folder, lifetime))
		return fleet_show_folder(ctl, folder);
	while (claimed--)
		unlink(fleet_path(&path, folder, files[claimed][0],
				  files[claimed][1]));
	return EXIT_FAILURE;
}

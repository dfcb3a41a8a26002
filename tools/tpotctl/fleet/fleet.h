/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the "tpotctl fleet" commands share. They report their own failures. */
#ifndef TPOTCTL_FLEET_H
#define TPOTCTL_FLEET_H

#include "../ctl.h"
#include "tls/identity.h"
#include "tls/pem.h"

/* A fleet's folder has NAME.pem and NAME.key for each of its two authorities. */
#define MEMBERS_AUTHORITY "fleet"
#define CLIENTS_AUTHORITY "ca"

struct authority {
	struct pem pem; /* owns the rest */
	X509 *certificate;
	EVP_PKEY *key;
};

/* files.c */

/* Writes "@folder/@name.@suffix" into @path, and returns it. */
const char *fleet_path(struct buf *path, const char *folder, const char *name,
		       const char *suffix);
/* Reads an authority that is valid now. Free its @pem, also after a failure. */
bool authority_read(struct authority *authority, const char *folder,
		    const char *name);
/* Memory that is wiped when it is freed, for a file's text. */
BIO *text_new(void);
void text_add_certificate(BIO *text, X509 *certificate);
void text_add_key(BIO *text, EVP_PKEY *key);
/*
 * Replaces the file at @path in one step. It keeps that file's owner and group,
 * and a group that could read it still can.
 */
bool fleet_save(const char *path, BIO *text, mode_t mode);
/* Reads --days into @lifetime, if it was given. */
bool fleet_read_days(const struct ctl *ctl, int64_t *lifetime);
/* Reports that OpenSSL could not make @what. */
void fleet_fail_to_make(const char *what);

/* signer.c: adds a new signer for @grants to @text, with its chain and key. */
bool signer_write(BIO *text, const char *folder, const struct grants *grants,
		  int64_t lifetime);

/* show.c: prints what the identity at @path holds. Returns the exit status. */
int fleet_show_identity(const struct ctl *ctl, const char *path);
int fleet_show_folder(const struct ctl *ctl, const char *folder);

#endif /* TPOTCTL_FLEET_H */

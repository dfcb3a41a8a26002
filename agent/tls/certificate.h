/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A listener's certificate and key, which follow their files. */
#ifndef TPOT_TLS_CERTIFICATE_H
#define TPOT_TLS_CERTIFICATE_H

#include <openssl/types.h>

#include "base/buf.h"

struct certificate;

/*
 * The two paths may be the same. Returns NULL, with a sentence in @why. With
 * @may_wait, @path need not exist: there is then no leaf until it does.
 */
struct certificate *certificate_open(const char *path, const char *key_path,
				     bool may_wait, struct buf *why);
/* Once no thread uses it. NULL is allowed. */
void certificate_close(struct certificate *certificate);

bool certificate_is_from(const struct certificate *certificate,
			 const char *path, const char *key_path);

/*
 * Call it now and then, from one thread. Files that have changed are read once
 * they have stopped changing. If they are of no use, it logs why and goes on with
 * what it has.
 */
void certificate_follow(struct certificate *certificate);

/* For any thread with a loop. The leaf is lent until that next polls. */
X509 *certificate_leaf(const struct certificate *certificate);
/* Only once it has a leaf. */
bool certificate_present(const struct certificate *certificate, SSL *ssl);

#endif

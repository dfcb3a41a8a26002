/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The feed's key files: a label, a space, 32 bytes in base64, and a line's end. */
#ifndef TPOT_CAST_KEY_H
#define TPOT_CAST_KEY_H

#include "base/buf.h"
#include "cast/packet.h"

/* Adds the texts of a new pair. */
void key_put_new(struct buf *secret, struct buf *public);

/* Both return what is wrong with the file, or NULL. */
const char *key_read_secret(struct secret_key *key, const char *path);
const char *key_read_public(struct public_key *key, const char *path);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The hash that a path names for its body, under a rule with "digest". */
#ifndef TPOT_REQUEST_NAMED_HASH_H
#define TPOT_REQUEST_NAMED_HASH_H

#include "config/config.h"

#define NAMED_HASH_SIZE 32

struct named_hash {
	enum config_digest kind; /* CONFIG_DIGEST_NONE if there is none */
	uint8_t bytes[NAMED_HASH_SIZE];
};

/* @path is decoded, and has no query. */
void named_hash_find(struct named_hash *hash, enum config_digest kind,
		     struct str path);

#endif

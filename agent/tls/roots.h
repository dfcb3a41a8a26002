/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The authorities that origins and backends are verified by. */
#ifndef TPOT_TLS_ROOTS_H
#define TPOT_TLS_ROOTS_H

#include "tls/client.h" /* export */

struct roots_source {
	const char *file; /* may be NULL */
	bool has_system; /* the system's roots too */
};

/* Returns NULL, or why @file is of no use. */
const char *tls_roots_check(const char *file);

/*
 * Reads them, also if they have been read before. Returns NULL, or why it could
 * not. Call it from one thread. They last until tls_roots_free().
 */
const char *tls_roots_load(struct roots_source source);
/* If they were never loaded, the result trusts nobody. */
const struct tls_roots *tls_roots_find(struct roots_source source);
/* How many times any have been loaded. */
uint64_t tls_roots_loads(void);
void tls_roots_free(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A set of glob patterns as a radix tree, so that a search costs what the text
 * has in common with them, however many there are.
 *
 * Patterns and texts have the same number of fields, each ended by GLOB_END. In
 * a pattern, '*' stands for any run of bytes within its field.
 */
#ifndef TPOT_CONFIG_GLOBS_H
#define TPOT_CONFIG_GLOBS_H

#include "base/str.h"

#define GLOB_END '?'
#define GLOB_NONE UINT32_MAX

struct globs;

struct globs *globs_new(void);
/* NULL is allowed. */
void globs_free(struct globs *globs);

/* Copies @pattern. After the last, call globs_compile() once. */
void globs_add(struct globs *globs, struct str pattern, uint32_t value);
void globs_compile(struct globs *globs);

/* The least value of the patterns that match @text, or GLOB_NONE. */
uint32_t globs_find(const struct globs *globs, struct str text);

#endif

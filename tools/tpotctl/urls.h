/* SPDX-License-Identifier: GPL-2.0-or-later */
/* URLs from the command line and from files. */
#ifndef TPOTCTL_URLS_H
#define TPOTCTL_URLS_H

#include <stdbool.h>
#include <stddef.h>

struct urls {
	char **items;
	size_t count;
};

/*
 * Each word is a URL, a file with one on each line, or "-" for standard input.
 * Returns false, having said why, unless every one is sound. Free @urls anyway.
 */
bool urls_read(struct urls *urls, char *const *words);
void urls_free(struct urls *urls);

#endif /* TPOTCTL_URLS_H */

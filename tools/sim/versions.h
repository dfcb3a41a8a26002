/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Logs don't say when objects changed. This infers it from their sizes. */
#ifndef TPOT_SIM_VERSIONS_H
#define TPOT_SIM_VERSIONS_H

#include "load.h"

/*
 * Sets each object's first size, and adds its updates. Sizes within @slack of
 * each other are the same. Adds to @partial the responses that it takes for a
 * part, or a compressed variant, of a larger one.
 */
bool versions_infer(struct load *load, float slack, uint64_t *partial);

#endif

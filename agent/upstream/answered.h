/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The origin addresses that have answered this agent. With a disk cache they are
 * remembered over a restart, as its copies are. The table is lossy: an address may
 * be taken for another that has answered.
 */
#ifndef TPOT_UPSTREAM_ANSWERED_H
#define TPOT_UPSTREAM_ANSWERED_H

#include "io/addr.h"

/* On any thread. */
void answered_add(const union addr *addr);
bool answered_has(const union addr *addr);

/* On the main thread. Only the first load reads the file. */
void answered_load(void);
void answered_save(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The policy routing that delivers packets marked TPOT_MARK_CLIENT locally. */
#ifndef TPOT_LIB_STEER_H
#define TPOT_LIB_STEER_H

#include "netlink.h"

/* Adds what is missing, and so adopts what a killed process left. */
int tpot_steer_add(struct tpot_nl *route, int family);
void tpot_steer_remove(struct tpot_nl *route, int family);

#endif /* TPOT_LIB_STEER_H */

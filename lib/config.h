/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A struct tpot_config, to and from netlink attributes. */
#ifndef TPOT_LIB_CONFIG_H
#define TPOT_LIB_CONFIG_H

#include "netlink.h"
#include "tpot.h"

/* Copies @config, and sets the heartbeat that makes its sender the owner. */
struct tpot_config *tpot_config_with_heartbeat(const struct tpot_config *config,
					       uint32_t timeout_ms);

/* These fit the callbacks of a struct tpot_request. */
void tpot_config_encode(struct nlmsghdr *nlh, const void *config);
int tpot_config_decode(const struct nlmsghdr *nlh, void *config);

#endif /* TPOT_LIB_CONFIG_H */

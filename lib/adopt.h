/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Passing a handle to another process. What a handle owns in the kernel belongs to
 * its netlink socket, so it stays for as long as either process has that open.
 * This is for tpotd, and is not in the shared library.
 */
#ifndef TPOT_LIB_ADOPT_H
#define TPOT_LIB_ADOPT_H

#include "bridge.h"
#include "tpot.h"

/* It changes with the struct below, and with the tables' chains and sets. */
#define TPOT_TABLES_VERSION 1

/* What a new handle can't find out about the tables. */
struct tpot_tables {
	uint32_t version;
	bool ipv6;
	bool has_ipsec;
	bool tracked[2];
	bool takes_bridged;
	uint16_t listener;
	char bridge_name[IFNAMSIZ];
	struct tpot_bridge bridge;
	uint32_t held_count;
	struct tpot_ports held[TPOT_SPANS_MAX];
};

/* These two return the socket, which stays the handle's. */
int tpot_export(const struct tpot *tpot);
int tpot_intercept_export(const struct tpot_intercept *intercept,
			  struct tpot_tables *tables);

/* These put @fd in the place of a new handle's socket. They take it either way. */
int tpot_adopt(struct tpot *tpot, int fd);
int tpot_intercept_adopt(struct tpot_intercept *intercept, int fd,
			 const struct tpot_tables *tables);

/* As tpot_intercept_close(), but it leaves the tables to the other process. */
void tpot_intercept_leave(struct tpot_intercept *intercept);

#endif /* TPOT_LIB_ADOPT_H */

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Decides what a ClientHello gets, by the settings and by how it came. No I/O. */
#ifndef TPOT_SERVER_ANSWER_H
#define TPOT_SERVER_ANSWER_H

#include "request/conn_info.h"
#include "tls/server.h"

enum hello_fate {
	FATE_HANDSHAKE,
	FATE_REFUSED,
	/* The rest are spliced. */
	FATE_UNLISTED,
	FATE_FOR_PARENT, /* from an agent, and we are no parent for that name */
	FATE_NOT_HTTP,
	FATE_PINNED,
	FATE_FOR_CERTIFICATE, /* its origin wants the client's */
	FATE_FOR_ORIGIN, /* see splices_add_origin() */
};

/* Fills @answer for FATE_HANDSHAKE. It borrows from @hello, @info and the config. */
enum hello_fate answer_hello(const struct conn_info *info,
			     const struct hello *hello,
			     struct tls_answer *answer);

/* For conn_info's @https, once that handshake begins. It may be NULL. */
struct https_info *answer_describe(const struct conn_info *info,
				   const struct hello *hello,
				   const struct tls_answer *answer);

#endif

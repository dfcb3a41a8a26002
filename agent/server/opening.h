/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A session's way from its first byte to HTTP, if that may lead through TLS. */
#ifndef TPOT_SERVER_OPENING_H
#define TPOT_SERVER_OPENING_H

#include "server/session.h" /* export */

enum opening_result {
	OPENING_WAIT,
	OPENING_FAILED, /* close it, once its output has gone */
	/* After these its stage is STAGE_HTTP. */
	OPENING_SECURE, /* read it: a request may have come with the handshake */
	OPENING_PLAIN,
	OPENING_SPLICE,
	OPENING_NOT_TLS, /* although its listener takes nothing else */
};

/* The stage in which a connection that has just been accepted starts. */
enum stage opening_first_stage(const struct conn_info *info);

enum opening_result opening_step(struct session *session);

/* For a session that is on trial: it has sent data, or has hung up with none. */
void opening_judge(struct session *session, bool has_spoken);

#endif

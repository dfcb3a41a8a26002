/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A health check. It tells a backend that is slow over one request from one that
 * is hung, by sending it "HEAD /" on another connection. Any answer will do.
 */
#ifndef TPOT_UPSTREAM_LIVENESS_H
#define TPOT_UPSTREAM_LIVENESS_H

#include "request/request.h"

#define LIVENESS_MS 2000

struct liveness;

enum liveness_verdict {
	LIVENESS_PENDING,
	LIVENESS_ALIVE, /* or at least nothing says otherwise */
	LIVENESS_SILENT,
};

/* @request is the one that waits. @to's names must outlast the check. */
struct liveness *liveness_start(const struct request *request,
				const struct destination *to, struct str host);
enum liveness_verdict liveness_verdict(const struct liveness *check);
/* NULL is allowed. */
void liveness_free(struct liveness *check);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Follows what the backends of published sites send, and tells those that must
 * know: the probes, the polls and the watch.
 */
#ifndef TPOT_PUBLISH_BACKEND_H
#define TPOT_PUBLISH_BACKEND_H

#include "request/published.h"

/* On the background thread. Stop it before the downloads, and free it after. */
void backend_start(void);
void backend_stop(void);
void backend_free(void);

/* One of the published_hooks. */
void backend_fetched(const struct request *request,
		     const struct http_head *response,
		     const struct stamp *stamp);

#endif

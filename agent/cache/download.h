/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The agent's own requests upstream. A few responses are read at once. */
#ifndef TPOT_CACHE_DOWNLOAD_H
#define TPOT_CACHE_DOWNLOAD_H

#include "io/deadline.h"
#include "upstream/upstream.h"

enum download_end {
	DOWNLOAD_WHOLE,
	DOWNLOAD_TOO_LARGE, /* the head is there, but not all of the body */
	DOWNLOAD_FAILED,
};

/* The user sets all down to @end, and zeroes the rest. */
struct download {
	struct request *request; /* is put when it ends */
	size_t limit; /* of the body; with 0 it stops at the head */
	/* If set, a body is digested up to this, and kept only within @limit. */
	uint64_t digest_limit;
	bool is_urgent; /* it does not wait its turn */
	bool replaces_copy; /* so it may come as a delta from that */
	/* Optional. It is called just before the request goes. */
	void (*begin)(struct download *download);
	/* Optional. It sees the head, with no @data, then the body; false ends it. */
	bool (*take)(struct download *download, struct str data);
	/* May free @download. @up is NULL if the agent is stopping. */
	void (*end)(struct download *download, enum download_end how,
		    const struct upstream *up, struct str body);

	struct list link;
	struct task task;
	struct deadline deadline;
	struct upstream *up;
	struct buf body;
	int64_t asked;
	uint64_t length; /* of the body so far */
	struct digester *digester;
	struct digest digest; /* once it is whole */
};

/*
 * On each thread that makes any. One that takes over @limit_ms fails; if it is
 * digested, it has so long for each MiB.
 */
void downloads_start(unsigned int limit_ms);
void downloads_stop(void);
void download_start(struct download *download);
/* How many wait for their turn. */
size_t downloads_waiting(void);

#endif

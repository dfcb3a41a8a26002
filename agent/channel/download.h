/* SPDX-License-Identifier: GPL-2.0 */
/* The agent's own requests upstream. Each response is read whole, a few at once. */
#ifndef TPOT_CHANNEL_DOWNLOAD_H
#define TPOT_CHANNEL_DOWNLOAD_H

#include "io/deadline.h"
#include "proxy/upstream.h"

enum download_end {
	DOWNLOAD_WHOLE,
	DOWNLOAD_TOO_LARGE, /* the head is there, but not the body */
	DOWNLOAD_FAILED,
};

/* The user sets the first five, and zeroes the rest. */
struct download {
	struct request *request; /* is put when it ends */
	size_t limit; /* of the body; with 0 it stops at the head */
	bool is_urgent; /* it does not wait its turn */
	/* Optional. It is called just before the request goes. */
	void (*begin)(struct download *download);
	/* May free @download. @up is NULL if the agent is stopping. */
	void (*end)(struct download *download, enum download_end how,
		    const struct upstream *up, struct str body);

	struct list link;
	struct task task;
	struct deadline deadline;
	struct upstream *up;
	struct buf body;
	int64_t asked;
};

/* On each thread that makes any. One that takes over @limit_ms fails. */
void downloads_start(unsigned int limit_ms);
void downloads_stop(void);
void download_start(struct download *download);
/* How many wait for their turn. */
size_t downloads_waiting(void);

#endif

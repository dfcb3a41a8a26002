/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Small numbers that any thread may note under a hash, each for a while. */
#ifndef TPOT_BASE_MEMO_H
#define TPOT_BASE_MEMO_H

#include "base/recent.h"

/* Past so many, the oldest are forgotten early. */
#define MEMO_ROWS 16384

struct memo {
	pthread_mutex_t lock;
	struct recent table; /* made when it is first needed */
};

#define MEMO_INIT                                 \
	{                                         \
		.lock = PTHREAD_MUTEX_INITIALIZER \
	}

void memo_set(struct memo *memo, uint64_t key, int64_t value, int64_t ms);
/* 0 if there is none, or its time is over. */
int64_t memo_get(struct memo *memo, uint64_t key);
void memo_clear(struct memo *memo);

#endif

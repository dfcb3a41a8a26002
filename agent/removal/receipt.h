/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Follows a removal to its file and to other caches. Any thread may carry it. */
#ifndef TPOT_REMOVAL_RECEIPT_H
#define TPOT_REMOVAL_RECEIPT_H

#include "io/addr.h"
#include "io/loop.h"

struct receipt {
	pthread_mutex_t lock;
	pthread_cond_t settled;
	struct task *task;
	unsigned int pending;
	bool is_ended;
	atomic_bool has_failed; /* a file could not be written */
	union addr missing; /* a cache that has not confirmed, once it is done */
};

/* @task, which may be NULL, is posted when nothing is pending any more. */
struct receipt *receipt_new(struct task *task);
bool receipt_is_done(struct receipt *receipt);
/* Not for workers. */
void receipt_block(struct receipt *receipt);
/* It cancels nothing. NULL is allowed, here and below. */
void receipt_end(struct receipt *receipt);

/* For the carrier: one settlement follows each hold. */
void receipt_hold(struct receipt *receipt);
/* @missing is NULL if every cache has confirmed. */
void receipt_settle(struct receipt *receipt, const union addr *missing);

#endif

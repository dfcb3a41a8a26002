/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A handshake costs as much as some fifty hits. So a thread starts only a few in
 * one turn of its loop, and the hosts that wait for one take turns.
 */
#ifndef TPOT_SERVER_TURNS_H
#define TPOT_SERVER_TURNS_H

#include "base/list.h"
#include "io/addr.h"

#define HANDSHAKES_PER_TURN 4
#define HANDSHAKES_WAITING_MAX 2048 /* from one host, on one thread */

/* It starts as zeroes. */
struct turn {
	struct list node;
	struct turn_queue *queue; /* NULL unless it waits */
};

enum turn_result {
	TURN_NOW,
	TURN_LATER,
	TURN_REFUSED,
};

/* @resume is called when one's turn has come. Then it is to ask again. */
void turns_thread_start(void (*resume)(struct turn *turn));
void turns_thread_stop(void);

enum turn_result turn_ask(struct turn *turn, const union addr *host);
void turn_cancel(struct turn *turn);

#endif

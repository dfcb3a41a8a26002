// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/turns.h"

#include "io/loop.h"

/* As in SFQ, two hosts share a queue if their hashes collide. */
#define QUEUES 256

struct turn_queue {
	struct list node; /* in the rota, unless it is empty */
	struct list turns;
	unsigned int count;
};

static __thread struct turn_queue queues[QUEUES];
static __thread struct list rota;
static __thread void (*resume_turn)(struct turn *turn);
static __thread struct turn *resuming;
static __thread unsigned int started, started_in; /* that turn of the loop */
static __thread ev_idle busy; /* keeps the loop from sleeping */

static bool take_slot(void)
{
	unsigned int now = ev_iteration(this_loop->ev);

	if (now != started_in)
		started = 0;
	started_in = now;
	if (started == HANDSHAKES_PER_TURN)
		return false;
	started++;
	return true;
}

/* A host is an IPv4 address, or an IPv6 /64. */
static struct turn_queue *queue_of(const union addr *host)
{
	struct str bytes = addr_bytes(host);

	bytes.len = MIN(bytes.len, 8);
	return &queues[str_hash(bytes) % QUEUES];
}

enum turn_result turn_ask(struct turn *turn, const union addr *host)
{
	struct turn_queue *queue;

	if (turn->queue)
		return TURN_LATER;
	if (turn == resuming || (list_empty(&rota) && take_slot()))
		return TURN_NOW;
	queue = queue_of(host);
	if (queue->count == HANDSHAKES_WAITING_MAX)
		return TURN_REFUSED;
	if (!queue->count++)
		list_add_tail(&queue->node, &rota);
	list_add_tail(&turn->node, &queue->turns);
	turn->queue = queue;
	ev_idle_start(this_loop->ev, &busy);
	return TURN_LATER;
}

void turn_cancel(struct turn *turn)
{
	if (!turn->queue)
		return;
	list_del(&turn->node);
	if (!--turn->queue->count)
		list_del(&turn->queue->node);
	turn->queue = NULL;
}

/* With the top priority it runs in every turn, and not only in idle ones. */
static void go_round(struct ev_loop *ev, ev_idle *watcher, UNUSED int events)
{
	while (!list_empty(&rota) && take_slot()) {
		struct turn_queue *queue =
			container_of(rota.next, struct turn_queue, node);

		list_move_tail(&queue->node, &rota);
		resuming = container_of(queue->turns.next, struct turn, node);
		turn_cancel(resuming);
		resume_turn(resuming);
		resuming = NULL;
	}
	if (list_empty(&rota))
		ev_idle_stop(ev, watcher);
}

void turns_thread_start(void (*resume)(struct turn *turn))
{
	resume_turn = resume;
	list_init(&rota);
	for (int i = 0; i < QUEUES; i++)
		list_init(&queues[i].turns);
	busy = (ev_idle){ .cb = go_round, .priority = EV_MAXPRI };
}

void turns_thread_stop(void)
{
	ev_idle_stop(this_loop->ev, &busy);
}

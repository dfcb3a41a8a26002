// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "io/deadline.h"

/* Covers the coarseness of the clock, and lets neighbours expire together. */
#define SLACK_MS 10

struct deadline *deadline_oldest(const struct deadline_queue *queue)
{
	if (list_empty(&queue->deadlines))
		return NULL;
	return container_of(queue->deadlines.next, struct deadline, node);
}

static void on_timer(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	struct deadline_queue *queue =
		container_of(timer, struct deadline_queue, timer);
	int64_t now = clock_ticks();
	struct deadline *oldest;

	while ((oldest = deadline_oldest(queue)) && oldest->due <= now) {
		deadline_clear(oldest);
		queue->expired(oldest);
	}
	if (oldest)
		timer_start(timer, oldest->due - now + SLACK_MS);
	else
		timer_stop(timer);
}

void deadline_queue_init(struct deadline_queue *queue, unsigned int ms,
			 void (*expired)(struct deadline *deadline))
{
	list_init(&queue->deadlines);
	timer_init(&queue->timer, on_timer);
	queue->ms = ms;
	queue->expired = expired;
}

void deadline_queue_resize(struct deadline_queue *queue, unsigned int ms)
{
	struct deadline *deadline;

	if (ms == queue->ms)
		return;
	list_for_each_entry(deadline, &queue->deadlines, node)
		deadline->due += (int64_t)ms - queue->ms;
	queue->ms = ms;
	timer_start(&queue->timer, 0);
}

void deadline_queue_stop(struct deadline_queue *queue)
{
	timer_stop(&queue->timer);
}

void deadline_set(struct deadline *deadline, struct deadline_queue *queue)
{
	deadline_clear(deadline);
	deadline->queue = queue;
	deadline->due = clock_ticks() + queue->ms;
	list_add_tail(&deadline->node, &queue->deadlines);
	if (!ev_is_active(&queue->timer))
		timer_start(&queue->timer, queue->ms + SLACK_MS);
}

void deadline_clear(struct deadline *deadline)
{
	if (deadline->queue)
		list_del(&deadline->node);
	deadline->queue = NULL;
}

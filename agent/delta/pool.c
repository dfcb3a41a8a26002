// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/pool.h"

#include "thread.h"

#define THREADS_MAX 4
#define MEMORY_MAX (128 * MIB)

static struct member {
	struct thread thread;
	struct mailbox mail;
	unsigned int load; /* steps that it has been given, and not finished */
} members[THREADS_MAX];

/* For the loads, the memory, and each stepper's @task and flags. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static unsigned int member_count;
static size_t reserved;
static __thread struct member *this_member;

static void begin(struct thread *thread)
{
	this_member = container_of(thread, struct member, thread);
	mailbox_open(&this_member->mail);
}

static void end(UNUSED struct thread *thread)
{
	mailbox_close(&this_member->mail);
}

bool delta_pool_start(unsigned int workers)
{
	for (; member_count < MIN(workers, THREADS_MAX); member_count++) {
		members[member_count] = (struct member){
			.thread = { .name = "tpotd-delta",
				    .begin = begin,
				    .end = end },
			.mail = MAILBOX_INIT,
		};
		if (!thread_start(&members[member_count].thread))
			return false;
	}
	return true;
}

void delta_pool_stop(void)
{
	for (; member_count; member_count--) {
		thread_join(&members[member_count - 1].thread);
		thread_destroy(&members[member_count - 1].thread);
	}
}

bool stepper_reserve(struct stepper *stepper, size_t memory)
{
	guard_mutex(&lock);
	if (reserved + memory > MEMORY_MAX)
		return false;
	reserved += memory;
	stepper->memory += memory;
	return true;
}

static void destroy(struct stepper *stepper)
{
	size_t memory = stepper->memory;

	stepper->free(stepper);
	guard_mutex(&lock);
	reserved -= memory;
}

/* Returns whether its user has ended it meanwhile. */
static bool finish_step(struct stepper *stepper)
{
	guard_mutex(&lock);
	this_member->load--;
	stepper->is_busy = false;
	if (stepper->task)
		task_post(stepper->task);
	return stepper->is_ended;
}

static void on_step(struct message *message)
{
	struct stepper *stepper =
		container_of(message, struct stepper, message);

	stepper->step(stepper);
	if (finish_step(stepper))
		destroy(stepper);
}

void stepper_run(struct stepper *stepper)
{
	struct member *idlest = members;

	guard_mutex(&lock);
	assert(member_count && !stepper->is_busy);
	for (unsigned int i = 1; i < member_count; i++)
		if (members[i].load < idlest->load)
			idlest = &members[i];
	idlest->load++;
	stepper->is_busy = true;
	mailbox_post(&idlest->mail, &stepper->message, on_step);
}

bool stepper_is_busy(struct stepper *stepper)
{
	guard_mutex(&lock);
	return stepper->is_busy;
}

void stepper_mute(struct stepper *stepper)
{
	guard_mutex(&lock);
	stepper->task = NULL;
}

void stepper_end(struct stepper *stepper)
{
	bool is_busy;

	pthread_mutex_lock(&lock);
	stepper->task = NULL;
	stepper->is_ended = true;
	is_busy = stepper->is_busy;
	pthread_mutex_unlock(&lock);
	if (!is_busy)
		destroy(stepper);
}

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * A small network of agents that run the real agent/spread/ code and the real
 * decision of agent/http/reuse.c, in virtual time. Everything that happens in it
 * follows from one seed.
 */
#ifndef TPOT_SCHEDULES_WORLD_H
#define TPOT_SCHEDULES_WORLD_H

#include "base/list.h"
#include "http/reuse.h"
#include "spread/node.h"

#define MS ((int64_t)1000000)
#define AGENTS_MAX 7
#define OBJECTS 4

struct copy {
	struct stamp stamp; /* no epoch: there is no copy */
	unsigned int version;
	int64_t date; /* when the backend last gave it */
};

struct response {
	struct spread_field field;
	unsigned int status;
	unsigned int version;
	int64_t date;
};

/* The first is the publisher. */
struct agent {
	struct spread_setup setup;
	struct spread_node *node; /* NULL while it is down */
	unsigned int life;
	unsigned int route;
	double clock_rate;
	int64_t clock_offset;
	int64_t paused_until;
	int64_t cut_until[AGENTS_MAX]; /* nothing from here reaches there */
	int64_t blackout_until; /* nothing that it multicasts arrives */
	bool is_leaving;
	struct copy copies[OBJECTS];
	/* There may be a plain cache just upstream of it. */
	bool has_plain_cache;
	struct response plain[OBJECTS];
};

struct object {
	struct subject subject;
	/* With neither of these, it also changes unpublished. */
	uint32_t lifetime;
	bool is_static;
	unsigned int version; /* at the backend */
	unsigned int required; /* by the waits that have returned */
	/* The highest stamps that an outdated copy can have. */
	struct stamp before_change;
	struct stamp before_wait;
};

/* What the schedules have got to do, to show that they are not idle. */
struct tally {
	uint64_t requests;
	uint64_t covered;
	uint64_t static_hits;
	uint64_t expired;
	uint64_t not_modified;
	uint64_t asked_again;
	uint64_t replicas;
	uint64_t casts;
	uint64_t waits;
	uint64_t long_waits;
	uint64_t goodbyes;
	uint64_t faults;
};

struct world {
	uint64_t seed;
	uint64_t dice;
	int64_t now;
	int64_t lease;
	int64_t latency;
	bool is_calm; /* there will be no more faults */
	bool is_traced;
	unsigned int cast_loss; /* in 8; with 0 there is no multicast */
	unsigned int count;
	struct agent agents[AGENTS_MAX];
	struct object objects[OBJECTS];
	struct list allocations;
	struct tally tally;
};

extern struct world world;

typedef void event_fn(struct agent *agent, void *arg);

/* events.c */
uint64_t roll(uint64_t sides);
bool one_in(uint64_t sides);
int64_t clock_of(const struct agent *agent);
unsigned int number_of(const struct agent *agent);
/* Zeroed, and freed when the schedule ends. */
void *world_alloc(size_t size);
/* It waits out @agent's pauses, and is lost if it crashes. @agent may be NULL. */
void schedule(struct agent *agent, int64_t when, event_fn *run, void *arg);
/* When something that @from sends now gets to @to. */
int64_t arrival(const struct agent *from, const struct agent *to);
void run_until(int64_t end);
void events_clear(void);
__printf(2, 3) void trace(const struct agent *agent, const char *format, ...);
__attribute__((noreturn))
__printf(2, 3) void fail(const struct agent *agent, const char *format, ...);

/* network.c */
extern const struct spread_ops network_ops;
void network_clear(void);
/* Ends a random connection, at one end or at both. */
void network_break(void);
/* @agent has died. Its peers may or may not be told. */
void network_abandon(struct agent *agent);
void network_replicate(struct agent *agent, unsigned int object);

static inline bool is_coverable(const struct object *object)
{
	return object->lifetime || object->is_static;
}

/* web.c */
void web_request(struct agent *agent, unsigned int object);
void web_store(struct agent *agent, unsigned int object,
	       const struct copy *copy);
/* Has the publisher fetch the object, and send it to those that replicate it. */
void web_refetch(unsigned int object);

/* oracle.c */
void oracle_publish(void);
void oracle_settled(void *waiter);
/* Fails if @agent would serve an outdated copy, whether or not it has one. */
void oracle_probe(struct agent *agent);
/* Fails if @copy is no answer to a request that @began, and @required so much. */
void oracle_check_answer(const struct agent *agent, const struct object *object,
			 const struct copy *copy, int64_t began,
			 unsigned int required);
/* Fails if a wait at the running publisher is overdue. */
void oracle_check_waits(void);
void oracle_forget_waits(void);

/* faults.c */
void agent_start(struct agent *agent, void *arg);
void faults_inject(struct agent *nobody, void *arg);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The forward proxies of [agent] parent, and what is known of each. For any
 * thread, unless it says otherwise. upstream/parent/probe.c finds out the rest.
 */
#ifndef TPOT_REQUEST_PARENTS_H
#define TPOT_REQUEST_PARENTS_H

#include "io/loop.h"
#include "request/settings.h" /* export */

/* How long a parent may keep a request waiting before it is probed. */
#define PARENT_SUSPECT_MS 1000

enum parent_state {
	PARENT_UNTRIED,
	PARENT_UP,
	/* It is down in all of these. */
	PARENT_UNRESOLVED,
	PARENT_UNREACHABLE,
	PARENT_BROKEN, /* it hangs up, or does not speak HTTP */
	PARENT_SILENT,
};

enum parent_kind {
	PARENT_UNKNOWN, /* until it has answered a probe */
	PARENT_AGENT,
	PARENT_OTHER,
};

/* It lasts as long as the agent, even if a reload takes it off the list. */
struct parent {
	struct parent *next;
	struct str host; /* with no brackets */
	uint16_t port;
	uint32_t bit; /* stands for it in a set of parents */
	enum parent_state _Atomic state;
	enum parent_kind _Atomic kind;
	/* By clock_ticks(): its last head of a response, and its last byte. */
	_Atomic int64_t answered_at;
	_Atomic int64_t heard_at;
	atomic_bool wants_probe;
	char name[]; /* "HOST:PORT" */
};

struct parent_list {
	struct parent *items[CONFIG_PARENTS_MAX];
	unsigned int count;
};

/* For the main thread. @prober is posted whenever a parent needs a probe. */
void parents_commit(const struct config *config, struct task *prober);
void parents_free(void);

static inline bool parents_are_listed(void)
{
	return proxy.live->agent.parents.count;
}

/* In the order in which they are to be tried. */
struct parent_list parents_list(void);

/* It changes when the list does, and when a parent comes back. */
unsigned int parents_version(void);

static inline bool parent_is_down(const struct parent *parent)
{
	return parent->state > PARENT_UP;
}

/* Why it is down; NULL if it is not. */
const char *parent_fault(enum parent_state state);

void parent_note_bytes(struct parent *parent);
/* Only an answer on a new connection shows that it takes those. */
void parent_note_answer(struct parent *parent, bool is_new_connection);
void parent_note_down(struct parent *parent, enum parent_state state);
void parent_ask_probe(struct parent *parent);

/*
 * For whoever has waited for @parent since that clock_ticks(), to call now and
 * then. A slow origin looks just like a hung parent, so this has it probed.
 */
bool parent_is_lost(struct parent *parent, int64_t since);

#endif

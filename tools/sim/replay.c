// SPDX-License-Identifier: GPL-2.0-or-later
#include "replay.h"

#include <math.h>
#include <stdlib.h>

#include "base/alloc.h"
#include "common/text.h"
#include "spread/report.h"
#include "tree.h"

#define TICKS_PER_LEASE 4
#define LOOK_AHEAD ((size_t)4)
#define DEPTHS ((size_t)3)
#define CACHE_LINE 64
#define PROGRESS_STEP 65536
/* The eviction queue counts in 32 bits. */
#define COST_UNIT 256

/* An object as the origin has it. */
struct original {
	uint32_t version;
	float size;
	int64_t modified;
};

struct run {
	struct tree tree;
	struct original *originals;
	int64_t next_tick;
	int64_t warm_at;
	bool is_warm;
};

const char *policy_name(enum policy policy)
{
	static const char *const names[] = { "ttl",	   "validate",
					     "invalidate", "replicate",
					     "spread",	   "oracle" };

	return names[policy];
}

static bool is_never_busy(UNUSED struct fifo_node *node)
{
	return false;
}

static void evict(struct agent *agent)
{
	struct tree *tree = agent->tree;

	while (agent->used > tree->options->memory && agent->copy_count) {
		struct copy *copy =
			container_of(fifo_evict(&agent->fifo, is_never_busy),
				     struct copy, node);

		agent->used -= copy->size + tree->options->response_head;
		agent->copy_count--;
		agent->copies[copy->object] = NULL;
		if (agent->node)
			spread_evicted(agent->node, copy->object, tree->now);
		copy_free(&tree->pool, copy);
	}
}

static void keep(struct agent *agent, const struct copy *answer, double replica)
{
	const struct options *options = agent->tree->options;
	struct copy *old = agent->copies[answer->object], *copy = old;
	double cost = answer->size + options->response_head;
	struct spread_sample sample = {
		.id = answer->object,
		.stamp = answer->stamp,
		.size = (uint64_t)answer->size,
		.exchange = (uint64_t)(options->request_head +
				       options->response_head),
		.replica = (uint64_t)replica,
	};

	if (!old || old->size != answer->size) {
		copy = copy_new(&agent->tree->pool);
		copy->node.hash = (answer->object + 1) * 0x9e3779b97f4a7c15;
		copy->node.cost =
			(uint32_t)fmin(cost / COST_UNIT + 1, UINT32_MAX);
		agent->used += old ? (double)answer->size - old->size : cost;
		agent->copies[answer->object] = copy;
		if (old) {
			fifo_replace(&agent->fifo, &old->node, &copy->node);
			copy_free(&agent->tree->pool, old);
		} else {
			fifo_add(&agent->fifo, &copy->node);
		}
		if (!old && ++agent->copy_count > agent->fifo.ghost_count)
			fifo_set_ghosts(&agent->fifo,
					2 * agent->fifo.ghost_count + 1024);
	}
	copy->object = answer->object;
	copy->version = answer->version;
	copy->size = answer->size;
	copy->fetched = answer->fetched;
	copy->stamp = answer->stamp;
	if (agent->node)
		spread_observe(agent->node, &sample, agent->tree->now);
	evict(agent);
}

static void ask_origin(struct run *run, uint32_t object, struct copy *answer)
{
	const struct original *original = &run->originals[object];
	struct spread_node *root = run->tree.agents->node;
	int64_t now = run->tree.now;
	struct stamp *stamp = &answer->stamp;

	answer->object = object;
	answer->version = original->version;
	answer->size = original->size;
	answer->fetched = now;
	if (!root)
		return;
	*stamp = spread_stamp(root);
	spread_add_history(root, &(struct subject){ .id = object }, stamp, now);
	if (!stamp->period)
		stamp->quiet = (now - original->modified) / 1000000;
}

static bool may_serve(struct agent *agent, uint32_t object, struct copy *answer)
{
	struct copy *copy = agent->copies[object];
	const struct tree *tree = agent->tree;

	if (!copy)
		return false;
	fifo_use(&copy->node);
	*answer = *copy;
	if (!agent->node) {
		copy->was_hit = (double)(tree->now - copy->fetched) <
				tree->options->ttl * 1e9;
		return copy->was_hit;
	}
	answer->stamp.quiet += (tree->now - copy->fetched) / 1000000;
	answer->fetched = tree->now;
	copy->was_hit = spread_cover(agent->node,
				     &(struct subject){ .id = object },
				     &answer->stamp, true, tree->now)
				.is_covered;
	return copy->was_hit;
}

/* Returns the time spent waiting for it. */
static double obtain(struct run *run, struct agent *agent, uint32_t object,
		     struct copy *answer)
{
	const struct options *options = run->tree.options;
	struct result *result = &run->tree.result;
	struct agent *askers[TIERS_MAX];
	unsigned int count = 0;
	double waited = 0;

	for (; agent->parent && !may_serve(agent, object, answer);
	     agent = agent->parent)
		askers[count++] = agent;
	if (!agent->parent) {
		result->origin_requests++;
		ask_origin(run, object, answer);
	}
	result->upstream_requests += count;
	while (count--) {
		const struct copy *held = askers[count]->copies[object];
		bool is_same = held && held->version == answer->version;

		tree_carry(askers[count], options->request_head +
						  options->response_head +
						  (is_same ? 0 : answer->size));
		waited += askers[count]->rtt;
		keep(askers[count], answer, 0);
	}
	return waited;
}

static struct agent *edge_of(const struct tree *tree, const struct event *event)
{
	return &tree->agents[tree->count - options_edges(tree->options) +
			     event->edge];
}

/* Call it with each depth in turn, some time apart. */
static void prefetch(const struct agent *agent, uint32_t object,
		     unsigned int depth)
{
	const char *copy;

	if (agent->node)
		spread_prefetch(agent->node, object, depth);
	if (!agent->parent)
		return;
	if (!depth)
		__builtin_prefetch((const void *)&agent->copies[object]);
	copy = depth == 1 ? (const char *)agent->copies[object] : NULL;
	for (size_t at = 0; copy && at < sizeof(struct copy); at += CACHE_LINE)
		__builtin_prefetch(copy + at);
}

/*
 * Waiting for memory would otherwise take most of the time. The edge goes first,
 * and its copy then tells whether the request is likely to go further.
 */
static void look_ahead(struct run *run, size_t at)
{
	const struct events *requests = &run->tree.load->requests;

	if (at + 2 * DEPTHS * LOOK_AHEAD >= requests->count)
		return;
	for (unsigned int depth = 0; depth < DEPTHS; depth++) {
		const struct event *near =
			&requests->items[at + (DEPTHS - depth) * LOOK_AHEAD];
		const struct event *far = near + DEPTHS * LOOK_AHEAD;
		const struct agent *agent = edge_of(&run->tree, near);
		const struct copy *copy = agent->copies[near->object];

		prefetch(edge_of(&run->tree, far), far->object, depth);
		if (!depth)
			__builtin_prefetch(&run->originals[near->object]);
		if (copy && copy->was_hit)
			continue;
		while ((agent = agent->parent))
			prefetch(agent, near->object, depth);
	}
}

static void look_ahead_of_update(const struct run *run, size_t at)
{
	const struct events *updates = &run->tree.load->updates;

	if (at + DEPTHS * LOOK_AHEAD >= updates->count)
		return;
	for (unsigned int depth = 0; depth < DEPTHS; depth++)
		prefetch(run->tree.agents,
			 updates->items[at + (DEPTHS - depth) * LOOK_AHEAD]
				 .object,
			 depth);
}

/* Sends a request all the way to the origin, past every cache. */
static void pass(struct tree *tree, struct agent *agent, double bytes)
{
	for (; agent->parent; agent = agent->parent) {
		tree_carry(agent, bytes);
		tree->result.upstream_requests++;
		tree->result.waiting += agent->rtt;
	}
	tree->result.origin_requests++;
}

static void request(struct run *run, const struct event *event)
{
	struct tree *tree = &run->tree;
	struct agent *edge = edge_of(tree, event);
	uint64_t asked = tree->result.upstream_requests;
	double bytes = tree->options->request_head +
		       tree->options->response_head + event_sent(event);
	struct copy answer = {};

	tree->result.requests++;
	tree->result.bytes_with_no_cache += bytes * tree->options->tree.count;
	if (tree->load->has_uncacheable &&
	    tree->load->objects[event->object].is_uncacheable) {
		pass(tree, edge, bytes);
		return;
	}
	tree->result.waiting += obtain(run, edge, event->object, &answer);
	tree->result.hits += asked == tree->result.upstream_requests;
	tree->result.stale += answer.version !=
			      run->originals[event->object].version;
	tree_settle(tree);
}

/* Those that get a replica, tier by tier. */
struct subscribers {
	struct agent *items[AGENTS_MAX];
	size_t count;
};

static void note_subscriber(void *conn, void *arg)
{
	struct subscribers *subscribers = arg;

	subscribers->items[subscribers->count++] =
		((struct end *)conn)->peer->agent;
}

static void replicate(struct run *run, uint32_t object)
{
	const struct options *options = run->tree.options;
	struct subscribers subscribers;
	struct copy copy;

	subscribers.count = 0;
	spread_for_replicas(run->tree.agents->node, object, note_subscriber,
			    &subscribers);
	if (subscribers.count)
		ask_origin(run, object, &copy);
	for (size_t i = 0; i < subscribers.count; i++) {
		struct agent *agent = subscribers.items[i];
		const struct copy *held = agent->copies[object];
		double bytes =
			options->response_head + options->delta * copy.size;

		tree_carry(agent, bytes);
		/* Without the base, a delta is of no use, and it fetches. */
		if (options->delta < 1 &&
		    (!held || held->version + 1 != copy.version))
			tree_carry(agent, options->request_head +
						  options->response_head +
						  copy.size);
		spread_for_replicas(agent->node, object, note_subscriber,
				    &subscribers);
		keep(agent, &copy, bytes);
	}
}

static void update(struct run *run, const struct event *event)
{
	struct original *original = &run->originals[event->object];
	struct tree *tree = &run->tree;

	original->version++;
	original->modified = tree->now;
	if (event->size >= 0)
		original->size = event->size;
	if (!tree->agents->node)
		return;
	spread_publish(tree->agents->node, event->object, NULL, tree->now);
	tree_settle(tree);
	replicate(run, event->object);
	tree_settle(tree);
}

static void advance(struct run *run, const struct event *event)
{
	struct tree *tree = &run->tree;
	int64_t now = (int64_t)event->us * NS_PER_US;

	for (; run->next_tick <= now && tree->agents->node;
	     run->next_tick +=
	     (int64_t)(tree->options->lease * 1e9) / TICKS_PER_LEASE) {
		tree->now = run->next_tick;
		tree_tick(tree);
	}
	tree->now = now;
	if (run->is_warm || now < run->warm_at)
		return;
	run->is_warm = true;
	tree->result = (struct result){};
}

static void add_state(struct tree *tree)
{
	for (unsigned int i = 0; i < tree->count && tree->agents[i].node; i++) {
		struct node_report report = spread_report(tree->agents[i].node);

		tree->result.subscriptions += report.subscriptions;
		tree->result.state_bytes += report.bytes;
	}
}

struct result replay(const struct load *load, const struct options *options,
		     enum policy policy, atomic_size_t *progress)
{
	struct run run = { .tree = { .load = load, .options = options },
			   .warm_at = (int64_t)(options->warmup * 1e9) };
	size_t updated = 0;

	run.originals =
		must(calloc(load->object_count, sizeof(*run.originals)));
	for (uint32_t i = 0; i < load->object_count; i++)
		run.originals[i] = (struct original){
			0, load->objects[i].size,
			(int64_t)(load->objects[i].age * -1e9)
		};
	tree_init(&run.tree, policy);
	for (size_t i = 0; i < load->requests.count; i++) {
		const struct event *next = &load->requests.items[i];

		for (; updated < load->updates.count &&
		       load->updates.items[updated].us <= next->us;
		     updated++) {
			look_ahead_of_update(&run, updated);
			advance(&run, &load->updates.items[updated]);
			update(&run, &load->updates.items[updated]);
		}
		look_ahead(&run, i);
		advance(&run, next);
		request(&run, next);
		if ((i + 1) % PROGRESS_STEP == 0)
			*progress += PROGRESS_STEP;
	}
	run.tree.result.seconds = load->seconds - options->warmup;
	add_state(&run.tree);
	tree_free(&run.tree);
	free(run.originals);
	free_lists_flush();
	return run.tree.result;
}

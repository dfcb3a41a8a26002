// SPDX-License-Identifier: GPL-2.0-or-later
#include "tree.h"

#include <stdlib.h>

#include "common/text.h"
#include "spread/frame.h"

/* Long enough never to matter: the tree does not change. */
#define REOPEN_NS (INT64_MAX / 4)

void tree_carry(struct agent *agent, double bytes)
{
	struct result *result = &agent->tree->result;

	result->bytes += bytes;
	if (!agent->parent->parent)
		result->origin_bytes += bytes;
}

static void wake(struct end *end)
{
	if (list_empty(&end->pending))
		list_add_tail(&end->pending, &end->agent->tree->pending);
}

static void send_bytes(void *conn, struct str bytes)
{
	struct end *from = conn, *to = from->peer;

	tree_carry(from->agent->parent == to->agent ? from->agent : to->agent,
		   (double)bytes.len);
	buf_add(&to->in, bytes);
	wake(to);
}

/* The other end has been told goodbye, or will find it silent. */
static void close_end(void *conn, UNUSED enum spread_end why)
{
	((struct end *)conn)->channel = NULL;
}

static struct end *end_new(struct agent *agent)
{
	struct end *end = must(calloc(1, sizeof(*end)));

	end->agent = agent;
	end->is_new = true;
	list_init(&end->pending);
	list_add_tail(&end->link, &agent->tree->ends);
	wake(end);
	return end;
}

static void dial(void *host)
{
	struct agent *agent = host;
	struct end *lower = end_new(agent), *upper = end_new(agent->parent);

	lower->peer = upper;
	upper->peer = lower;
}

static void deliver(struct end *end, int64_t now)
{
	struct agent *agent = end->agent;

	if (end->is_new && agent->parent == end->peer->agent)
		end->channel = spread_add_parent(agent->node, end, now);
	else if (end->is_new)
		end->channel = spread_add_child(agent->node, end, now);
	end->is_new = false;
	if (end->channel)
		spread_receive(end->channel, buf_str(&end->in), now);
	buf_consume(&end->in, buf_len(&end->in));
}

void tree_settle(struct tree *tree)
{
	while (!list_empty(&tree->pending)) {
		struct end *end =
			container_of(tree->pending.next, struct end, pending);

		list_del(&end->pending);
		deliver(end, tree->now);
	}
}

void tree_tick(struct tree *tree)
{
	for (unsigned int i = 0; i < tree->count && tree->agents[i].node; i++) {
		spread_tick(tree->agents[i].node, tree->now);
		tree_settle(tree);
	}
}

static enum mechanism choose_knowingly(void *host, uint64_t id)
{
	const struct agent *agent = host;
	const struct options *options = agent->tree->options;
	const struct object *object = &agent->tree->load->objects[id];
	struct cost_model model = {
		.object = object->size,
		.exchange = options->request_head + options->response_head,
		.invalidation = (double)(frame_size(FRAME_INVALIDATE) +
					 frame_size(FRAME_ACK)),
		.is_regular = options->is_periodic,
	};

	model.replica = model.invalidation + options->response_head +
			options->delta * object->size;
	model.is_for_latency = options->is_for_latency;
	return cost_cheapest(&model, (double)object->rate * agent->edges *
					     object->period);
}

static void start_agent(struct tree *tree, struct agent *agent, bool has_node)
{
	agent->tree = tree;
	agent->copies = must(calloc(tree->load->object_count, sizeof(void *)));
	fifo_init(&agent->fifo);
	if (has_node)
		agent->node = spread_new(&tree->setup, agent,
					 (agent - tree->agents + 1) *
						 0x9e3779b97f4a7c15,
					 tree->now);
}

static void build(struct tree *tree, bool has_nodes)
{
	const struct options *options = tree->options;
	struct agent *above = tree->agents, *next = tree->agents + 1;
	unsigned int above_count = 1;

	start_agent(tree, tree->agents, has_nodes);
	for (unsigned int tier = 0; tier < options->tree.count; tier++) {
		unsigned int count = (unsigned int)options->tree.values[tier];

		for (unsigned int i = 0; i < count; i++) {
			start_agent(tree, &next[i], has_nodes);
			next[i].parent = &above[i * above_count / count];
			next[i].rtt = options->rtt.values[tier];
		}
		above = next;
		above_count = count;
		next += count;
	}
	tree->count = next - tree->agents;
	for (; above < next; above++)
		for (struct agent *agent = above; agent; agent = agent->parent)
			agent->edges++;
}

void tree_init(struct tree *tree, enum policy policy)
{
	static const enum mechanism mechanisms[POLICY_COUNT] = {
		[POLICY_INVALIDATE] = MECHANISM_INVALIDATE,
		[POLICY_REPLICATE] = MECHANISM_REPLICATE,
		[POLICY_SPREAD] = MECHANISM_AUTO,
	};

	tree->ops = (struct spread_ops){
		.send = send_bytes,
		.close = close_end,
		.dial = dial,
		.dictate = policy == POLICY_ORACLE ? choose_knowingly : NULL,
	};
	tree->setup = (struct spread_setup){
		.ops = &tree->ops,
		.mechanism = mechanisms[policy],
		.is_for_latency = tree->options->is_for_latency,
		.reopen = REOPEN_NS,
		.salt = 0xd6e8feb86659fd93,
		.limit = SIZE_MAX,
	};
	list_init(&tree->ends);
	list_init(&tree->pending);
	tree->agents = must(calloc(AGENTS_MAX + 1, sizeof(*tree->agents)));
	build(tree, policy != POLICY_TTL);
	if (policy != POLICY_TTL)
		spread_make_root(tree->agents->node,
				 (int64_t)(tree->options->lease * 1e9), 0);
}

void tree_free(struct tree *tree)
{
	struct list *link, *next;

	for (link = tree->ends.next; link != &tree->ends; link = next) {
		struct end *end = container_of(link, struct end, link);

		next = link->next;
		buf_free(&end->in);
		free(end);
	}
	for (struct agent *agent = tree->agents;
	     agent < tree->agents + tree->count; agent++) {
		free((void *)agent->copies);
		fifo_destroy(&agent->fifo);
		if (agent->node)
			spread_free(agent->node);
	}
	pool_free(&tree->pool);
	free(tree->agents);
}

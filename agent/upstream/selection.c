// SPDX-License-Identifier: GPL-2.0
#include "upstream/upstream.h"

static void *state_of(const struct upstream *up)
{
	return up->selection.states[up->selection.at];
}

/* Returns false while the DNS is being asked. */
static bool vet_origin(struct upstream *up)
{
	struct peer_selection *way = &up->selection;
	struct dns_wait *wait = &up->connector.dns;
	enum dns_result result;

	/* Every member has a site's backend for its own. */
	if (way->is_vetted || up->request->site)
		return true;
	wait->task = up->task;
	result = destination_is_local(&up->request->origin, wait);
	way->is_vetted = result != DNS_WAIT;
	way->is_origin_local = result == DNS_YES;
	return way->is_vetted;
}

/*
 * No other cache is asked for what we would refuse. And to one on another host,
 * an address of ours means something else.
 */
static enum source_answer ask_source(struct upstream *up,
				     struct destination *to)
{
	struct peer_selection *way = &up->selection;
	const struct source *source = sources[way->at];
	enum source_answer answer;

	if (!source->locate)
		return SOURCE_PASS;
	if (!vet_origin(up))
		return SOURCE_WAIT;
	if (way->is_origin_local && !up->request->origin.may_be_local)
		return SOURCE_PASS;
	do
		answer = source->locate(up, &way->states[way->at], to);
	while (answer == SOURCE_FOUND && way->is_origin_local &&
	       !addr_is_loopback(&to->addr));
	return answer;
}

enum source_answer selection_locate(struct upstream *up, struct destination *to)
{
	struct peer_selection *way = &up->selection;

	way->source = NULL;
	for (; way->is_open && sources[way->at]; way->at++) {
		enum source_answer answer = ask_source(up, to);

		if (answer == SOURCE_FOUND)
			way->source = sources[way->at];
		if (answer != SOURCE_PASS)
			return answer;
	}
	/* Any agent on the way to the origin takes this connection by itself. */
	*to = up->request->origin;
	return SOURCE_FOUND;
}

void selection_put_head(struct upstream *up, struct buf *out)
{
	struct peer_selection *way = &up->selection;

	if (way->source) {
		way->source->put_head(up, state_of(up), out);
		return;
	}
	buf_add(out, buf_str(&up->sent));
	if (!way->is_open || !up->is_for_cache)
		return;
	out->end -= strlen("\r\n");
	for (size_t i = 0; sources[i]; i++)
		if (sources[i]->ask_origin)
			sources[i]->ask_origin(up, &way->states[i], out);
	buf_add(out, STR("\r\n"));
}

void selection_connected(struct upstream *up)
{
	const struct peer_selection *way = &up->selection;

	/* A cache on this host has asked no more than the client may. */
	if (way->source) {
		up->is_local = addr_is_local(&up->link->peer) &&
			       up->request->origin.may_be_local;
		return;
	}
	up->is_local = up->link->zone == ZONE_LOCAL;
	/* What the sources tell an origin may depend on its address. */
	if (way->is_open && up->is_for_cache) {
		buf_consume(&up->out, buf_len(&up->out));
		selection_put_head(up, &up->out);
	}
}

bool selection_accepts(struct upstream *up)
{
	const struct source *source = up->selection.source;

	return !source || source->accepts(up, state_of(up));
}

bool selection_is_lost(const struct upstream *up)
{
	const struct source *source = up->selection.source;

	return source && source->is_lost(up, state_of(up));
}

void selection_failed(struct upstream *up, struct failure failure)
{
	const struct source *source = up->selection.source;

	if (source && source->failed)
		source->failed(state_of(up), failure);
}

struct body_override *selection_divert(struct upstream *up)
{
	struct peer_selection *way = &up->selection;
	struct body_override *override = NULL;

	if (!way->is_open || way->source || !up->is_for_cache)
		return NULL;
	for (size_t i = 0; sources[i] && !override; i++)
		if (sources[i]->divert)
			override = sources[i]->divert(up, way->states[i]);
	return override;
}

void selection_finish(struct peer_selection *way)
{
	for (size_t i = 0; sources[i]; i++)
		if (way->states[i] && sources[i]->finish)
			sources[i]->finish(way->states[i]);
}

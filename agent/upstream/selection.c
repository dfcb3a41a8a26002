// SPDX-License-Identifier: GPL-2.0
#include "upstream/upstream.h"

static void *state_of(const struct upstream *up)
{
	return up->itinerary.states[up->itinerary.at];
}

/* Returns false while the DNS is being asked. */
static bool vet_origin(struct upstream *up)
{
	struct itinerary *way = &up->itinerary;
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
	struct itinerary *way = &up->itinerary;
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

enum source_answer itinerary_locate(struct upstream *up, struct destination *to)
{
	struct itinerary *way = &up->itinerary;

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

void itinerary_put_head(struct upstream *up, struct buf *out)
{
	struct itinerary *way = &up->itinerary;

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

void itinerary_connected(struct upstream *up)
{
	const struct itinerary *way = &up->itinerary;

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
		itinerary_put_head(up, &up->out);
	}
}

bool itinerary_accepts(struct upstream *up)
{
	const struct source *source = up->itinerary.source;

	return !source || source->accepts(up, state_of(up));
}

bool itinerary_is_lost(const struct upstream *up)
{
	const struct source *source = up->itinerary.source;

	return source && source->is_lost(up, state_of(up));
}

void itinerary_failed(struct upstream *up, struct failure failure)
{
	const struct source *source = up->itinerary.source;

	if (source && source->failed)
		source->failed(state_of(up), failure);
}

struct detour *itinerary_divert(struct upstream *up)
{
	struct itinerary *way = &up->itinerary;
	struct detour *detour = NULL;

	if (!way->is_open || way->source || !up->is_for_cache)
		return NULL;
	for (size_t i = 0; sources[i] && !detour; i++)
		if (sources[i]->divert)
			detour = sources[i]->divert(up, way->states[i]);
	return detour;
}

void itinerary_finish(struct itinerary *way)
{
	for (size_t i = 0; sources[i]; i++)
		if (way->states[i] && sources[i]->finish)
			sources[i]->finish(way->states[i]);
}

// SPDX-License-Identifier: GPL-2.0
#include "proxy/upstream.h"

static void *state_of(const struct upstream *up)
{
	return up->itinerary.states[up->itinerary.at];
}

enum source_answer itinerary_locate(struct upstream *up, struct destination *to)
{
	struct itinerary *way = &up->itinerary;

	way->source = NULL;
	for (; way->is_open && sources[way->at]; way->at++) {
		const struct source *source = sources[way->at];
		enum source_answer answer =
			source->locate ?
				source->locate(up, &way->states[way->at], to) :
				SOURCE_PASS;

		if (answer == SOURCE_FOUND)
			way->source = source;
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

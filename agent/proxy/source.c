// SPDX-License-Identifier: GPL-2.0
#include <assert.h>

#include "proxy/upstream.h"

static const struct source *sources[SOURCES_MAX];
static unsigned int count;

void source_add(const struct source *source)
{
	assert(count < SOURCES_MAX);
	sources[count++] = source;
}

void sources_clear(void)
{
	count = 0;
}

static void *state_of(const struct upstream *up)
{
	return up->itinerary.states[up->itinerary.at];
}

bool source_locate(struct upstream *up, struct destination *to)
{
	struct itinerary *way = &up->itinerary;

	way->source = NULL;
	for (; up->may_use_sources && way->at < count; way->at++) {
		enum source_answer answer =
			sources[way->at]->locate(up, &way->states[way->at], to);

		if (answer == SOURCE_FOUND)
			way->source = sources[way->at];
		if (answer != SOURCE_PASS)
			return answer == SOURCE_FOUND;
	}
	/* Any agent on the way to the origin takes this connection by itself. */
	*to = up->request->origin;
	return true;
}

void source_put_head(struct upstream *up, struct buf *out)
{
	const struct source *source = up->itinerary.source;

	if (source && source->put_head)
		source->put_head(up, state_of(up), out);
	else
		buf_add(out, buf_str(&up->sent));
}

bool source_accepts(struct upstream *up)
{
	const struct source *source = up->itinerary.source;

	return !source || !source->accepts || source->accepts(up, state_of(up));
}

void source_failed(struct upstream *up, struct failure failure)
{
	const struct source *source = up->itinerary.source;

	if (source && source->failed)
		source->failed(up, state_of(up), failure);
}

void source_finish(struct upstream *up)
{
	for (unsigned int i = 0; i < count; i++)
		if (up->itinerary.states[i] && sources[i]->finish)
			sources[i]->finish(up, up->itinerary.states[i]);
}

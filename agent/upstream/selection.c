// SPDX-License-Identifier: GPL-2.0
#include "upstream/selection.h"

#include "base/clock.h"
#include "upstream/upstream.h"

/* Returns false while the DNS is being asked. */
static bool vet_origin(struct upstream *up)
{
	struct peer_selection *way = &up->selection;
	struct dns_wait *wait = &up->connector.dns;
	enum dns_result result;

	/* A cache that has the site has that backend for its own. */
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
		answer = source->locate(up, &way->state, to);
	while (answer == SOURCE_FOUND && way->is_origin_local &&
	       !addr_is_loopback(&to->addr));
	return answer;
}

void selection_finish(struct peer_selection *way)
{
	if (way->state)
		sources[way->at]->finish(way->state);
	way->state = NULL;
}

enum source_answer selection_locate(struct upstream *up, struct destination *to)
{
	struct peer_selection *way = &up->selection;

	way->source = NULL;
	way->chosen_at = clock_now();
	for (; way->is_open && sources[way->at]; way->at++) {
		enum source_answer answer = ask_source(up, to);

		if (answer == SOURCE_FOUND)
			way->source = sources[way->at];
		if (answer != SOURCE_PASS)
			return answer;
		selection_finish(way);
	}
	/* Any agent on the way to the origin takes this connection by itself. */
	*to = up->request->origin;
	return SOURCE_FOUND;
}

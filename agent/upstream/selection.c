// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "io/addr.h"
#include "io/dns.h"
#include "upstream/connector.h"
#include "upstream/parent/request.h"
#include "upstream/source.h"
#include "upstream/upstream.h"

static const struct source *sources[4];
static const struct origin_filter *filters[FILTERS_MAX];
static size_t source_count, filter_count;

void source_add(const struct source *source)
{
	assert(source_count < ARRAY_SIZE(sources));
	sources[source_count++] = source;
}

/* Returns false while the DNS is being asked. */
static bool vet_origin(struct upstream *up)
{
	struct peer_selection *selection = &up->selection;
	struct dns_wait *wait = &up->connector.dns;
	enum dns_result result;

	/* A cache that has the site has that backend for its own. */
	if (selection->is_vetted || up->request->site)
		return true;
	/* While it is queued, the resolver's thread may read it. */
	dns_cancel(wait);
	wait->task = up->task;
	result = destination_is_local(&up->request->origin, wait);
	selection->is_vetted = result != DNS_WAIT;
	selection->is_origin_local = result == DNS_YES;
	return selection->is_vetted;
}

/*
 * No other cache is asked for what we would refuse. And to one on another host,
 * an address of ours means something else.
 */
static enum source_answer ask_source(struct upstream *up,
				     struct destination *to)
{
	struct peer_selection *selection = &up->selection;
	const struct source *source = sources[selection->at];
	enum source_answer answer;

	if (!vet_origin(up))
		return SOURCE_WAIT;
	if (selection->is_origin_local && !up->request->origin.may_be_local)
		return SOURCE_PASS;
	do
		answer = source->locate(up, &selection->state, to);
	while (answer == SOURCE_FOUND && selection->is_origin_local &&
	       !addr_is_loopback(&to->addr));
	return answer;
}

void selection_finish(struct peer_selection *selection)
{
	if (selection->state)
		sources[selection->at]->finish(selection->state);
	selection->state = NULL;
}

enum source_answer selection_locate(struct upstream *up, struct destination *to)
{
	struct peer_selection *selection = &up->selection;

	selection->source = NULL;
	selection->chosen_at = clock_now();
	for (; selection->is_open && selection->at < source_count;
	     selection->at++) {
		enum source_answer answer = ask_source(up, to);

		if (answer == SOURCE_FOUND)
			selection->source = sources[selection->at];
		if (answer != SOURCE_PASS)
			return answer;
		selection_finish(selection);
	}
	/* Any agent on the way to the origin takes this connection by itself. */
	*to = up->request->origin;
	parent_allow(to, up->request);
	to->by_parent.avoided = selection->avoided_parents;
	return SOURCE_FOUND;
}

void filter_add(const struct origin_filter *filter)
{
	assert(filter_count < FILTERS_MAX);
	filters[filter_count++] = filter;
}

static bool applies(const struct origin_filter *filter,
		    const struct upstream *up)
{
	return !up->parent || filter->is_for_parents;
}

void filters_put_fields(struct upstream *up, struct buf *out)
{
	for (size_t i = 0; i < filter_count; i++)
		if (filters[i]->put_fields && applies(filters[i], up))
			filters[i]->put_fields(up, &up->filter_states[i], out);
}

struct body_override *filters_see_head(struct upstream *up)
{
	struct body_override *override = NULL;

	for (size_t i = 0; i < filter_count && !override; i++)
		if (filters[i]->see_head && applies(filters[i], up))
			override =
				filters[i]->see_head(up, up->filter_states[i]);
	return override;
}

void filters_finish(struct upstream *up)
{
	for (size_t i = 0; i < filter_count; i++)
		if (up->filter_states[i] && filters[i]->finish)
			filters[i]->finish(up->filter_states[i]);
}

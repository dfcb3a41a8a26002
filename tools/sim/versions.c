// SPDX-License-Identifier: GPL-2.0-or-later
#include "versions.h"

#include <math.h>
#include <stdlib.h>

#include "base/util.h"
#include "common/text.h"

/* Less fits in a socket's buffer, so it is logged whole even if nobody reads it. */
#define CUT_MIN (32 * KIB)
/* From here on it is a download, and more often cut than edited. */
#define DOWNLOAD_MIN MIB
/* Servers write in multiples of this, so cut downloads can share a size. */
#define PAGE 4096
/* In a page whose every answer differs, some sizes come twice by chance. */
#define SHARE_MIN 0.1

/* A response that the log does not call cut. */
struct sighting {
	uint32_t request;
	float size;
	/* Of the object's sightings with this size: */
	uint32_t count;
	uint32_t first;
	uint32_t last;
	bool is_partial;
};

struct history {
	struct sighting *items;
	uint32_t count;
};

static int by_size(const void *a, const void *b, void *items)
{
	float left = ((struct sighting *)items)[*(const uint32_t *)a].size;
	float right = ((struct sighting *)items)[*(const uint32_t *)b].size;

	return (left > right) - (left < right);
}

static void group_by_size(const struct history *history, float slack)
{
	uint32_t *order = must(calloc(history->count, sizeof(*order)));
	struct sighting *items = history->items;

	for (uint32_t i = 0; i < history->count; i++)
		order[i] = i;
	qsort_r(order, history->count, sizeof(*order), by_size, items);
	for (uint32_t start = 0, end; start < history->count; start = end) {
		uint32_t first = UINT32_MAX, last = 0;
		float size = items[order[start]].size;

		for (end = start; end < history->count &&
				  items[order[end]].size - size <= slack;
		     end++) {
			first = MIN(first, order[end]);
			last = MAX(last, order[end]);
		}
		for (uint32_t i = start; i < end; i++)
			items[order[i]] = (struct sighting){
				.request = items[order[i]].request,
				.size = size,
				.count = end - start,
				.first = first,
				.last = last,
			};
	}
	free(order);
}

static bool is_established(const struct sighting *each)
{
	return each->size >= DOWNLOAD_MIN ||
	       (each->count > 1 &&
		each->count >= SHARE_MIN * (each->last - each->first + 1));
}

static bool is_part_of(const struct sighting *part,
		       const struct sighting *whole)
{
	bool may_be_cut = whole->size >= CUT_MIN;

	if (part->size > whole->size * (may_be_cut ? 0.99 : 0.9))
		return false;
	if (part->last > whole->first && part->first < whole->last)
		return is_established(whole);
	if (!may_be_cut)
		return false;
	if (!fmodf(part->size, PAGE) && fmodf(whole->size, PAGE))
		return true;
	return part->count == 1 && is_established(whole);
}

/* Compares each with the nearest whole one before it, and then after it. */
static void mark_partial(const struct history *history)
{
	for (int is_backwards = 0; is_backwards < 2; is_backwards++) {
		const struct sighting *whole = NULL;

		for (uint32_t i = 0; i < history->count; i++) {
			uint32_t at = is_backwards ? history->count - 1 - i : i;
			struct sighting *each = &history->items[at];

			if (whole && is_part_of(each, whole))
				each->is_partial = true;
			if (!each->is_partial)
				whole = each;
		}
	}
}

static bool add_updates(struct load *load, const struct history *history,
			uint64_t *partial)
{
	const struct sighting *version = NULL;

	for (uint32_t i = 0; i < history->count; i++) {
		const struct sighting *each = &history->items[i];
		struct event update = load->requests.items[each->request];

		*partial += each->is_partial;
		if (each->is_partial ||
		    (version && each->size == version->size))
			continue;
		if (!version)
			load->objects[update.object].size = update.size;
		else if (!events_add(&load->updates, update))
			return false;
		version = each;
	}
	return true;
}

/* Gives each object a size, and marks those that have several. */
static void survey(struct load *load, float slack, bool *varies)
{
	bool *is_seen = must(calloc(load->object_count, sizeof(*is_seen)));

	for (size_t i = 0; i < load->requests.count; i++) {
		const struct event *request = &load->requests.items[i];
		struct object *object = &load->objects[request->object];

		if (request->size >= 0 && is_seen[request->object]) {
			varies[request->object] |=
				fabsf(request->size - object->size) > slack;
		} else if (request->size >= 0) {
			is_seen[request->object] = true;
			object->size = request->size;
		} else if (!is_seen[request->object]) {
			object->size = fmaxf(object->size, event_sent(request));
		}
	}
	free(is_seen);
}

bool versions_infer(struct load *load, float slack, uint64_t *partial)
{
	const struct events *requests = &load->requests;
	bool *varies = must(calloc(load->object_count, sizeof(*varies)));
	/* Each object's requests are a list. A link is an index plus one. */
	uint32_t *heads = must(calloc(load->object_count, sizeof(*heads)));
	uint32_t *links = must(calloc(requests->count, sizeof(*links)));
	bool is_done = true;

	survey(load, slack, varies);
	for (uint32_t i = requests->count; i--;) {
		uint32_t object = requests->items[i].object;

		if (!varies[object] || requests->items[i].size < 0 ||
		    load->objects[object].is_uncacheable)
			continue;
		links[i] = heads[object];
		heads[object] = i + 1;
	}
	for (uint32_t i = 0; i < load->object_count && is_done; i++) {
		struct history history = {};
		uint32_t at;

		for (at = heads[i]; at; at = links[at - 1])
			history.count++;
		if (!history.count)
			continue;
		history.items =
			must(calloc(history.count, sizeof(*history.items)));
		at = heads[i];
		for (uint32_t n = 0; n < history.count; n++, at = links[at - 1])
			history.items[n] = (struct sighting){
				at - 1, .size = requests->items[at - 1].size
			};
		group_by_size(&history, slack);
		mark_partial(&history);
		is_done = add_updates(load, &history, partial);
		free(history.items);
	}
	free(varies);
	free(heads);
	free(links);
	return is_done;
}

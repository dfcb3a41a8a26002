// SPDX-License-Identifier: GPL-2.0-or-later
#include "logs.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/text.h"
#include "line.h"
#include "lines.h"

#define OBJECTS_MAX 50000000
#define SPAN_MAX_DAYS 366
#define SHOWN_MAX 200
/* Squid counts the head, whose length varies by about this much. */
#define SQUID_SLACK 128

#define SIZE_UNKNOWN (-1)

struct name {
	uint64_t hash; /* 0 if the slot is free */
	uint32_t object;
};

/* A line waits for the next, while its name's slot comes from memory. */
struct pending {
	uint64_t hash; /* 0 before the first */
	struct event event;
	bool is_request;
	bool is_update;
};

struct reader {
	struct load *load;
	struct log_tally *tally;
	unsigned int edges;
	struct name *names;
	size_t name_slots;
	struct pending pending;
	float slack;
	bool has_fractions;
};

static struct name *slot_of(struct name *names, size_t slots, uint64_t hash)
{
	size_t at = hash & (slots - 1);

	while (names[at].hash && names[at].hash != hash)
		at = (at + 1) & (slots - 1);
	return &names[at];
}

static void grow_names(struct reader *reader)
{
	size_t slots = reader->name_slots ? 2 * reader->name_slots : 1024;
	struct name *names = must(calloc(slots, sizeof(*names)));

	for (size_t i = 0; i < reader->name_slots; i++)
		if (reader->names[i].hash)
			*slot_of(names, slots, reader->names[i].hash) =
				reader->names[i];
	free(reader->names);
	reader->names = names;
	reader->name_slots = slots;
}

static uint32_t object_of(struct reader *reader, uint64_t hash)
{
	struct name *name = slot_of(reader->names, reader->name_slots, hash);

	if (!name->hash)
		*name = (struct name){ hash, reader->load->object_count++ };
	return name->object;
}

static bool add_pending(struct reader *reader)
{
	struct pending line = reader->pending;
	struct load *load = reader->load;
	struct event update;

	if (!line.hash)
		return true;
	if (load->object_count == OBJECTS_MAX)
		return text_fail(false, "at most %d URLs can be replayed",
				 OBJECTS_MAX);
	line.event.object = object_of(reader, line.hash);
	update = (struct event){ .us = line.event.us,
				 .object = line.event.object,
				 .size = SIZE_UNKNOWN };
	return (!line.is_update || events_add(&load->updates, update)) &&
	       (!line.is_request || events_add(&load->requests, line.event));
}

static bool is_unsafe(struct str method)
{
	return str_equal(method, STR("POST")) ||
	       str_equal(method, STR("PUT")) ||
	       str_equal(method, STR("PATCH")) ||
	       str_equal(method, STR("DELETE"));
}

static bool take(struct reader *reader, const struct line *line)
{
	bool is_request = str_equal(line->method, STR("GET")) &&
			  (line->status == 200 || line->status == 304);
	bool is_update = line->was_modified ||
			 (is_unsafe(line->method) && line->status / 100 == 2);
	struct event event = { .us = line->us, .size = SIZE_UNKNOWN };
	uint64_t hash;

	if (!is_request && !is_update) {
		reader->tally->ignored++;
		return true;
	}
	if (line->is_from_squid)
		reader->slack = SQUID_SLACK;
	reader->has_fractions |= line->has_fraction;
	if (line->status == 200 && !line->was_cut_short)
		event.size = (float)line->size;
	event.edge = XXH64(line->client.p, line->client.len, 0) % reader->edges;
	if (!add_pending(reader))
		return false;
	if (reader->load->object_count >= reader->name_slots / 2)
		grow_names(reader);
	hash = XXH64(line->url.p, line->url.len,
		     XXH64(line->host.p, line->host.len, 0));
	hash += !hash;
	__builtin_prefetch(&reader->names[hash & (reader->name_slots - 1)]);
	reader->pending =
		(struct pending){ hash, event, is_request, is_update };
	return true;
}

static bool take_text(void *arg, struct str text, const char *file,
		      uint64_t number)
{
	struct reader *reader = arg;
	struct line line;

	reader->tally->lines++;
	if (!str_trim(text).len) {
		reader->tally->blank++;
		return true;
	}
	if (text.len <= LINE_LENGTH_MAX && line_parse(&line, text))
		return take(reader, &line);
	if (!reader->tally->malformed++)
		text_fail(0, "%s:%llu: the first line in no known format: %.*s",
			  file, (unsigned long long)number,
			  (int)(text.len < SHOWN_MAX ? text.len : SHOWN_MAX),
			  text.p);
	return true;
}

/* A log with whole seconds would make each second's requests one instant. */
static void spread_within_seconds(struct events *requests)
{
	for (size_t first = 0, end; first < requests->count; first = end) {
		struct event *run = &requests->items[first];

		for (end = first + 1; end < requests->count &&
				      requests->items[end].us == run->us;
		     end++)
			;
		for (size_t i = 1; i < end - first; i++)
			run[i].us += i * US_PER_S / (end - first);
	}
}

static void count_from(struct events *events, uint64_t start)
{
	for (size_t i = 0; i < events->count; i++)
		events->items[i].us = events->items[i].us > start ?
					      events->items[i].us - start :
					      0;
}

/*
 * A new size is a new version. The size before the last is not: the object has
 * a compressed variant.
 */
static bool infer_updates(struct load *load, float slack)
{
	float(*seen)[2] = must(calloc(load->object_count, sizeof(*seen)));
	bool is_done = true;

	for (uint32_t i = 0; i < load->object_count; i++)
		seen[i][0] = SIZE_UNKNOWN;
	for (size_t i = 0; i < load->requests.count && is_done; i++) {
		const struct event *request = &load->requests.items[i];
		float *sizes = seen[request->object];

		if (request->size < 0)
			continue;
		if (sizes[0] < 0) {
			load->objects[request->object].size = request->size;
			sizes[0] = request->size;
		} else if (fabsf(request->size - sizes[0]) <= slack ||
			   fabsf(request->size - sizes[1]) <= slack) {
			continue;
		} else {
			is_done = events_add(&load->updates, *request);
		}
		sizes[1] = sizes[0];
		sizes[0] = request->size;
	}
	free(seen);
	return is_done;
}

static bool arrange(struct load *load, const struct reader *reader)
{
	struct events *requests = &load->requests;
	uint64_t start;

	if (!requests->count)
		return text_fail(
			false,
			"the logs have no GET that was answered with 200 or 304");
	events_sort(requests);
	start = requests->items[0].us;
	if (!reader->has_fractions)
		spread_within_seconds(requests);
	count_from(requests, start);
	count_from(&load->updates, start);
	load->seconds = floor((double)requests->items[requests->count - 1].us /
			      US_PER_S) +
			1;
	if (load->seconds > SPAN_MAX_DAYS * 86400)
		return text_fail(
			false,
			"the logs span %.0f days, and at most %d can be replayed",
			load->seconds / 86400, SPAN_MAX_DAYS);
	load->objects =
		must(calloc(load->object_count, sizeof(*load->objects)));
	if (!infer_updates(load, reader->slack))
		return false;
	events_sort(&load->updates);
	return true;
}

bool logs_read(struct load *load, struct log_tally *tally,
	       const struct options *options)
{
	struct reader reader = { load, tally, .edges = options_edges(options) };
	bool is_read = true;

	for (int i = 0; i < options->log_count && is_read; i++)
		is_read = lines_read(options->logs[i], take_text, &reader);
	is_read = is_read && add_pending(&reader);
	free(reader.names);
	return is_read && arrange(load, &reader);
}

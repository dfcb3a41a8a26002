// SPDX-License-Identifier: GPL-2.0-or-later
#include "logs.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/text.h"
#include "line.h"
#include "lines.h"
#include "versions.h"
#include "w3c.h"

#define OBJECTS_MAX 50000000
#define SPAN_MAX_DAYS 366
#define SHOWN_MAX 200
/* Some logs count the head, whose length varies by about this much. */
#define HEAD_SLACK 128
#define HEAD_MAX 4096

#define SIZE_UNKNOWN (-1)

/* Stands for an object, or for one client's ranges of one length and URL. */
struct name {
	uint64_t hash; /* 0 if the slot is free */
	uint32_t number; /* the object's, or how many such ranges there were */
	uint16_t missed_in; /* a file's number, from 1 */
	bool was_refused; /* bypassed, or missed twice in one file */
	bool was_reused;
};

/* A line waits for the next, while its name's slot comes from memory. */
struct pending {
	uint64_t hash; /* 0 before the first */
	struct event event;
	enum line_cache cache;
	uint16_t file;
	bool is_request;
	bool is_update;
};

struct reader {
	struct load *load;
	struct log_tally *tally;
	unsigned int edges;
	struct name *names;
	size_t name_slots;
	size_t name_count;
	struct pending pending;
	struct w3c_fields fields;
	uint16_t file;
	uint64_t first_client;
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

/* Gives a new name @number. */
static struct name *name_of(struct reader *reader, uint64_t hash,
			    uint32_t number, bool *is_new)
{
	struct name *name;

	if (reader->name_count >= reader->name_slots / 2)
		grow_names(reader);
	name = slot_of(reader->names, reader->name_slots, hash);
	*is_new = !name->hash;
	if (*is_new) {
		*name = (struct name){ hash, .number = number };
		reader->name_count++;
	}
	return name;
}

static void note_cache(struct name *name, const struct pending *line)
{
	name->was_reused |= line->cache == CACHE_REUSED;
	name->was_refused |= line->cache == CACHE_BYPASSED;
	/* Two files may be two caches' logs, and each must miss once. */
	if (line->cache == CACHE_MISSED && line->event.size >= 0) {
		name->was_refused |= name->missed_in == line->file;
		name->missed_in = line->file;
	}
}

static bool add_pending(struct reader *reader)
{
	struct pending line = reader->pending;
	struct load *load = reader->load;
	struct event update;
	struct name *name;
	bool is_new;

	if (!line.hash)
		return true;
	if (reader->name_count >= OBJECTS_MAX)
		return text_fail(false, "at most %d URLs can be replayed",
				 OBJECTS_MAX);
	name = name_of(reader, line.hash, load->object_count, &is_new);
	load->object_count += is_new;
	line.event.object = name->number;
	if (line.is_request)
		note_cache(name, &line);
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

static uint64_t hash_on(uint64_t hash, const void *bytes, size_t len)
{
	hash = len ? XXH64(bytes, len, hash) : hash;
	return hash + !hash;
}

/*
 * Each range is an object of its own. Most logs give only its length, and then
 * all clients are taken to read a file's ranges of that length in one order.
 */
static uint64_t hash_range(struct reader *reader, const struct line *line,
			   uint64_t hash, uint64_t client)
{
	struct name *ranges;
	bool is_new;

	if (line->range.len)
		return hash_on(hash, line->range.p, line->range.len);
	if (!line->counts_head)
		hash = hash_on(hash, &line->size, sizeof(line->size));
	else
		hash = hash_on(hash, &(uint64_t){ line->size / HEAD_MAX },
			       sizeof(uint64_t));
	ranges = name_of(reader, hash_on(hash, &client, sizeof(client)), 0,
			 &is_new);
	ranges->number++;
	reader->tally->unplaced_ranges++;
	return hash_on(hash, &ranges->number, sizeof(ranges->number));
}

/* tpotd writes "***" for a token, so such lines may all be of different URLs. */
static bool hides_token(struct str url)
{
	str_cut(&url, '?');
	return url.len && str_has(url, STR("***"));
}

static void count_request(struct reader *reader, const struct line *line,
			  uint64_t client)
{
	struct log_tally *tally = reader->tally;

	if (!reader->first_client)
		reader->first_client = client;
	tally->has_several_clients |= client != reader->first_client;
	tally->replayed_bytes += (double)line->size;
}

static bool take(struct reader *reader, const struct line *line)
{
	bool is_content = line->status == 200 || line->status == 206;
	struct pending next = {
		.event = { .us = line->us, .size = (float)line->size },
		.cache = line->cache,
		.file = reader->file,
		.is_request = str_equal(line->method, STR("GET")) &&
			      (is_content || line->status == 304),
		.is_update = line->was_modified || (is_unsafe(line->method) &&
						    line->status / 100 == 2),
	};
	uint64_t client = XXH64(line->client.p, line->client.len, 0);

	reader->tally->bytes += (double)line->size;
	reader->tally->without_query += next.is_request && line->lacks_query;
	if ((!next.is_request && !next.is_update) || line->lacks_query) {
		reader->tally->ignored++;
		return true;
	}
	if (next.is_request)
		count_request(reader, line, client);
	if (next.is_request && next.cache == CACHE_UNSAID) {
		if (hides_token(line->url))
			next.cache = CACHE_BYPASSED;
		else
			reader->tally->unjudged++;
	}
	if (line->counts_head)
		reader->slack = HEAD_SLACK;
	reader->has_fractions |= line->has_fraction;
	if (!is_content || line->was_cut_short)
		next.event.size =
			event_partial(is_content ? next.event.size : 0);
	next.event.edge = client % reader->edges;
	if (!add_pending(reader))
		return false;
	next.hash = hash_on(0, line->host.p, line->host.len);
	next.hash = hash_on(next.hash, line->url.p, line->url.len);
	next.hash = hash_on(next.hash, line->query.p, line->query.len);
	if (next.is_request && line->status == 206)
		next.hash = hash_range(reader, line, next.hash, client);
	__builtin_prefetch(
		&reader->names[next.hash & (reader->name_slots - 1)]);
	reader->pending = next;
	return true;
}

static bool take_comment(struct reader *reader, struct str text,
			 const char *file, uint64_t number)
{
	const char *missing = str_take(&text, STR("#Fields:")) ?
				      w3c_read_fields(&reader->fields, text) :
				      NULL;

	reader->tally->blank++;
	return !missing ||
	       text_fail(false, "%s:%llu: the log lacks the field %s", file,
			 (unsigned long long)number, missing);
}

static bool take_text(void *arg, struct str text, const char *file,
		      uint64_t number)
{
	struct reader *reader = arg;
	struct line line;

	reader->tally->lines++;
	if (!str_trim(text).len || text.p[0] == '#')
		return take_comment(reader, text, file, number);
	if (text.len <= LINE_LENGTH_MAX &&
	    line_parse(&line, text, &reader->fields))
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

/* What the logging cache missed again and again, and never reused, it couldn't. */
static void mark_uncacheable(struct load *load, const struct reader *reader)
{
	for (size_t i = 0; i < reader->name_slots; i++) {
		const struct name *name = &reader->names[i];

		if (name->was_refused && !name->was_reused) {
			load->objects[name->number].is_uncacheable = true;
			load->has_uncacheable = true;
		}
	}
	for (size_t i = 0; load->has_uncacheable && i < load->requests.count;
	     i++)
		reader->tally->uncacheable +=
			load->objects[load->requests.items[i].object]
				.is_uncacheable;
}

static bool arrange(struct load *load, const struct reader *reader)
{
	struct events *requests = &load->requests;
	uint64_t start;

	if (reader->tally->without_query)
		text_fail(
			0,
			"%llu requests are left out, because Squid stripped their queries; set \"strip_query_terms off\" in squid.conf",
			(unsigned long long)reader->tally->without_query);
	if (!requests->count && reader->tally->without_query)
		return false;
	if (!requests->count)
		return text_fail(
			false,
			"the logs have no GET that was answered with 200, 206 or 304");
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
	mark_uncacheable(load, reader);
	if (!versions_infer(load, reader->slack, &reader->tally->partial))
		return false;
	events_sort(&load->updates);
	return true;
}

bool logs_read(struct load *load, struct log_tally *tally,
	       const struct options *options)
{
	struct reader reader = { load, tally, .edges = options_edges(options) };
	bool is_read = true;

	grow_names(&reader);
	for (int i = 0; i < options->log_count && is_read; i++) {
		reader.file = i % UINT16_MAX + 1;
		is_read = lines_read(options->logs[i], take_text, &reader);
	}
	is_read = is_read && add_pending(&reader) && arrange(load, &reader);
	free(reader.names);
	return is_read;
}

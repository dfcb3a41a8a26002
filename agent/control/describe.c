// SPDX-License-Identifier: GPL-2.0
#include "control/describe.h"
#include "io/clock.h"
#include "proxy/cache.h"

/* Header bytes need not be UTF-8, which JSON must be. */
static void set_text(json_t *into, const char *name, struct str text)
{
	struct buf clean = {};

	if (!text.len)
		return;
	for (size_t i = 0; i < text.len; i++) {
		unsigned char c = text.p[i];

		if (c == '\0' || c == '\n')
			buf_add(&clean, i + 1 < text.len ? STR(" ") : STR(""));
		else if (c < ' ' || c > '~')
			buf_printf(&clean, "%%%02X", c);
		else
			buf_add_char(&clean, (char)c);
	}
	json_object_set_new(into, name,
			    json_stringn(buf_str(&clean).p, buf_len(&clean)));
	buf_free(&clean);
}

static void set_number(json_t *into, const char *name, uint64_t number)
{
	json_object_set_new(into, name, json_integer((json_int_t)number));
}

static uint64_t bytes_stored(const struct object *object)
{
	uint64_t length = object->facts.length;
	struct slice_key key;
	uint64_t total = 0;

	if (object_is(object, OBJECT_INLINE))
		return length;
	if (object_is(object, OBJECT_PENDING))
		return 0;
	for (uint64_t at = 0; at < MIN(length, DISK_MAX_SIZE / 16);
	     at += SLICE_SIZE)
		if (store_has(
			    slice_key(&key, object->facts.id, at / SLICE_SIZE)))
			total += MIN(SLICE_SIZE, length - at);
	return total;
}

static const char *reason_for(const struct http_freshness *freshness,
			      bool is_fresh)
{
	if (freshness->lifetime == UINT32_MAX)
		return "a rule says that it never changes";
	if (freshness->flags & FRESHNESS_NO_CACHE)
		return "the origin said no-cache, so each use is validated";
	if (!(freshness->flags & FRESHNESS_STATED))
		return "the origin gave no lifetime, so each use is validated";
	return is_fresh ? "it is within the lifetime that the origin gave" :
			  "its lifetime is over, so the next use is validated";
}

static void set_freshness(json_t *into, const struct http_freshness *freshness)
{
	uint32_t age = http_current_age(freshness, clock_now());
	bool is_fresh = age < freshness->lifetime;

	set_number(into, "age", age);
	set_number(into, "lifetime", freshness->lifetime);
	json_object_set_new(into, "fresh", json_boolean(is_fresh));
	set_text(into, "mechanism", STR("validate"));
	set_text(into, "reason", str_from(reason_for(freshness, is_fresh)));
}

static json_t *describe(const struct blob *record, const struct object *object,
			const struct config_rule *rule)
{
	struct http_freshness freshness = object_freshness(object, rule);
	json_t *into = json_object();
	struct http_head head;
	struct buf scope = {};

	set_text(into, "url", object_url(record, object));
	set_number(into, "status", object->facts.status);
	if (object->facts.length != LENGTH_UNKNOWN)
		set_number(into, "size", object->facts.length);
	set_number(into, "stored", bytes_stored(object));
	set_freshness(into, &freshness);

	scope_describe(&scope, object_part(object, PART_SCOPE));
	set_text(into, "scope", buf_str(&scope));
	buf_free(&scope);
	object_parse_head(object, &head);
	set_text(into, "etag", http_only(&head, FIELD_ETAG));
	set_text(into, "last_modified", http_only(&head, FIELD_LAST_MODIFIED));
	set_text(into, "variant", object_part(object, PART_SELECTOR));
	set_text(into, "tags", object_part(object, PART_TAGS));
	if (rule)
		set_text(into, "rule", str_from(rule->section.name));
	return into;
}

json_t *describe_objects(const struct http_url *url)
{
	const struct object *object = NULL;
	json_t *list = json_array();
	struct buf key = {};
	struct blob *record;

	url_put_key(&key, *url, url_rule(url));
	record = cache_peek(buf_str(&key));
	while ((object = record_next(record, object)))
		if (!object_is(object, OBJECT_MARKER))
			json_array_append_new(list, describe(record, object,
							     url_rule(url)));
	blob_put(record);
	buf_free(&key);
	return list;
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* The object command: what is stored for a URL. */
#include "base/clock.h"
#include "cache/cache.h"
#include "cache/object.h"
#include "control/describe.h"
#include "control/list/inventory.h"
#include "http/fields.h"
#include "http/policy.h"
#include "request/target.h"
#include "store/blob.h"

/* The freshness that a rule leaves it with. @rule may be NULL. */
static struct http_freshness freshness_under(const struct object *object,
					     const struct config_rule *rule)
{
	struct http_freshness freshness = object->facts.freshness;

	if (rule && rule->check)
		return freshness;
	if (rule && rule->immutable && object->facts.status == 200 &&
	    (object_was_public(object) || object->facts.fetcher))
		freshness.lifetime = UINT32_MAX;
	else if (rule && object->facts.status == 200 && object->facts.fetcher &&
		 !object_is_stamped(object) &&
		 !(freshness.flags & (FRESHNESS_STATED | FRESHNESS_NO_CACHE)))
		freshness.lifetime = rule->lifetime_ms / 1000;
	return freshness;
}

static const char *reason_for(const struct http_freshness *freshness,
			      bool is_fresh)
{
	if (freshness->lifetime == UINT32_MAX)
		return "a rule says that it never changes";
	if (freshness->flags & FRESHNESS_NO_CACHE)
		return "the origin said no-cache, so each use is validated";
	if (!(freshness->flags & FRESHNESS_STATED) && is_fresh)
		return "it is within the lifetime that a rule gives";
	if (!(freshness->flags & FRESHNESS_STATED) && !freshness->lifetime)
		return "the origin gave no lifetime, so each use is validated";
	return is_fresh ? "it is within the lifetime that the origin gave" :
			  "its lifetime is over, so the next use is validated";
}

static void set_freshness(json_t *into, const struct http_freshness *freshness)
{
	uint32_t age = http_current_age(freshness, clock_now());
	bool is_fresh = age < freshness->lifetime;

	json_set_number(into, "age", age);
	json_set_number(into, "lifetime", freshness->lifetime);
	json_object_set_new(into, "fresh", json_boolean(is_fresh));
	json_set_text(into, "mechanism", STR("validate"));
	json_set_text(into, "reason",
		      str_from(reason_for(freshness, is_fresh)));
}

static void set_uncovered(json_t *into)
{
	json_object_del(into, "lifetime");
	json_object_set_new(into, "fresh", json_false());
	json_set_text(
		into, "reason",
		STR("a rule keeps it for many URLs, so each use is validated"));
}

static json_t *describe(const struct blob *record, const struct object *object,
			const struct config_rule *rule)
{
	struct http_freshness freshness = freshness_under(object, rule);
	json_t *into = json_object();
	struct http_head head;
	DEFINE_BUF(scope);

	json_set_text(into, "url", object_url(record, object));
	json_set_number(into, "status", object->facts.status);
	if (object->facts.length != LENGTH_UNKNOWN)
		json_set_number(into, "size", object->facts.length);
	json_set_number(into, "stored", inventory_bytes(object));
	set_freshness(into, &freshness);
	if (object_is(object, OBJECT_CHECKED)) {
		json_set_text(into, "reason",
			      STR("the origin is asked about each use"));
	} else if (!object_was_public(object) && !object->facts.fetcher) {
		json_set_text(
			into, "reason",
			STR("it may be one user's own, so the next use fetches it again"));
	} else if (inventory_removal(record, object) == REMOVED_PERHAPS) {
		json_object_set_new(into, "fresh", json_false());
		json_set_text(
			into, "reason",
			STR("it may have been purged, so the next use is validated"));
	} else if (object_is_stamped(object) &&
		   freshness.lifetime != UINT32_MAX &&
		   (object_stamp(object).is_static ||
		    json_is_true(json_object_get(into, "fresh")))) {
		if (rule_drops_parts(rule))
			set_uncovered(into);
		else
			describe_consistency(into, blob_key(record), object);
	}

	scope_describe(&scope, object_part(object, PART_SCOPE));
	json_set_text(into, "scope", buf_str(&scope));
	object_parse_head(object, &head);
	json_set_text(into, "etag", http_only(&head, FIELD_ETAG));
	json_set_text(into, "last_modified",
		      http_only(&head, FIELD_LAST_MODIFIED));
	json_set_text(into, "variant", object_part(object, PART_SELECTOR));
	json_set_text(into, "tags", object_part(object, PART_TAGS));
	if (rule)
		json_set_text(into, "rule", str_from(rule->section.name));
	return into;
}

json_t *command_object(struct call *call)
{
	const struct object *object = NULL;
	struct http_url url;
	json_t *list;
	DEFINE_BUF(key);
	struct blob *record;

	if (!call_read_url(call, json_object_get(call->request, "url"), &url))
		return NULL;
	list = json_array();
	url_put_key(&key, url, url_rule(&url));
	record = cache_peek(buf_str(&key));
	while ((object = record_next(record, object)))
		if (!object_is(object, OBJECT_MARKER) &&
		    inventory_removal(record, object) != REMOVED_YES)
			json_array_append_new(list, describe(record, object,
							     url_rule(&url)));
	blob_put(record);
	return list;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include <sodium.h>

#include "base/le.h"
#include "cache/object.h"
#include "http/reuse.h"
#include "http/vary.h"

static uint64_t process_id;

static __attribute__((constructor)) void choose_process_id(void)
{
	randombytes_buf(&process_id, sizeof(process_id));
}

struct body_id body_id_new(void)
{
	static _Atomic uint64_t serial;

	return (struct body_id){ process_id, ++serial };
}

/* No record's key starts with a NUL. */
struct str slice_key(struct slice_key *key, struct body_id id, uint64_t index)
{
	uint8_t *at = key->bytes;

	le_put(&at, 1, 0);
	le_put(&at, 8, id.process);
	le_put(&at, 8, id.serial);
	le_put(&at, 8, index);
	return str_make(key->bytes, sizeof(key->bytes));
}

struct str fragment_key(struct slice_key *key, struct body_id id,
			uint64_t start)
{
	return slice_key(key, id, BIT(63) | start);
}

bool is_slice_key(struct str key)
{
	return !key.p[0];
}

struct blob *slice_find(struct body_id id, uint64_t at)
{
	struct slice_key bytes;
	struct str key = slice_key(&bytes, id, at / SLICE_SIZE);

	return memory_find(key, str_hash(key));
}

static struct stamp stamp_in(struct str part)
{
	struct stamp stamp = {};

	if (part.len)
		memcpy(&stamp, part.p, sizeof(stamp));
	return stamp;
}

struct stamp object_stamp(const struct object *object)
{
	return stamp_in(object_part(object, PART_STAMP));
}

struct stamp draft_stamp(const struct draft *draft)
{
	return stamp_in(draft->parts[PART_STAMP]);
}

struct digest object_digest(const struct object *object)
{
	return object_is(object, OBJECT_UNHASHED) ? (struct digest){} :
						    object_stamp(object).digest;
}

bool object_was_public(const struct object *object)
{
	return http_was_public(&object->facts.freshness,
			       object_stamp(object).is_static);
}

bool draft_was_public(const struct draft *draft)
{
	return http_was_public(&draft->facts.freshness,
			       draft_stamp(draft).is_static);
}

void object_to_draft(const struct object *object, struct draft *draft)
{
	draft->facts = object->facts;
	for (int part = 0; part < PART_COUNT; part++)
		draft->parts[part] = object_part(object, part);
}

void object_parse_head(const struct object *object, struct http_head *head)
{
	if (http_parse_response(head, object_part(object, PART_HEAD),
				METHOD_GET)) {
		head->count = 0;
		head->present = 0;
	}
}

struct str object_url(const struct blob *record, const struct object *object)
{
	struct str url = object_part(object, PART_URL);

	return url.len ? url : blob_key(record);
}

static size_t object_size(const struct object *object)
{
	return sizeof(*object) +
	       roundup((size_t)object->ends[PART_COUNT - 1], 8);
}

const struct object *record_next(const struct blob *record,
				 const struct object *object)
{
	const char *data, *next;

	if (!record)
		return NULL;
	data = blob_data(record);
	next = object ? (const char *)object + object_size(object) : data;
	return next < data + record->len ? (const struct object *)next : NULL;
}

const struct object *record_find_body(const struct blob *record,
				      struct body_id id)
{
	const struct object *object = NULL;

	while ((object = record_next(record, object)))
		if (body_id_equal(object->facts.id, id))
			break;
	return object;
}

unsigned int record_count(const struct blob *record)
{
	const struct object *object = NULL;
	unsigned int count = 0;

	while ((object = record_next(record, object)))
		count += !object_is(object, OBJECT_MARKER);
	return count;
}

static size_t draft_size(const struct draft *draft)
{
	size_t len = 0;

	for (int part = 0; part < PART_COUNT; part++)
		len += draft->parts[part].len;
	return sizeof(struct object) + roundup(len, 8);
}

static char *write_draft(char *at, const struct draft *draft)
{
	struct object *object = (struct object *)at;
	size_t len = 0;

	object->facts = draft->facts;
	for (int part = 0; part < PART_COUNT; part++) {
		struct str s = draft->parts[part];

		if (s.len)
			memcpy(object->text + len, s.p, s.len);
		len += s.len;
		object->ends[part] = len;
	}
	return at + object_size(object);
}

/* The copies that anyone can add must not push out the shared ones. */
static unsigned int choose_victim(const struct object **kept,
				  unsigned int count)
{
	for (unsigned int i = count; i--;)
		if (object_part(kept[i], PART_SCOPE).len)
			return i;
	return count - 1;
}

struct blob *record_build(struct str key, const struct draft *draft,
			  const struct blob *old, object_test *is_dropped,
			  const void *arg)
{
	size_t len = draft ? draft_size(draft) : 0;
	const struct object *kept[VARIANTS_MAX], *object = NULL;
	unsigned int count = 0;
	struct blob *record;
	char *at;

	while ((object = record_next(old, object))) {
		if (!is_dropped(object, arg)) {
			kept[count++] = object;
			len += object_size(object);
		}
	}
	while (count && (count + !!draft > VARIANTS_MAX || len >= RECORD_MAX)) {
		unsigned int victim = choose_victim(kept, count--);

		len -= object_size(kept[victim]);
		for (unsigned int i = victim; i < count; i++)
			kept[i] = kept[i + 1];
	}
	record = draft || count ? blob_new(key, len) : NULL;
	if (!record)
		return NULL;

	at = (char *)blob_data(record);
	if (draft)
		at = write_draft(at, draft);
	for (unsigned int i = 0; i < count; i++)
		at = mempcpy(at, kept[i], object_size(kept[i]));
	return record;
}

struct blob *record_of(struct str key, const struct draft *drafts,
		       unsigned int count)
{
	struct blob *record;
	size_t len = 0;
	char *at;

	for (unsigned int i = 0; i < count; i++)
		len += draft_size(&drafts[i]);
	record = blob_new(key, len);
	if (!record)
		return NULL;
	at = (char *)blob_data(record);
	for (unsigned int i = 0; i < count; i++)
		at = write_draft(at, &drafts[i]);
	return record;
}

static bool is_variant_for(const struct object *object,
			   const struct request *request)
{
	struct str selector = object_part(object, PART_SELECTOR);
	struct http_head head;

	if (http_selector_matches(selector, &request->head))
		return true;
	if (!http_selector_nearly_matches(selector, &request->head))
		return false;
	object_parse_head(object, &head);
	return http_coding_suits(selector, &head, &request->head);
}

bool object_answers(const struct object *object, const struct request *request)
{
	return object_is(object, OBJECT_CHECKED) ==
		       request_is_checked(request) &&
	       str_equal(request_spelling(request,
					  object_part(object, PART_URL)),
			 request_spelling(request, request->stored_url)) &&
	       is_variant_for(object, request);
}

struct match record_match(const struct blob *record,
			  const struct request *request)
{
	const struct object *object = NULL;
	struct match match = {};

	while ((object = record_next(record, object))) {
		const struct http_freshness *life = &object->facts.freshness;
		struct str scope = object_part(object, PART_SCOPE);

		if (scope.len && !str_equal(scope, request->own_scope))
			continue;
		if (object_is(object, OBJECT_MARKER)) {
			match.is_marked |=
				http_current_age(life, request->arrived) <
					life->lifetime &&
				(!object_is(object, OBJECT_PERSONAL) ||
				 !request_is_anonymous(request));
		} else if (!object_answers(object, request)) {
			if (!match.sibling &&
			    object_part(object, PART_SELECTOR).len)
				match.sibling = object;
		} else if (scope.len == request->own_scope.len) {
			match.object = object;
			break;
		} else if (!match.object) {
			match.object = object;
		}
	}
	return match;
}

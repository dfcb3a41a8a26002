/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Stored responses. All that is stored for one key is in one record, newest
 * object first. A record never changes. A body that is not inline lies in
 * slices, named by a body id that no other version has, so two versions can't be
 * mixed. The values of the flags and the order of the parts are a disk format.
 */
#ifndef TPOT_CACHE_OBJECT_H
#define TPOT_CACHE_OBJECT_H

#include "http/policy.h"
#include "request/request.h"
#include "spread/stamp.h"
#include "store/store.h"

#define SLICE_SIZE ((uint64_t)MIB)
#define INLINE_MAX (16 * KIB)
#define VARIANTS_MAX 16
#define RECORD_MAX (512 * KIB)

struct body_id {
	uint64_t process;
	uint64_t serial;
};

enum object_flags {
	OBJECT_INLINE = 1 << 0,
	OBJECT_PENDING = 1 << 1, /* to be replaced when its body is complete */
	OBJECT_RESUMABLE = 1 << 2, /* lost slices can be fetched by range */
	OBJECT_MARKER = 1 << 3, /* no response: a note that they go unstored */
	OBJECT_LOCAL = 1 << 4, /* from an address that is not for everyone */
	OBJECT_PERSONAL = 1 << 5, /* a marker that anonymous requests ignore */
	OBJECT_INSISTED = 1 << 6, /* see http_insists() */
	OBJECT_STRONG_ETAG = 1 << 7,
	OBJECT_RENEWED = 1 << 8, /* so its body is older than its Age says */
	OBJECT_LARGE =
		1 << 9, /* of unknown length, but past REUSE_DOWNLOAD_MIN */
	OBJECT_CHECKED =
		1 << 10, /* so it is never public; see request/check.h */
	OBJECT_VERIFIED = 1 << 11, /* it has the hash that its URL names */
	OBJECT_NEEDS_GET =
		1 << 12, /* to check it, whatever the request prefers */
	/* Its stamp's digest is upstream's word. The stored bytes may differ. */
	OBJECT_UNHASHED = 1 << 13,
};

enum object_part {
	PART_SCOPE,
	PART_SELECTOR,
	PART_HEAD, /* whole, without the fields that each delivery adds */
	PART_VIA, /* members, each followed by ", " */
	PART_CACHE_STATUS, /* the same */
	PART_BODY,
	PART_URL, /* empty if it is the key */
	PART_TAGS,
	PART_STAMP, /* a struct stamp, if it is published */
	PART_COUNT
};

struct object_facts {
	struct http_freshness freshness;
	struct body_id id;
	uint64_t length;
	int64_t asked; /* when the origin was last asked; 0 before a restart */
	int64_t stored;
	int64_t filled; /* when the origin was asked for the body itself */
	uint64_t fetcher; /* see request_sender() */
	uint32_t status;
	uint32_t flags;
};

struct object {
	struct object_facts facts;
	uint32_t ends[PART_COUNT];
	char text[];
};

/* An object that is not in a record yet. Its parts are borrowed. */
struct draft {
	struct object_facts facts;
	struct str parts[PART_COUNT];
};

struct slice_key {
	uint8_t bytes[1 + 3 * 8];
};

struct body_id body_id_new(void);

static inline bool body_id_equal(struct body_id a, struct body_id b)
{
	return a.serial == b.serial && a.process == b.process;
}

struct str slice_key(struct slice_key *key, struct body_id id, uint64_t index);
/*
 * A fragment is a part of one slice, from the byte @start: what a range that
 * could not be widened had at either end.
 */
struct str fragment_key(struct slice_key *key, struct body_id id,
			uint64_t start);
bool is_slice_key(struct str key);
/* The slice in memory with the body's byte @at, or NULL. It is only lent. */
struct blob *slice_find(struct body_id id, uint64_t at);

static inline struct str object_part(const struct object *object,
				     enum object_part part)
{
	uint32_t start = part ? object->ends[part - 1] : 0;

	return str_make(object->text + start, object->ends[part] - start);
}

static inline bool object_is(const struct object *object, uint32_t flags)
{
	return object->facts.flags & flags;
}

static inline bool object_is_stamped(const struct object *object)
{
	return object_part(object, PART_STAMP).len;
}

/* The stamp has no epoch if there is none. */
struct stamp object_stamp(const struct object *object);
struct stamp draft_stamp(const struct draft *draft);

/* The digest of its stored bytes, if they have been hashed. */
struct digest object_digest(const struct object *object);

/* See http_was_public(). */
bool object_was_public(const struct object *object);
bool draft_was_public(const struct draft *draft);

void object_to_draft(const struct object *object, struct draft *draft);
void object_parse_head(const struct object *object, struct http_head *head);
struct str object_url(const struct blob *record, const struct object *object);

/* The object after @object, or with NULL the first. @record may be NULL. */
const struct object *record_next(const struct blob *record,
				 const struct object *object);

/* The object that has this body, or NULL. */
const struct object *record_find_body(const struct blob *record,
				      struct body_id id);

typedef bool object_test(const struct object *object, const void *arg);

/*
 * Returns a record of @draft and then those objects of @old that @is_dropped
 * spares, as far as they fit. @draft and @old may be NULL. Returns NULL if that
 * is nothing, or there is no memory.
 */
struct blob *record_build(struct str key, const struct draft *draft,
			  const struct blob *old, object_test *is_dropped,
			  const void *arg);

/* A record of just those @count, or NULL if there is no memory. */
struct blob *record_of(struct str key, const struct draft *drafts,
		       unsigned int count);

/* Is it for this spelling of the URL, and this variant? */
bool object_answers(const struct object *object, const struct request *request);

/* What a record holds for one request. reuse.h says whether it may have that. */
struct match {
	const struct object *object;
	const struct object *sibling; /* in its scope, for other requests */
	bool is_marked; /* its responses have lately been unstorable */
};

struct match record_match(const struct blob *record,
			  const struct request *request);

/* How many responses it holds. */
unsigned int record_count(const struct blob *record);

#endif

// SPDX-License-Identifier: GPL-2.0
/*
 * Those records don't say who fetched them, and were stored by looser rules. So
 * each object is judged again, and is taken to be somebody's own. It can then be
 * served only if its origin gave it a lifetime; the rest are fetched anew, since
 * none has the OBJECT_STRONG_ETAG that would make it a download.
 */
#include "cache/migrate.h"

#include "cache/admit.h"

#define OLD_FORMAT 0x74706f7400000002ULL

#define OLD_KEPT_FLAGS                                                       \
	(OBJECT_INLINE | OBJECT_PENDING | OBJECT_RESUMABLE | OBJECT_MARKER | \
	 OBJECT_LOCAL)
#define OLD_AUTHORIZED (1 << 5)

struct old_object {
	struct http_freshness freshness;
	struct body_id id;
	uint64_t length;
	int64_t asked;
	int64_t stored;
	uint32_t status;
	uint32_t flags;
	uint32_t ends[PART_COUNT];
};

struct old_stamp {
	uint64_t epoch, seq, born, mark, period, quiet;
	uint32_t is_regular, is_ambiguous;
	struct digest digest;
};

static_assert(sizeof(struct old_object) == 112, "the layout is a disk format");

/* Takes one object off @rest. Its parts stay where they are. */
static bool take_object(struct str *rest, struct draft *draft)
{
	struct old_object old;
	size_t start = 0;

	if (rest->len < sizeof(old))
		return false;
	memcpy(&old, rest->p, sizeof(old));
	for (int part = 0; part < PART_COUNT; start = old.ends[part++]) {
		if (old.ends[part] < start ||
		    sizeof(old) + roundup((size_t)old.ends[part], 8) >
			    rest->len)
			return false;
		draft->parts[part] =
			str_make(rest->p + offsetof(struct old_object, ends) +
					 sizeof(old.ends) + start,
				 old.ends[part] - start);
	}
	draft->facts = (struct object_facts){ .freshness = old.freshness,
					      .id = old.id,
					      .length = old.length,
					      .stored = old.stored,
					      .filled = old.stored,
					      .status = old.status,
					      .flags = old.flags };
	*rest = str_skip(*rest, sizeof(old) + roundup(start, 8));
	return true;
}

static struct stamp stamp_from(struct str bytes)
{
	struct old_stamp old = {};

	if (bytes.len == sizeof(old))
		memcpy(&old, bytes.p, sizeof(old));
	return (struct stamp){ .epoch = old.epoch,
			       .seq = old.seq,
			       .born = old.born,
			       .mark = old.mark,
			       .period = old.period,
			       .quiet = old.quiet,
			       .is_regular = old.is_regular,
			       .is_ambiguous = old.is_ambiguous,
			       .digest = old.digest };
}

/* A rule's key used to stand for any query, and for any port of a host. */
static bool belongs_under(struct str key, struct str text)
{
	struct buf wanted = {};
	struct http_url url;
	bool is_same;

	if (!http_url_parse(text, &url))
		return !text.len;
	url_put_key(&wanted, url, url_rule(&url));
	is_same = str_equal(buf_str(&wanted), key);
	buf_free(&wanted);
	return is_same;
}

/* The lifetime that it would be stored with today; 0 if it would not be. */
static uint32_t lifetime_today(const struct draft *draft,
			       const struct http_head *head)
{
	struct http_exchange exchange = {
		.is_anonymous = true,
		.is_authorized = draft->facts.flags & OLD_AUTHORIZED,
		.is_cdn = scope_is_sites(draft->parts[PART_SCOPE]) ||
			  draft->parts[PART_STAMP].len,
	};
	struct http_freshness freshness;

	if (http_judge(&exchange, head, &freshness) != STORABLE ||
	    admit_is_mislabelled(head, draft->facts.length))
		return 0;
	return freshness.lifetime;
}

static bool is_never(UNUSED const struct object *object, UNUSED const void *arg)
{
	return false;
}

/* Returns a record of @old, as today's rules leave it, and then of @later. */
static struct blob *prepend(struct str key, struct draft old,
			    const struct blob *later)
{
	struct stamp stamp = stamp_from(old.parts[PART_STAMP]);
	struct http_freshness *life = &old.facts.freshness;
	uint64_t skip = ADMIT_PERSONAL_FIELDS;
	uint32_t lifetime = 0;
	struct http_head head;
	struct buf text = {};
	struct blob *record;

	/* Its head may be that of a range. */
	if (old.facts.flags & OBJECT_RESUMABLE)
		skip |= HTTP_CONTENT_DIGESTS;
	if (!http_parse_response(&head, old.parts[PART_HEAD], METHOD_GET)) {
		if (belongs_under(key, old.parts[PART_URL]))
			lifetime = lifetime_today(&old, &head);
		http_put_status_line(&text, &head);
		http_put_fields(&text, &head, skip);
		buf_add(&text, STR("\r\n"));
	}
	life->lifetime = MIN(life->lifetime, lifetime);
	old.facts.flags &= OLD_KEPT_FLAGS;
	old.parts[PART_HEAD] = buf_str(&text);
	old.parts[PART_STAMP] =
		str_make(&stamp, stamp.epoch ? sizeof(stamp) : 0);
	record = record_build(key, &old, later, is_never, NULL);
	buf_free(&text);
	return record;
}

struct blob *migrate_record(struct str key, struct str bytes)
{
	struct draft drafts[VARIANTS_MAX];
	uint64_t format = OLD_FORMAT;
	struct blob *record = NULL;
	unsigned int count = 0;

	if (!str_starts(bytes, str_make(&format, sizeof(format))))
		return NULL;
	for (bytes = str_skip(bytes, sizeof(format)); bytes.len; count++)
		if (count == VARIANTS_MAX ||
		    !take_object(&bytes, &drafts[count]))
			return NULL;
	while (count--) {
		struct blob *later = record;

		record = prepend(key, drafts[count], later);
		blob_put(later);
	}
	return record;
}

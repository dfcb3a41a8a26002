// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Those records don't say who fetched them, and were stored by looser rules. So
 * each object is judged again, and is taken to be somebody's own. It can then be
 * served only if its origin gave it a lifetime; the rest are fetched anew, since
 * none has the OBJECT_STRONG_ETAG that would make it a download.
 */
#include "cache/migrate.h"

#include "cache/admit.h"
#include "http/fields.h"
#include "http/policy.h"
#include "request/target.h"

#define OLD_KEPT_FLAGS                                                       \
	(OBJECT_INLINE | OBJECT_PENDING | OBJECT_RESUMABLE | OBJECT_MARKER | \
	 OBJECT_LOCAL)
#define OLD_AUTHORIZED (1 << 5)

/* A rule's key used to stand for any query, and for any port of a host. */
static bool belongs_under(struct str key, struct str text)
{
	DEFINE_BUF(wanted);
	struct http_url url;

	if (!http_url_parse(text, &url))
		return !text.len;
	url_put_key(&wanted, url, url_rule(&url));
	return str_equal(buf_str(&wanted), key);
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

void migrate_draft(struct str key, struct draft *draft, struct buf *text)
{
	struct http_freshness *life = &draft->facts.freshness;
	uint64_t skip = ADMIT_PERSONAL_FIELDS;
	uint32_t lifetime = 0;
	struct http_head head;

	/* Its head may be that of a range. */
	if (draft->facts.flags & OBJECT_RESUMABLE)
		skip |= HTTP_CONTENT_DIGESTS;
	if (!http_parse_response(&head, draft->parts[PART_HEAD], METHOD_GET)) {
		if (belongs_under(key, draft->parts[PART_URL]))
			lifetime = lifetime_today(draft, &head);
		http_put_status_line(text, &head);
		http_put_fields(text, &head, skip);
		buf_add(text, STR("\r\n"));
	}
	life->lifetime = MIN(life->lifetime, lifetime);
	draft->facts.flags &= OLD_KEPT_FLAGS;
	draft->parts[PART_HEAD] = buf_str(text);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "cache/stamped.h"

#include "base/clock.h"
#include "cache/object.h"
#include "http/date.h"
#include "http/fields.h"
#include "http/validators.h"
#include "request/published.h"
#include "request/request.h"
#include "request/target.h"
#include "spread/stamp.h"
#include "upstream/upstream.h"

struct coverage stamped_cover(const struct request *request,
			      const struct object *object, struct stamp *stamp,
			      bool counts_as_request)
{
	struct published_site *published = published_of(
		request->site, request->key, object_part(object, PART_SCOPE));
	struct subject subject;

	/* A change names a URL, so a copy that stands for many can't be covered. */
	if (!published || !stamp->epoch || rule_drops_parts(request->rule) ||
	    published_doubts(published, object->facts.stored))
		return (struct coverage){};
	subject = subject_of(key_path(request->key),
			     object_part(object, PART_TAGS));
	return spread_cover(published->node, &subject, stamp, counts_as_request,
			    clock_boot());
}

/* A backend goes by validators, which may miss a change that we know of. */
bool stamped_is_renewed(const struct upstream *up, const struct object *old)
{
	struct stamp stamp = object_stamp(old);

	if (published_here(up->request->site))
		return stamped_cover(up->request, old, &stamp, false).is_covered;
	return !stamp.epoch == !up->voucher.stamp.epoch;
}

bool stamped_is_same_version(const struct upstream *up,
			     const struct object *object)
{
	const struct stamp *latest = &up->voucher.stamp;
	const struct config_rule *rule = up->request->rule;
	struct stamp old = object_stamp(object);

	return !old.epoch || (rule && rule->immutable) ||
	       (latest->epoch == old.epoch && latest->born <= old.seq &&
		old.born <= latest->seq);
}

struct body_name stamped_sought_by(const struct request *request)
{
	const struct spread_field *field = &request->spread;

	if (!field->stamp.epoch || !field->size ||
	    request->head.method != METHOD_GET || request_is_checked(request))
		return (struct body_name){};
	return (struct body_name){ field->stamp.digest, field->size };
}

struct body_name stamped_name_anothers(const struct request *request,
				       const struct object *object)
{
	struct http_head head;

	if (!object_is_stamped(object) || published_here(request->site) ||
	    request->head.method != METHOD_GET || request_is_checked(request) ||
	    object->facts.status != 200 || !object->facts.length ||
	    object_is(object, OBJECT_PENDING))
		return (struct body_name){};
	object_parse_head(object, &head);
	if (!(head.present & (FIELD(ETAG) | FIELD(LAST_MODIFIED))))
		return (struct body_name){};
	return (struct body_name){ object_digest(object),
				   object->facts.length };
}

static bool has_size_of(const struct object *object,
			const struct body_name *name)
{
	return digest_is_known(&name->digest) && object_is_stamped(object) &&
	       object->facts.status == 200 &&
	       object->facts.length == name->size;
}

bool stamped_has_body(const struct object *object, const struct body_name *name)
{
	struct stamp stamp = object_stamp(object);

	return has_size_of(object, name) &&
	       digest_equal(&stamp.digest, &name->digest);
}

bool stamped_may_have_body(const struct object *object,
			   const struct body_name *name)
{
	return has_size_of(object, name) &&
	       !stamp_has_digest(object_stamp(object));
}

bool stamped_is_held_by(const struct request *request,
			const struct object *object, const struct stamp *stamp)
{
	const struct spread_field *field = &request->spread;
	struct body_name name = stamped_sought_by(request);

	if (field->size && object->facts.length != LENGTH_UNKNOWN &&
	    field->size != object->facts.length)
		return false;
	return stamp_vouches_for(stamp, &field->stamp) ||
	       stamped_has_body(object, &name);
}

bool stamped_can_lend_body(const struct upstream *up,
			   const struct object *object)
{
	const struct stamp *latest = &up->voucher.stamp;
	struct stamp old = object_stamp(object);
	struct digest hashed = object_digest(object);

	if (!old.epoch || object_is(object, OBJECT_PENDING) ||
	    object->facts.length != up->head.content_length ||
	    (object_is(object, OBJECT_LOCAL) && !up->is_local) ||
	    !str_equal(object_part(object, PART_SCOPE),
		       request_scope(up->request)))
		return false;
	if (digest_is_known(&hashed))
		return digest_equal(&hashed, &latest->digest);
	/* Then it must be a version whose slices could have been mixed with these. */
	return object_is(object, OBJECT_STRONG_ETAG) &&
	       object_is(object, OBJECT_RESUMABLE) &&
	       old.mark == latest->mark && old.epoch == latest->epoch &&
	       latest->born <= old.seq && old.born <= latest->seq &&
	       (!stamp_has_digest(old) ||
		digest_equal(&old.digest, &latest->digest));
}

bool stamped_complete_head(struct upstream *up, const struct object *stored,
			   const struct body_name *name)
{
	uint64_t skip = FIELD(CONTENT_LENGTH) | FIELD(SPREAD);
	struct http_head head;
	DEFINE_BUF(text);

	if (up->head.status == 304 && stored &&
	    marks_are_alike(object_stamp(stored).mark,
			    up->voucher.stamp.mark)) {
		object_parse_head(stored, &head);
		http_put_updated(&text, &head, &up->head, skip);
	} else {
		buf_add(&text, STR("HTTP/1.1 200 OK\r\n"));
		http_put_fields(&text, &up->head, skip);
	}
	/* It is for one connection, so it has not been copied. */
	if (http_has(&up->head, FIELD_TPOT_BODY_AGE))
		http_put_field(&text, STR("Tpot-Body-Age"),
			       http_only(&up->head, FIELD_TPOT_BODY_AGE));
	http_put_number(&text, STR("Content-Length"), name->size);
	buf_add(&text, STR("\r\n"));
	up->voucher.stamp.digest = name->digest;
	upstream_hang_up(up);
	return buf_len(&text) <= HTTP_HEAD_MAX &&
	       upstream_replace_head(up, buf_str(&text));
}

static bool have_same_validators(const struct http_head *a,
				 const struct http_head *b)
{
	static const enum http_name names[] = { FIELD_ETAG,
						FIELD_LAST_MODIFIED };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (http_has(a, names[i]) &&
		    str_equal(http_only(a, names[i]), http_only(b, names[i])))
			return true;
	return false;
}

/* Was it fetched so soon that a later edit could have had the same time? */
static bool was_young(const struct object *object, const struct http_head *head)
{
	int64_t stored = (object->facts.stored - clock_lead()) / NS_PER_S;
	int64_t modified;

	return http_date_parse(http_only(head, FIELD_LAST_MODIFIED), stored,
			       &modified) &&
	       stored - modified <= 1;
}

void stamped_compare(struct admission *admission, const struct upstream *up,
		     const struct object *old)
{
	struct stamp *latest = &admission->stamp;
	struct http_head head;
	struct stamp stamp;

	if (!published_here(up->request->site))
		return;
	if (!old) {
		latest->is_ambiguous = latest->period &&
				       http_has(&up->head, FIELD_LAST_MODIFIED);
		return;
	}
	stamp = object_stamp(old);
	object_parse_head(old, &head);
	if (!have_same_validators(&head, &up->head))
		return;
	if (digest_is_known(&latest->digest) && digest_is_known(&stamp.digest))
		latest->is_ambiguous =
			!digest_equal(&latest->digest, &stamp.digest);
	else
		latest->is_ambiguous =
			was_young(old, &head) ||
			(latest->period && latest->born > stamp.seq);
	latest->is_ambiguous |= stamp.is_ambiguous;
}

void stamped_report(const struct admission *admission,
		    const struct upstream *up, uint64_t replica_size)
{
	const struct request *request = up->request;
	uint64_t length = admission->draft.facts.length;
	struct spread_sample sample;
	struct partition partition;

	if (!admission->stamp.epoch || up->voucher.is_own ||
	    published_here(request->site) || rule_drops_parts(request->rule) ||
	    !draft_was_public(&admission->draft))
		return;
	sample = (struct spread_sample){
		.id = subject_of(key_path(request->key), STR("")).id,
		.stamp = admission->stamp,
		.size = length == LENGTH_UNKNOWN ? 0 : length,
		.exchange = up->exchange,
		.replica = replica_size,
	};
	partition = partition_of(request);
	published_hooks.saw(&partition, &sample);
}

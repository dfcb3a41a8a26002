// SPDX-License-Identifier: GPL-2.0-or-later
#include "publish/served.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "cache/admit.h"
#include "cache/object.h"
#include "cache/whole.h"
#include "http/date.h"
#include "http/policy.h"
#include "http/validators.h"
#include "http/vary.h"
#include "publish/publisher.h"
#include "request/published.h"
#include "request/route.h"
#include "spread/node.h"

static bool forbids_sharing(const struct http_head *response)
{
	struct http_directives cc;

	http_response_directives(response, true, &cc);
	return cc_has(&cc, CC_PRIVATE) || cc_has(&cc, CC_NO_STORE);
}

enum sharing sharing_of(const struct request *request,
			const struct http_head *response)
{
	struct http_exchange exchange = { .is_anonymous = true,
					  .asked = request->arrived,
					  .answered = clock_now(),
					  .lead = clock_lead(),
					  .is_cdn = true };
	struct http_freshness freshness;
	enum http_storable verdict =
		http_judge(&exchange, response, &freshness);

	if (response->status == 304 ?
		    forbids_sharing(response) :
		    response->status >= 500 || (verdict != STORABLE &&
						verdict != UNSTORABLE_USELESS &&
						verdict != UNSTORABLE_COOKIE))
		return SHARING_NONE;
	return freshness.lifetime ? SHARING_PUBLIC : SHARING_VALIDATED;
}

static uint64_t length_of(const struct http_head *head)
{
	struct http_range range;
	uint64_t length;

	if (head->status == 304 || !admit_read_extent(head, &range, &length))
		return LENGTH_UNKNOWN;
	return length;
}

/* Gives @served texts of its own, which follow it. */
static struct served *with_texts(struct served *draft)
{
	struct str *texts[] = { &draft->url,	&draft->path,
				&draft->fields, &draft->conditions,
				&draft->etag,	&draft->coding,
				&draft->tags };
	struct served *served;
	char *at;

	draft->size = sizeof(*draft);
	for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
		draft->size += texts[i]->len;
	served = must_alloc(draft->size);
	at = (char *)(served + 1);
	for (size_t i = 0; i < ARRAY_SIZE(texts); at += texts[i++]->len)
		if (texts[i]->len)
			texts[i]->p = memcpy(at, texts[i]->p, texts[i]->len);
		else
			*texts[i] = STR("");
	*served = *draft;
	return served;
}

static struct served *describe(const struct request *request,
			       const struct http_head *head,
			       const struct stamp *stamp)
{
	DEFINE_BUF(conditions);
	DEFINE_BUF(fields);
	DEFINE_BUF(selector);
	DEFINE_BUF(tags);
	DEFINE_BUF(path);
	struct served draft = {
		.site = request->site,
		.arrived = request->arrived,
		.backend = request->backend,
		.stamp = *stamp,
		.sharing = sharing_of(request, head),
		.status = head->status == 206 ? 200 : head->status,
		.length = length_of(head),
		.is_renewal = head->status == 304,
		.url = request->url,
		.etag = http_only(head, FIELD_ETAG),
		.coding = http_only(head, FIELD_CONTENT_ENCODING),
	};

	http_put_selector(&selector, head, &request->head);
	/* Some servers leave Vary out of a 304. */
	if (head->status == 304 && !buf_len(&selector))
		http_put_selector_like(&selector, STR("accept-encoding\n"),
				       &request->head);
	draft.is_askable =
		http_put_selecting_fields(&fields, buf_str(&selector));
	http_date_parse(http_only(head, FIELD_LAST_MODIFIED),
			request->arrived / NS_PER_S, &draft.modified);
	http_put_conditions(&conditions, head);
	http_put_decoded_path(&path, &request->where);
	http_put_tags(&tags, head);
	draft.fields = buf_str(&fields);
	draft.conditions = buf_str(&conditions);
	draft.path = buf_str(&path);
	draft.tags = buf_str(&tags);
	return with_texts(&draft);
}

struct served *served_new(const struct request *request,
			  const struct http_head *response,
			  const struct stamp *stamp)
{
	const struct object *held =
		response->status == 304 ? whole_find(request) : NULL;
	struct served *served;
	struct http_head head;

	if (held)
		object_parse_head(held, &head);
	if (!held || http_contradicts(response, &head))
		return describe(request, response, stamp);

	served = describe(request, &head, stamp);
	served->stamp.mark = object_stamp(held).mark;
	served->length = held->facts.length;
	served->is_renewal = true;
	if (sharing_of(request, response) == SHARING_PUBLIC)
		served->sharing = SHARING_PUBLIC;
	return served;
}

struct served *served_by(const struct download *download)
{
	return describe(download->request, &download->up->head,
			&download->up->voucher.stamp);
}

static int compare_text(struct str a, struct str b)
{
	if (a.len != b.len)
		return a.len < b.len ? -1 : 1;
	return memcmp(a.p, b.p, a.len);
}

int served_compare(const void *left, const void *right)
{
	const struct served *a = *(const struct served *const *)left;
	const struct served *b = *(const struct served *const *)right;
	int order = compare_text(a->url, b->url);

	if (a->site != b->site)
		return a->site < b->site ? -1 : 1;
	return order ? order : compare_text(a->fields, b->fields);
}

enum served_state served_state(struct served *served)
{
	const struct published_site *root = published_here(served->site);
	struct subject subject = subject_of(served->path, served->tags);
	struct spread_node *node = root ? root->node : NULL;

	if (!node)
		return SERVED_PUBLISHED;
	if (spread_cover(node, &subject, &served->stamp, false, clock_boot())
		    .is_covered)
		return SERVED_COVERED;
	return spread_remembers(node, served->stamp.seq) ? SERVED_PUBLISHED :
							   SERVED_FORGOTTEN;
}

void served_publish(const struct served *served)
{
	publish(served->site, CHANGE_PATH, served->path);
}

struct request *served_request(const struct served *served, bool is_conditional)
{
	struct request *request = NULL;
	DEFINE_BUF(fields);

	buf_add(&fields, served->fields);
	if (is_conditional)
		buf_add(&fields, served->conditions);
	if (served->is_askable)
		request = request_make(
			&(struct origin_server){ .site = served->site },
			STR("GET"), key_origin(served->url),
			key_path(served->url), buf_str(&fields));
	if (request) {
		request_set_stranger(request);
		request->is_poll = true;
		request->account = LEDGER_NONE;
		if (request->has_backends)
			request->backend = served->backend;
	}
	return request;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "delta/rest.h"

#include "http/fields.h"
#include "http/head.h"
#include "http/validators.h"
#include "upstream/balancer.h"

struct upstream *rest_start(const struct upstream *first,
			    struct http_range range, struct task *task)
{
	struct str etag = http_strong_etag(&first->head);
	struct edits edits = {
		.skip = HTTP_CACHE_CONDITIONS | FIELD(RANGE) | FIELD(IF_RANGE),
		.is_for_cache = true,
		.is_for_rest = true,
		.version = balancer_version(&first->head),
	};
	DEFINE_BUF(extra);

	if (!etag.len || range.end == LENGTH_UNKNOWN)
		return NULL;
	buf_printf(&extra, "Range: bytes=%llu-%llu\r\n",
		   (unsigned long long)range.start,
		   (unsigned long long)range.end - 1);
	http_put_field(&extra, STR("If-Range"), etag);
	edits.extra = buf_str(&extra);
	return upstream_start(first->request, &edits, task);
}

static bool continues(const struct upstream *rest, const struct upstream *first,
		      struct http_range wanted)
{
	const struct stamp *old = &first->voucher.stamp;
	const struct stamp *now = &rest->voucher.stamp;
	struct http_range range;
	uint64_t length;

	return rest->head.status == 206 && !upstream_is_sloppy(rest) &&
	       http_content_range_parse(http_only(&rest->head,
						  FIELD_CONTENT_RANGE),
					&range, &length) &&
	       range.start == wanted.start && range.end == wanted.end &&
	       rest->head.framing == FRAMING_LENGTH &&
	       rest->head.content_length == range.end - range.start &&
	       (first->is_local || !rest->is_local) &&
	       now->epoch == old->epoch && now->mark == old->mark &&
	       now->born <= old->seq && old->born <= now->seq;
}

enum upstream_event rest_next(struct upstream *rest,
			      const struct upstream *first,
			      struct http_range *range, struct str *data)
{
	for (;;) {
		enum upstream_event event = upstream_next(rest, data);

		if (event == UPSTREAM_HEAD && !continues(rest, first, *range))
			return UPSTREAM_FAILED;
		if (event == UPSTREAM_DATA)
			range->start += data->len;
		if (event != UPSTREAM_HEAD && event != UPSTREAM_INTERIM)
			return event;
	}
}

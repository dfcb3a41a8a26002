// SPDX-License-Identifier: GPL-2.0-or-later

#include <stdlib.h>
#include <string.h>

#include "prefix.h"
#include "spans.h"

void tpot_spans_init(struct tpot_spans *spans, size_t width)
{
	spans->width = width;
	spans->count = 0;
}

bool tpot_span_end(const struct tpot_span *span, size_t width, uint8_t end[16])
{
	memcpy(end, span->last, sizeof(span->last));
	while (width--) {
		if (++end[width])
			return true;
	}
	return false;
}

bool tpot_spans_equal(const struct tpot_spans *a, const struct tpot_spans *b)
{
	return a->count == b->count &&
	       !memcmp(a->span, b->span, a->count * sizeof(*a->span));
}

static int by_first(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct tpot_span));
}

static bool reaches(const struct tpot_span *span, const struct tpot_span *next,
		    size_t width)
{
	uint8_t end[16];

	return !tpot_span_end(span, width, end) ||
	       memcmp(next->first, end, width) <= 0;
}

static void merge(struct tpot_spans *spans)
{
	struct tpot_span *kept = spans->span;

	if (!spans->count)
		return;
	qsort(spans->span, spans->count, sizeof(*kept), by_first);
	for (size_t i = 1; i < spans->count; i++) {
		const struct tpot_span *next = &spans->span[i];

		if (!reaches(kept, next, spans->width))
			*++kept = *next;
		else if (memcmp(next->last, kept->last, spans->width) > 0)
			memcpy(kept->last, next->last, spans->width);
	}
	spans->count = kept - spans->span + 1;
}

bool tpot_spans_add_prefixes(struct tpot_spans *spans,
			     const struct tpot_prefix *list, size_t count)
{
	if (count > TPOT_SPANS_MAX - spans->count)
		return false;
	for (size_t n = 0; n < count; n++) {
		const struct tpot_prefix *prefix = &list[n];
		struct tpot_span span = { 0 };

		if (tpot_prefix_size(prefix) != spans->width)
			continue;
		for (size_t i = 0; i < spans->width; i++) {
			span.first[i] = prefix->addr[i];
			span.last[i] = prefix->addr[i] |
				       ~tpot_prefix_mask(prefix, i);
		}
		spans->span[spans->count++] = span;
	}
	merge(spans);
	return true;
}

bool tpot_spans_add_ports(struct tpot_spans *spans,
			  const struct tpot_ports *list, size_t count)
{
	if (count > TPOT_SPANS_MAX - spans->count)
		return false;
	for (size_t n = 0; n < count; n++) {
		spans->span[spans->count++] = (struct tpot_span){
			.first = { list[n].first >> 8, list[n].first & 0xff },
			.last = { list[n].last >> 8, list[n].last & 0xff },
		};
	}
	merge(spans);
	return true;
}

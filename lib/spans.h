/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Ranges of addresses or ports, made disjoint as nftables wants them. */
#ifndef TPOT_LIB_SPANS_H
#define TPOT_LIB_SPANS_H

#include "tpot.h"

/* A list of prefixes, and the few that the library adds to it. */
#define TPOT_SPANS_MAX (TPOT_PREFIXES_MAX + 8)

/* Inclusive, big-endian, and zero past the width. */
struct tpot_span {
	uint8_t first[16];
	uint8_t last[16];
};

/* Reads either end of a span of ports. */
static inline uint16_t tpot_span_port(const uint8_t *end)
{
	return end[0] << 8 | end[1];
}

/* Sorted; no two spans overlap or touch. */
struct tpot_spans {
	size_t width; /* 2 for ports; 4 or 16 for addresses */
	size_t count;
	struct tpot_span span[TPOT_SPANS_MAX];
};

void tpot_spans_init(struct tpot_spans *spans, size_t width);

/*
 * Prefixes of the other family are skipped. Both return false, and add nothing,
 * if the list might not fit.
 */
bool tpot_spans_add_prefixes(struct tpot_spans *spans,
			     const struct tpot_prefix *list, size_t count);
bool tpot_spans_add_ports(struct tpot_spans *spans,
			  const struct tpot_ports *list, size_t count);

bool tpot_spans_equal(const struct tpot_spans *a, const struct tpot_spans *b);

/* Stores the value after @span's last. Returns false if there is none. */
bool tpot_span_end(const struct tpot_span *span, size_t width, uint8_t end[16]);

#endif /* TPOT_LIB_SPANS_H */

// SPDX-License-Identifier: GPL-2.0-or-later
/* The module's packet, option and message parsers, and what they promise. */

#include <assert.h>
#include <stdint.h>
#include <string.h>

#include "wire.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* What the module does to a SYN that has room: it must read back the same. */
static void add_option(const uint8_t *tcp, const struct tpot_segment *seg,
		       const struct tpot_options *before, bool offer)
{
	uint8_t header[TPOT_TCP_MAX_LEN], option[TPOT_ANSWER6_LEN];
	const struct tpot_ip *proxy = &seg->tuple.saddr;
	struct tpot_options after;
	size_t len;

	len = offer ? tpot_wire_offer(option, seg) :
		      tpot_wire_answer(option, seg, proxy);
	if (seg->tcp_len + len > sizeof(header))
		return;

	memcpy(header, tcp, before->end);
	memcpy(header + before->end, option, len);
	memcpy(header + before->end + len, tcp + before->end,
	       seg->tcp_len - before->end);
	tpot_wire_options(header, seg->tcp_len + len, seg->tuple.v6, &after);

	assert(after.mss_at == before->mss_at);
	if (offer) {
		assert(after.kind == TPOT_OPTION_OFFER);
		assert(after.source_check == tpot_wire_source_check(seg));
		assert(after.origin_check == tpot_wire_origin_check(seg));
	} else {
		assert(after.kind == TPOT_OPTION_ANSWER);
		assert(!memcmp(&after.proxy, proxy, sizeof(*proxy)));
	}
}

static void parse_packet(const uint8_t *data, size_t size, size_t total)
{
	size_t peek = size < TPOT_SEGMENT_PEEK ? size : TPOT_SEGMENT_PEEK;
	struct tpot_options opts;
	struct tpot_segment seg;

	if (tpot_wire_segment(data, peek, total, &seg) != TPOT_PARSE_OK)
		return;
	assert(seg.tcp_len >= TPOT_TCP_MIN_LEN);
	assert((size_t)seg.ip_len + seg.tcp_len + seg.payload <= total);
	if ((size_t)seg.ip_len + seg.tcp_len > size)
		return;

	tpot_wire_options(data + seg.ip_len, seg.tcp_len, seg.tuple.v6, &opts);
	assert(opts.end >= TPOT_TCP_MIN_LEN && opts.end <= seg.tcp_len);
	assert(opts.mss_at + 2 <= seg.tcp_len);
	if (opts.kind == TPOT_OPTION_NONE) {
		add_option(data + seg.ip_len, &seg, &opts, true);
		add_option(data + seg.ip_len, &seg, &opts, false);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct tpot_options opts;
	struct tpot_probe probe;

	parse_packet(data, size, size);
	parse_packet(data, size, size + 100000); /* offloaded, in other pages */
	if (size <= TPOT_TCP_MAX_LEN) {
		tpot_wire_options(data, size, false, &opts);
		tpot_wire_options(data, size, true, &opts);
	}
	if (tpot_wire_message(data, size, &probe))
		assert(size >= sizeof(probe.msg) && probe.msg.type == data[0]);
	return 0;
}

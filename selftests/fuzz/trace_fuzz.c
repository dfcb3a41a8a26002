// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * tpot-trace, from frames to reports. The input is a series of frames, each
 * after four bytes: its link type, its length, how much more of it was on the
 * wire, and the time since the frame before.
 */

#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <pcap/dlt.h>

#include "trace/report.h"
#include "trace/tracker.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void tell(const struct flow *flow, bool early, void *told)
{
	static FILE *nowhere;

	(void)early;
	if (!nowhere)
		nowhere = must(fopen("/dev/null", "we"));
	report_text(nowhere, flow);
	json_decref(must(report_json(flow)));

	assert(flow->moments <= STORY_MAX);
	for (unsigned int i = 1; i < flow->moments; i++)
		assert(flow->story[i - 1].time <= flow->story[i].time);
	*(uint64_t *)told += flow->packets;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const int links[] = { DLT_RAW, DLT_EN10MB, DLT_LINUX_SLL,
				     DLT_LINUX_SLL2, DLT_NULL };
	uint64_t told = 0, segments = 0;
	struct tracker *tracker = tracker_new(3, tell, &told);
	int64_t now = 1000000 * SECOND;

	while (size >= 4 && size - 4 >= data[1]) {
		size_t len = data[1];
		uint8_t *copy =
			must(malloc(len)); /* so that ASan knows its end */
		struct packet packet;

		memcpy(copy, data + 4, len);
		decode(links[data[0] % ARRAY_SIZE(links)], TPOT_UDP_PORT,
		       (struct frame){ copy, len,
				       len + (size_t)data[2] * data[2] * 2 },
		       &packet);
		free(copy);

		now += (data[3] - 8) * 20 * MS;
		segments += packet.kind == PACKET_SEGMENT;
		tracker_packet(tracker, &packet, now);
		data += 4 + len;
		size -= 4 + len;
	}
	tracker_finish(tracker);
	assert(told <= segments);
	return 0;
}

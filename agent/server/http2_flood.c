// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/http2_flood.h"

#include <nghttp2/nghttp2.h>

#include "base/clock.h"

#define FRAMES_BURST 1000
#define FRAMES_PER_S 100
#define FRAMES_EARNED_MAX 65536
#define FRAMES_PER_RESPONSE 8
/* A client may update both windows for each frame, or for each read of its own. */
#define FRAMES_PER_DATA 2
#define BYTES_PER_FRAME 256
#define CONTINUATIONS_MAX 8
#define RESETS_BURST 256
#define RESETS_PER_S 20

void http2_meter_init(struct http2_meter *meter)
{
	*meter = (struct http2_meter){
		.frames = { clock_ticks(), FRAMES_BURST },
		.resets = { clock_ticks(), RESETS_BURST },
		.skip = NGHTTP2_CLIENT_MAGIC_LEN,
	};
}

static void refill(struct allowance *allowance, uint32_t burst, uint32_t per_s)
{
	int64_t step_ms = 1000 / per_s;
	int64_t steps = (clock_ticks() - allowance->refilled_at) / step_ms;

	allowance->refilled_at += steps * step_ms;
	if (allowance->left < burst)
		allowance->left = MIN(allowance->left + steps, burst);
}

static bool spend(struct allowance *allowance)
{
	if (!allowance->left)
		return false;
	allowance->left--;
	return true;
}

static bool admit(struct http2_meter *meter, uint8_t type, uint32_t len)
{
	if (type != NGHTTP2_CONTINUATION)
		meter->continuations = 0;
	else if (++meter->continuations > CONTINUATIONS_MAX)
		return false;
	return (type == NGHTTP2_DATA && len) || spend(&meter->frames);
}

size_t http2_meter_input(struct http2_meter *meter, struct str input)
{
	size_t at = meter->skip;

	refill(&meter->frames, FRAMES_BURST, FRAMES_PER_S);
	while (at + HTTP2_FRAME_HEADER <= input.len) {
		const uint8_t *header = (const uint8_t *)input.p + at;
		uint32_t len = http2_frame_length(header);

		if (!admit(meter, header[3], len)) {
			meter->is_flooded = true;
			break;
		}
		at += HTTP2_FRAME_HEADER + len;
	}
	meter->skip = at - MIN(at, input.len);
	return at - meter->skip;
}

bool http2_meter_reset(struct http2_meter *meter)
{
	refill(&meter->resets, RESETS_BURST, RESETS_PER_S);
	return spend(&meter->resets);
}

static void earn(struct http2_meter *meter, size_t frames)
{
	meter->frames.left =
		MIN(meter->frames.left + frames, FRAMES_EARNED_MAX);
}

void http2_meter_response(struct http2_meter *meter)
{
	earn(meter, FRAMES_PER_RESPONSE);
}

/* A client that opens its window a few bytes at a time earns nothing by it. */
void http2_meter_data(struct http2_meter *meter, size_t len, bool fills_window)
{
	if (!fills_window || len >= BYTES_PER_FRAME)
		earn(meter, FRAMES_PER_DATA + len / BYTES_PER_FRAME);
}

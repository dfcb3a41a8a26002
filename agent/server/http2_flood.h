/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What an HTTP/2 client may send that costs us work and moves no data. Frames
 * are counted before nghttp2 sees them, since it skips some without a word.
 */
#ifndef TPOT_SERVER_HTTP2_FLOOD_H
#define TPOT_SERVER_HTTP2_FLOOD_H

#include "base/str.h"

#define HTTP2_FRAME_HEADER 9

/* Of what follows the frame's @header. */
static inline uint32_t http2_frame_length(const uint8_t *header)
{
	return header[0] << 16 | header[1] << 8 | header[2];
}

struct allowance {
	int64_t refilled_at;
	uint32_t left;
};

struct http2_meter {
	struct allowance frames;
	struct allowance resets;
	uint32_t skip; /* bytes before the next frame */
	unsigned int continuations; /* in a row */
	bool is_flooded;
};

void http2_meter_init(struct http2_meter *meter);

/*
 * Returns how much of @input has been counted, and may be read. That leaves out
 * an unfinished frame header, or all from the frame that sets @is_flooded.
 */
size_t http2_meter_input(struct http2_meter *meter, struct str input);

/* A stream was reset before its end. Returns false if that is one too many. */
bool http2_meter_reset(struct http2_meter *meter);

/* What is sent to a client gives it reason for more frames. */
void http2_meter_response(struct http2_meter *meter);
void http2_meter_data(struct http2_meter *meter, size_t len, bool fills_window);

#endif

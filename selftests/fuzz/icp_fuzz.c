// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as an ICP datagram. What is read must read the same once written. */

#include "peers/icp/icp.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct icp_message message, again;
	struct buf out = {};

	if (!icp_parse(&message, str_make(data, size)))
		return 0;
	icp_put(&out, &message);
	assert(buf_len(&out) <= size && icp_parse(&again, buf_str(&out)));
	assert(again.opcode == message.opcode &&
	       again.number == message.number);
	assert(str_equal(again.url, message.url));
	buf_free(&out);
	return 0;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/wire.h"
#include "peers/icp/icp.h"

#define VERSION 2

/* Options, their data and the sender; and in a query the client, all unused. */
static size_t unused_size(enum icp_opcode opcode)
{
	return opcode == ICP_QUERY ? 16 : 12;
}

void icp_put(struct buf *out, const struct icp_message *message)
{
	size_t unused = unused_size(message->opcode);

	wire_put(out, message->opcode, 1);
	wire_put(out, VERSION, 1);
	wire_put(out, 8 + unused + message->url.len + 1, 2);
	wire_put(out, message->number, 4);
	buf_extend(out, unused);
	buf_add(out, message->url);
	buf_add_char(out, '\0');
}

bool icp_parse(struct icp_message *message, struct str bytes)
{
	struct wire in = { bytes, bytes.len > ICP_MESSAGE_MAX };
	unsigned int opcode = wire_take(&in, 1);
	unsigned int version = wire_take(&in, 1);
	size_t len = wire_take(&in, 2);

	message->opcode = opcode;
	message->number = wire_take(&in, 4);
	wire_take_bytes(&in, unused_size(opcode));
	if (in.is_bad || len != bytes.len || !memchr(in.rest.p, 0, in.rest.len))
		return false;
	message->url = str_cut(&in.rest, '\0');
	/* Squid may say 3, which has the same layout. */
	return (version == VERSION || version == 3) &&
	       ((opcode >= ICP_QUERY && opcode <= ICP_ERR) ||
		opcode == ICP_MISS_NOFETCH || opcode == ICP_DENIED);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/wire.h"

#include <sodium.h>

#define VARIANT sodium_base64_VARIANT_ORIGINAL

void wire_put_addr(struct buf *out, const union addr *addr)
{
	wire_put(out, addr->sa.sa_family ? addr_bytes(addr).len : 0, 1);
	if (!addr->sa.sa_family)
		return;
	buf_add(out, addr_bytes(addr));
	wire_put(out, addr_port(addr), 2);
}

union addr wire_take_addr(struct wire *in)
{
	struct str bytes = wire_take_bytes(in, wire_take(in, 1));
	union addr read = {}, addr = {};

	in->is_bad |= bytes.len && bytes.len != 4 && bytes.len != 16;
	if (in->is_bad || !bytes.len)
		return addr;
	read.sa.sa_family = bytes.len == 4 ? AF_INET : AF_INET6;
	memcpy((void *)addr_bytes(&read).p, bytes.p, bytes.len);
	addr_set_port(&read, wire_take(in, 2));
	addr_set(&addr, &read.sa);
	return addr;
}

void wire_put_base64(struct buf *out, struct str bytes)
{
	size_t size = sodium_base64_encoded_len(bytes.len, VARIANT);

	sodium_bin2base64(buf_reserve(out, size), size, (const void *)bytes.p,
			  bytes.len, VARIANT);
	out->end += size - 1;
}

bool wire_put_decoded(struct buf *out, struct str text)
{
	size_t len;

	if (sodium_base642bin((void *)buf_reserve(out, text.len), text.len,
			      text.p, text.len, NULL, &len, NULL, VARIANT))
		return false;
	out->end += len;
	return true;
}

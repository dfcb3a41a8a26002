// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/conn_info.h"

#include "base/alloc.h"

struct https_info *https_info_new(struct str name, uint16_t port,
				  struct str via)
{
	struct https_info *https =
		must_zalloc(sizeof(*https) + name.len + via.len);

	https->port = port;
	https->name = str_make(memcpy(https->text, name.p, name.len), name.len);
	https->via = str_make(memcpy(https->text + name.len, via.p, via.len),
			      via.len);
	return https;
}

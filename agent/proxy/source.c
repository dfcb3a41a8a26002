// SPDX-License-Identifier: GPL-2.0
#include "proxy/source.h"

/* Any agent on the way to the origin takes this connection by itself. */
static bool locate_origin(const struct request *request, struct destination *to)
{
	*to = request->origin;
	return true;
}

static const struct source sources[] = {
	{ locate_origin },
};

bool source_next(const struct request *request, unsigned int *cursor,
		 struct destination *to)
{
	while (*cursor < ARRAY_SIZE(sources))
		if (sources[(*cursor)++].locate(request, to))
			return true;
	return false;
}

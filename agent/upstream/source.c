// SPDX-License-Identifier: GPL-2.0
#include "upstream/source.h"

const struct source *sources[SOURCES_MAX + 1];

void source_add(const struct source *source)
{
	size_t count = 0;

	while (sources[count])
		count++;
	assert(count < SOURCES_MAX);
	sources[count] = source;
}

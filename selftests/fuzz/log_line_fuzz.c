// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as a line of an access log. Its time must fit in an event. */

#include <assert.h>

#include "sim/line.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct line line;

	if (line_parse(&line, str_make(data, size)))
		assert(line.us < 1ULL << 54);
	return 0;
}

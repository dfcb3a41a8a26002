// SPDX-License-Identifier: GPL-2.0-or-later
/* Any bytes as a line of an access log. Its time must fit in an event. */

#include <assert.h>

#include "sim/w3c.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct str text = str_make(data, size);
	struct w3c_fields fields = {};
	struct line line;

	if (str_take(&text, STR("#Fields:")) &&
	    w3c_read_fields(&fields, str_cut(&text, '\n')))
		return 0;
	if (line_parse(&line, text, &fields))
		assert(line.us < 1ULL << 54);
	return 0;
}

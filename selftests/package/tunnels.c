// SPDX-License-Identifier: GPL-2.0-or-later
#include <stdio.h>
#include <tpot.h>

static int show(const struct tpot_flow *flow, void *text)
{
	return puts(tpot_endpoint_format(&flow->origin, text)) < 0 ? -EIO : 0;
}

int main(void)
{
	struct tpot *tpot = tpot_open();
	char text[TPOT_STRLEN];

	return !tpot || tpot_flows_dump(tpot, show, text);
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* Which server is asked for which blocks, in virtual time. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <cmocka.h>

#include "sim/studies/receive.h"

#define BLOCK (256 * KIB)
#define BLOCKS 153
#define WINDOW 64
#define SERVERS 3
#define STEP 0.001

static const double rates[SERVERS] = { 1e6, 2e6, 4e6 };

/*
 * Server @bad has a twentieth of its rate until @bad_until. Returns the share
 * that was had of all that the servers could have sent.
 */
static double share_with(int bad, double bad_until)
{
	double now = 0, could = 0;
	struct plan plan;
	struct run run;

	plan_init(&plan, BLOCK, BLOCKS, WINDOW, 0);
	for (int steps = 0; plan.head < BLOCKS; steps++) {
		now = steps * STEP;
		for (int i = 0; i < SERVERS; i++) {
			bool is_bad = i == bad && now < bad_until;
			double bytes = rates[i] * STEP / (is_bad ? 20 : 1);

			plan.servers[i].is_active = true;
			if (plan_is_outrun(&plan, i))
				plan_release(&plan, i);
			while (plan_choose(&plan, i, now, &run))
				plan_claim(&plan, i, run, now);
			plan_receive(&plan, i, (size_t)bytes, now);
			could += bytes;
		}
		while (plan.head < BLOCKS && plan_slot(&plan, plan.head)->data)
			plan_advance(&plan);
	}
	plan_free(&plan);
	return (double)BLOCK * BLOCKS / could;
}

static void steady_servers_finish_together(UNUSED void **state)
{
	assert_in_range(100 * share_with(0, 0), 98, 100);
}

static void a_server_that_starts_badly_is_tried_again(UNUSED void **state)
{
	for (int server = 0; server < SERVERS; server++)
		for (int tenths = 1; tenths <= 30; tenths++)
			assert_in_range(100 * share_with(server, tenths / 10.0),
					92, 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(steady_servers_finish_together),
		cmocka_unit_test(a_server_that_starts_badly_is_tried_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

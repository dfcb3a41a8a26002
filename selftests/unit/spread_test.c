// SPDX-License-Identifier: GPL-2.0-or-later
/* The parts of agent/spread/ that the schedules have too few objects to reach. */

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <cmocka.h>

#include "request/published.h"
#include "spread/minifloat.h"
#include "spread/report.h"
#include "spread/state.h"

static uint64_t roll(uint64_t *dice, uint64_t sides)
{
	*dice = *dice * 6364136223846793005 + 1442695040888963407;
	return (*dice >> 24) % sides;
}

static struct cost_model papers_model(bool is_regular)
{
	return (struct cost_model){ 10240, 300, 60, 10240, 0, is_regular };
}

static float threshold(bool is_regular, enum mechanism mechanism)
{
	struct cost_model model = papers_model(is_regular);
	double low = 0, high = 1000;

	while (high - low > 1e-6) {
		double x = (low + high) / 2;

		*(cost_cheapest(&model, x) < mechanism ? &low : &high) = x;
	}
	return (float)low;
}

static void thresholds_are_the_exact_ones(UNUSED void **state)
{
	assert_float_equal(threshold(true, MECHANISM_INVALIDATE), 0.707, 0.001);
	assert_float_equal(threshold(true, MECHANISM_REPLICATE), 3.38, 0.01);
	assert_float_equal(threshold(false, MECHANISM_INVALIDATE), 0.558,
			   0.001);
	assert_float_equal(threshold(false, MECHANISM_REPLICATE), 28.3, 0.1);
}

static void noise_at_a_threshold_does_not_flap(UNUSED void **state)
{
	struct cost_model model = papers_model(false);
	uint64_t dice = 1;

	for (enum mechanism start = 0; start < MECHANISM_REPLICATE; start++) {
		for (int i = 0; i < 1000; i++) {
			double x = 0.558 *
				   (0.75 + (double)roll(&dice, 600) / 1000);

			assert_int_equal(cost_choose(&model, start, x, 64),
					 start);
		}
	}
	assert_int_equal(cost_choose(&model, 0, 1, 64), MECHANISM_INVALIDATE);
	assert_int_equal(cost_choose(&model, 0, 1, 1), MECHANISM_VALIDATE);
	assert_int_equal(cost_choose(&model, 2, 0.3, 64), MECHANISM_VALIDATE);
}

static void minifloats_keep_three_digits(UNUSED void **state)
{
	for (int i = -1500; i < 2700; i++) {
		double value = exp(i / 100.0);

		assert_true(
			fabs(minifloat_value(minifloat_pack(value)) / value -
			     1) < 0.001);
		assert_false(minifloat_pack(value) & MINIFLOAT_FLAG);
	}
	assert_int_equal(minifloat_pack(0), 0);
	assert_int_equal(minifloat_pack(1), 24 << 10);
	assert_int_equal(minifloat_pack(1e300), 0xfffe);
}

static void table_and_subscriptions_are_sets(UNUSED void **state)
{
	enum {
		IDS = 20000
	};
	static bool is_in[IDS];
	struct subscriptions subs = { .salt = 0xd6e8feb86659fd93 };
	struct table table;
	uint64_t dice = 1;

	table_init(&table, 42);
	for (int i = 0; i < 20 * IDS; i++) {
		uint32_t id = roll(&dice, IDS), index;
		struct spread_entry *entry = table_find(&table, id, &index);
		bool is_growing = i / (5 * IDS) % 2 == 0;

		assert_int_equal(!!entry, is_in[id]);
		if (entry && !is_growing) {
			subs_remove(&subs, subs_find(&subs, index));
			table_remove(&table, entry);
		} else if (!entry && is_growing) {
			table_add(&table, id, &index);
			assert_null(subs_find(&subs, index));
			subs_add(&subs, index);
		}
		is_in[id] = is_growing;
		assert_int_equal(table.count, subs.count);
	}
	assert_in_range(table.end, 1, IDS);
	subs_free(&subs);
	table_free(&table);
}

/* Times the table's multiplier, it is @number. */
static uint64_t clashing_id(uint64_t number)
{
	return number * 0xf1de83e19937733d;
}

static void long_chain_hides_nothing(UNUSED void **state)
{
	struct spread_entry *entry;
	struct table table;
	uint32_t index;

	table_init(&table, 0);
	for (uint64_t id = 1; id <= 300; id++)
		table_add(&table, clashing_id(id), &index);
	for (uint64_t id = 1; id <= 300; id++) {
		assert_non_null(table_find(&table, clashing_id(id), NULL));
		assert_true(!table_peek(&table, clashing_id(id), &entry) ||
			    entry);
	}
	assert_false(table_peek(&table, clashing_id(301), &entry));
	table_free(&table);
}

static void volumes_never_forget_a_change(UNUSED void **state)
{
	enum {
		COUNT = 40000
	};
	struct volumes volumes = { .salt = 0x9e3779b97f4a7c15 };
	char text[32];

	for (unsigned int seq = 1; seq <= COUNT; seq++) {
		struct str name = str_make(text, sprintf(text, "/%u/", seq));

		volumes_raise(&volumes,
			      seq % 2 ? volume_of_tag(name) :
					volume_of_prefix(name),
			      seq);
	}
	for (unsigned int seq = 1; seq <= COUNT; seq++) {
		struct str name =
			str_make(text, sprintf(text, "/%u/", seq) + 1);
		uint64_t floor =
			seq % 2 ? volumes_floor(&volumes, STR("/"), name) :
				  volumes_floor(&volumes, name, STR(""));

		assert_in_range(floor, seq, seq > COUNT - 4096 ? seq : COUNT);
	}
	volumes_free(&volumes);
}

static void spellings_of_a_file_have_one_name(UNUSED void **state)
{
	static const char *const rows[][2] = {
		{ "/a//b", "/a/b" },
		{ "/a/./b/", "/a/b/" },
		{ "/a/b/..", "/a/" },
		{ "/../../a", "/a" },
		{ "//", "/" },
		{ "/.hidden/..x", "/.hidden/..x" },
		{ "/./a?b//..", "/a" },
		{ "/a?/./", "/a" },
		{ "/APP.Js", "/app.js" },
		{ "/a;v=1/b;jsessionid=2?c", "/a/b" },
		{ "/a/..;x/b/;y", "/b/" },
		{ "?a", "/" },
		{ "a", "/a" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++)
		assert_true(str_equal(
			subject_of(str_from(rows[i][0]), STR("")).path,
			str_from(rows[i][1])));
}

static struct spread_setup setup = { .ops = &(struct spread_ops){},
				     .salt = 0xd6e8feb86659fd93,
				     .limit = 4000 };

static struct spread_node *new_root(void)
{
	struct spread_node *root =
		spread_new(&setup, NULL, 0x123456789abcdef, 0);

	spread_make_root(root, SECOND, 0);
	return root;
}

static void sites_share_the_room_for_history(UNUSED void **state)
{
	struct spread_node *roots[] = { new_root(), new_root(), new_root() };

	for (uint64_t id = 0; id < 3 * setup.limit; id++)
		spread_publish(roots[id % 3], id, NULL, 1);
	assert_int_equal(setup.used, setup.limit);
	for (size_t i = 0; i < ARRAY_SIZE(roots); i++)
		spread_tick(roots[i], SECOND);
	assert_true(setup.used < setup.limit * 7 / 8);
	for (size_t i = 0; i < ARRAY_SIZE(roots); i++)
		spread_free(roots[i]);
}

static struct stamp history_after(bool is_regular)
{
	struct spread_node *root = new_root();
	struct stamp stamp = {};
	uint64_t dice = 1;
	int64_t now = 86400 * SECOND;

	for (int i = 0; i < 60; i++) {
		double chance = (1 + (double)roll(&dice, 999)) / 1000;

		now += (int64_t)(5e9 * (is_regular ? 1 : -log(chance)));
		spread_publish(root, 1, NULL, now);
	}
	spread_add_history(root, &(struct subject){ .id = 1 }, &stamp,
			   now + SECOND);
	spread_free(root);
	return stamp;
}

static void publisher_learns_a_new_pace(UNUSED void **state)
{
	for (int is_regular = 0; is_regular < 2; is_regular++) {
		struct stamp stamp = history_after(is_regular);

		assert_in_range(stamp.period, 3500, 6500);
		assert_int_equal(stamp.is_regular, is_regular);
		assert_int_equal(stamp.quiet, 1000);
	}
}

static void send_nowhere(UNUSED void *conn, UNUSED struct str bytes)
{
}

static void dial_nobody(UNUSED void *host)
{
}

static void note_settled(void *is_settled)
{
	*(bool *)is_settled = true;
}

static struct spread_setup linked_setup(void)
{
	static const struct spread_ops ops = { .send = send_nowhere,
					       .dial = dial_nobody,
					       .settled = note_settled };

	return (struct spread_setup){ .ops = &ops,
				      .salt = setup.salt,
				      .limit = setup.limit,
				      .reopen = SECOND };
}

static void feed(struct spread_channel *channel, struct frame frame)
{
	struct buf bytes = {};

	frame_put(&bytes, &frame);
	assert_int_equal(spread_receive(channel, buf_str(&bytes), 1),
			 buf_len(&bytes));
	buf_free(&bytes);
}

/* It has a lease, and is subscribed to the id 1. */
static struct spread_channel *child_of_new_root(struct spread_setup *shared)
{
	struct spread_node *root = spread_new(shared, NULL, 1, 0);
	struct spread_channel *child;

	spread_make_root(root, SECOND, 0);
	child = spread_add_child(root, root, 1);
	feed(child, (struct frame){ .type = FRAME_SUBSCRIBE, .id = 1 });
	feed(child, (struct frame){ .type = FRAME_ASK });
	return child;
}

static void acknowledgement_ends_a_wait_at_once(UNUSED void **state)
{
	struct spread_setup shared = linked_setup();
	struct spread_channel *child = child_of_new_root(&shared);
	bool is_settled = false;

	spread_publish(child->node, 1, &is_settled, 1);
	assert_false(is_settled);
	feed(child, (struct frame){ .type = FRAME_ACK });
	assert_true(is_settled);
	spread_free(child->node);
}

static void only_waits_pile_up_for_a_lost_child(UNUSED void **state)
{
	struct spread_setup shared = linked_setup();
	struct spread_channel *child = child_of_new_root(&shared);
	struct spread_node *root = child->node;
	bool is_settled = false;

	spread_closed(child, 1);
	for (int i = 0; i < 100; i++)
		spread_publish(root, 1, NULL, 1);
	spread_publish(root, 1, &is_settled, 1);
	assert_int_equal(shared.acks, 1);
	assert_false(is_settled);
	spread_tick(root, SECOND + 1);
	assert_true(is_settled);
	spread_free(root);
}

static void tables_filled_in_turn_do_not_add_up(UNUSED void **state)
{
	struct spread_setup shared = linked_setup();
	struct spread_node *nodes[20];
	size_t slots = 0;

	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
		nodes[i] = spread_new(&shared, NULL, 1, 0);
		for (uint64_t id = 0; id < shared.limit; id++)
			spread_observe(nodes[i],
				       &(struct spread_sample){ .id = id }, 1);
		assert_true(nodes[i]->table.count >=
			    (i < 2 ? shared.limit : SLAB_ENTRIES));
		for (uint64_t id = 0; id < shared.limit; id++)
			spread_evicted(nodes[i], id, 1);
		slots += nodes[i]->table.end;
	}
	assert_true(slots <=
		    2 * shared.limit + ARRAY_SIZE(nodes) * SLAB_ENTRIES);
	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
		spread_free(nodes[i]);
	assert_int_equal(shared.slots, 0);
}

static void many_sites_share_the_room_for_children(UNUSED void **state)
{
	struct spread_setup shared = linked_setup();
	struct spread_node *nodes[6];

	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
		nodes[i] = spread_new(&shared, NULL, 1, 0);
		while (spread_add_child(nodes[i], nodes, 1))
			;
		assert_int_equal(nodes[i]->child_count, i < 4 ? 10000 : 16);
	}
	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
		spread_free(nodes[i]);
}

static void tag_with_no_room_invalidates_everything(UNUSED void **state)
{
	struct spread_setup shared = linked_setup();
	struct spread_node *nodes[260];

	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++) {
		struct spread_node *node = spread_new(&shared, NULL, 1, 0);
		struct spread_channel *up = spread_add_parent(node, node, 1);

		nodes[i] = node;
		feed(up,
		     (struct frame){ FRAME_WELCOME, .epoch = 1, .ms = 999 });
		feed(up, (struct frame){ FRAME_TAG, .seq = 7,
					 .id = volume_of_tag(STR("t")).id });
		assert_int_equal(
			volumes_floor(&node->volumes, STR("/"), STR("t\0")), 7);
		assert_int_equal(volumes_floor(&node->volumes, STR("/"),
					       STR("")),
				 i < 256 ? 0 : 7);
	}
	for (size_t i = 0; i < ARRAY_SIZE(nodes); i++)
		spread_free(nodes[i]);
	assert_int_equal(shared.volume_tables, 0);
}

static _Atomic uint64_t first_change;
static atomic_bool is_over;

static void *read_on(void *root)
{
	uintptr_t mistakes = 0;

	while (!is_over) {
		struct stamp stamp = spread_stamp(root);

		stamp.seq = first_change - 1;
		mistakes += spread_cover(root, &(struct subject){ .id = 0 },
					 &stamp, true, 1)
				    .is_covered;
	}
	return mistakes ? root : NULL;
}

static void
change_is_seen_while_the_table_grows_and_forgets(UNUSED void **state)
{
	struct spread_node *root = new_root();
	pthread_t reader;
	void *failure;

	first_change = spread_publish(root, 0, NULL, 1);
	pthread_create(&reader, NULL, read_on, root);
	for (uint64_t id = 1; id < 300000; id++) {
		spread_publish(root, id, NULL, 1);
		if (id % 5000 == 0)
			first_change = spread_publish(root, 0, NULL, 1);
	}
	is_over = true;
	pthread_join(reader, &failure);
	assert_null(failure);
	assert_in_range(spread_report(root).objects, 1, setup.limit / 2 + 1);
	spread_free(root);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(thresholds_are_the_exact_ones),
		cmocka_unit_test(noise_at_a_threshold_does_not_flap),
		cmocka_unit_test(minifloats_keep_three_digits),
		cmocka_unit_test(table_and_subscriptions_are_sets),
		cmocka_unit_test(long_chain_hides_nothing),
		cmocka_unit_test(sites_share_the_room_for_history),
		cmocka_unit_test(volumes_never_forget_a_change),
		cmocka_unit_test(spellings_of_a_file_have_one_name),
		cmocka_unit_test(publisher_learns_a_new_pace),
		cmocka_unit_test(acknowledgement_ends_a_wait_at_once),
		cmocka_unit_test(only_waits_pile_up_for_a_lost_child),
		cmocka_unit_test(tables_filled_in_turn_do_not_add_up),
		cmocka_unit_test(many_sites_share_the_room_for_children),
		cmocka_unit_test(tag_with_no_room_invalidates_everything),
		cmocka_unit_test(
			change_is_seen_while_the_table_grows_and_forgets),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

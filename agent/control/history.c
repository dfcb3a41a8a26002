// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/clock.h"
#include "base/ledger.h"
#include "base/stats.h"
#include "control/describe.h"
#include "io/loop.h"

#define SAMPLES_MAX 180
#define FIRST_GAP_MS 1000
#define LAST_GAP_MS 512000

struct sample {
	int64_t time;
	uint64_t requests;
	uint64_t hits;
	struct balance bytes;
};

static struct sample samples[SAMPLES_MAX];
static size_t count;
static int64_t gap_ms;
static ev_timer timer;

static struct sample sample_now(void)
{
	return (struct sample){ .time = clock_now(),
				.requests = stat_total(STAT_requests),
				.hits = stat_total(STAT_hits),
				.bytes = ledger_total() };
}

static void make_room(void)
{
	if (gap_ms == LAST_GAP_MS) {
		memmove(samples, samples + 1, --count * sizeof(*samples));
		return;
	}
	count /= 2;
	for (size_t i = 0; i < count; i++)
		samples[i] = samples[2 * i];
	gap_ms *= 2;
	timer_start(&timer, gap_ms);
}

static void on_timer(UNUSED struct ev_loop *ev, UNUSED ev_timer *watcher,
		     UNUSED int events)
{
	if (count == SAMPLES_MAX)
		make_room();
	samples[count++] = sample_now();
}

void history_start(void)
{
	samples[0] = sample_now();
	count = 1;
	gap_ms = FIRST_GAP_MS;
	timer_init(&timer, on_timer);
	timer_start(&timer, gap_ms);
}

void history_stop(void)
{
	timer_stop(&timer);
}

static json_t *describe(struct sample sample)
{
	json_t *into = json_object();

	json_set_number(into, "ms", (sample.time - clock_lead()) / NS_PER_MS);
	json_set_number(into, "requests", sample.requests);
	json_set_number(into, "hits", sample.hits);
	json_set_number(into, "body_bytes", sample.bytes.served);
	json_set_number(into, "saved_bytes", sample.bytes.saved);
	return into;
}

json_t *history_describe(void)
{
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(list, describe(samples[i]));
	json_array_append_new(list, describe(sample_now()));
	return list;
}

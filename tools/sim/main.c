// SPDX-License-Identifier: GPL-2.0-or-later
/* tpot-sim: makes the load, and replays it under each policy, a core each. */
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

#include "progress.h"
#include "report.h"
#include "study.h"

/* Each agent has a pointer for each object. */
#define CELLS_MAX 2e9
#define POLL_US 20000

struct work {
	struct outcome *outcome;
	atomic_uint next_policy;
	atomic_uint finished;
	atomic_size_t progress;
};

static void *replay_some(void *arg)
{
	struct work *work = arg;
	struct outcome *outcome = work->outcome;
	unsigned int policy;

	while ((policy = work->next_policy++) < POLICY_COUNT) {
		double began = progress_clock();

		if (outcome_has(outcome, policy))
			outcome->results[policy] =
				replay(outcome->load, outcome->options, policy,
				       &work->progress);
		outcome->replay_seconds[policy] = progress_clock() - began;
		work->finished++;
	}
	return NULL;
}

static void replay_all(struct outcome *outcome)
{
	int policies = __builtin_popcount(outcome->options->policies);
	double total = (double)outcome->load->requests.count * policies;
	struct work work = { .outcome = outcome };
	pthread_t threads[POLICY_COUNT];
	int count = 0, cores = 1;
	cpu_set_t allowed;

	if (!sched_getaffinity(0, sizeof(allowed), &allowed))
		cores = CPU_COUNT(&allowed);
	while (count < cores && count < policies &&
	       !pthread_create(&threads[count], NULL, replay_some, &work))
		count++;
	if (!count)
		replay_some(&work);
	while (work.finished < POLICY_COUNT) {
		usleep(POLL_US);
		progress_show("replayed %.0f%%",
			      100 * (double)work.progress / total);
	}
	while (count)
		pthread_join(threads[--count], NULL);
	progress_clear();
}

static bool make_load(struct load *load, struct outcome *outcome)
{
	const struct options *options = outcome->options;

	if (!(options->log_count ? logs_read(load, &outcome->tally, options) :
				   load_synthesize(load, options)))
		return false;
	if (!load->requests.count ||
	    options->warmup * US_PER_S >
		    (double)load->requests.items[load->requests.count - 1].us)
		return text_fail(false, "no request comes after the warm-up");
	if ((double)load->object_count * options_edges(options) > CELLS_MAX)
		return text_fail(false, "objects times edges may be at most %g",
				 CELLS_MAX);
	return (!options->periods.count || load_add_updates(load, options)) &&
	       (!options->events || load_write(load, options->events));
}

static bool simulate(const struct options *options)
{
	struct load load = {};
	struct outcome outcome = { options, .load = &load };
	bool is_done = make_load(&load, &outcome);

	if (is_done) {
		replay_all(&outcome);
		if (options->json)
			report_as_json(&outcome);
		else
			report_as_table(&outcome);
		is_done = !options->svg ||
			  report_as_svg(&outcome, options->svg);
	}
	load_free(&load);
	return is_done;
}

int main(int argc, char **argv)
{
	struct options options;
	int status = options_parse(&options, argc, argv);

	if (status < 0) {
		bool is_done = options.study ?
				       study_run(options.study, &options) :
				       simulate(&options);

		status = is_done ? EXIT_SUCCESS : EXIT_FAILURE;
	}
	return text_finish(status);
}

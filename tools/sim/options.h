/* SPDX-License-Identifier: GPL-2.0-or-later */
/* tpot-sim's command line. Times are in seconds, and sizes in bytes. */
#ifndef TPOT_SIM_OPTIONS_H
#define TPOT_SIM_OPTIONS_H

#include <stdbool.h>
#include <stdint.h>

#define TIERS_MAX 4
#define AGENTS_MAX 1000

/* One value for each tier, from the top down. */
struct per_tier {
	double values[TIERS_MAX];
	unsigned int count;
};

struct options {
	struct per_tier tree;
	struct per_tier rtt;
	double memory;
	double ttl;
	double lease;
	double request_head;
	double response_head;
	double delta;
	double warmup; /* negative until it is given */
	bool is_for_latency;

	double objects;
	double size;
	double zipf;
	double rate;
	double duration;
	struct per_tier periods; /* the shortest and the longest; or none */
	bool is_periodic;
	double seed;

	const struct study *study; /* to run in place of a replay */
	bool json;
	const char *svg;
	const char *events;
	unsigned int policies; /* a bit for each */
	char **logs;
	int log_count;
};

/* Returns -1 to go on, or else the exit status. */
int options_parse(struct options *options, int argc, char **argv);

static inline unsigned int options_edges(const struct options *options)
{
	return (unsigned int)options->tree.values[options->tree.count - 1];
}

#endif

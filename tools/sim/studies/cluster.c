// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Losing one of five members, after chapter 4 of Kawai's thesis. The agent's own
 * code ranks the members and evicts. Objects are of one size, and never change.
 */
#include "peers/cluster/rank.h"
#include "sim/dice.h"
#include "store/fifo.h"
#include "studies.h"

#define MEMBERS 5
#define OBJECTS 100000
#define ZIPF 0.8
#define WARM_UP 1000000
#define MEASURED 50000
#define VICTIM 0

struct copy {
	struct fifo_node node;
	bool is_held;
	uint32_t generation; /* in which its second copy was last ordered */
};

struct member {
	struct fifo fifo;
	struct copy *copies;
	uint64_t fetched;
};

struct cluster {
	struct member members[MEMBERS];
	uint64_t capacity; /* of each */
	bool duplicates;
	bool has_lost;
};

static bool is_never_busy(UNUSED struct fifo_node *node)
{
	return false;
}

/* The highest-scoring member that is up, other than @but. */
static int best_for(const struct cluster *cluster, uint32_t object, int but)
{
	uint32_t key = rank_hash(str_make(&object, sizeof(object)));
	double top = 0;
	int best = 0;

	for (int i = cluster->has_lost ? VICTIM + 1 : 0; i < MEMBERS; i++) {
		double score =
			rank_score(key, rank_hash(str_make(&i, sizeof(i))), 1);

		if (i != but && score > top) {
			top = score;
			best = i;
		}
	}
	return best;
}

/* Returns whether it was there. */
static bool fetch(struct cluster *cluster, int index, uint32_t object)
{
	struct member *member = &cluster->members[index];
	struct copy *copy = &member->copies[object];

	if (copy->is_held) {
		fifo_use(&copy->node);
		return true;
	}
	while (member->fifo.cost >= cluster->capacity)
		((struct copy *)fifo_evict(&member->fifo, is_never_busy))
			->is_held = false;
	*copy = (struct copy){ { .hash = (object + 1) * 0x9e3779b97f4a7c15,
				 .cost = 1 },
			       .is_held = true };
	fifo_add(&member->fifo, &copy->node);
	member->fetched++;
	return false;
}

static bool serve(struct cluster *cluster, uint32_t object)
{
	int primary = best_for(cluster, object, -1), secondary;
	struct member *member = &cluster->members[primary];
	struct copy *copy = &member->copies[object];
	uint32_t generation =
		1 + cluster->has_lost + 2 * member->fetched / cluster->capacity;

	if (!fetch(cluster, primary, object))
		return false;
	if (!cluster->duplicates || copy->generation == generation)
		return true;
	copy->generation = generation;
	secondary = best_for(cluster, object, primary);
	if (!fetch(cluster, secondary, object))
		fifo_use(&cluster->members[secondary].copies[object].node);
	return true;
}

/* Sets the hit rates before and after, and that of the lost member's objects. */
static void simulate(struct cluster *cluster, const double *sums, uint64_t dice,
		     double *rates)
{
	double orphans = 0;

	for (int i = 0; i < WARM_UP + 2 * MEASURED; i++) {
		uint32_t object = dice_pick(&dice, sums, OBJECTS);
		bool is_orphan, is_hit;

		cluster->has_lost = false;
		is_orphan = best_for(cluster, object, -1) == VICTIM;
		cluster->has_lost = i >= WARM_UP + MEASURED;
		is_hit = serve(cluster, object);
		if (i >= WARM_UP)
			rates[cluster->has_lost] += 100.0 * is_hit / MEASURED;
		orphans += cluster->has_lost && is_orphan;
		rates[3] += cluster->has_lost && is_orphan && is_hit;
	}
	rates[2] = rates[0] - rates[1];
	rates[3] *= 100 / orphans;
}

static bool run(struct findings *findings, const struct options *options)
{
	static const struct column columns[] = {
		{ "before", "hit rate, %", 1 },
		{ "after", "after the loss, %", 1 },
		{ "cost", "points lost", 1 },
		{ "orphans", "of the lost one's objects, %", 1 },
	};
	double *sums = zipf_sums(OBJECTS, ZIPF);

	findings_table(findings, "loss", "Losing one of five members", columns,
		       ARRAY_SIZE(columns));
	for (int i = 0; i < 4; i++) {
		struct cluster cluster = { .capacity = i / 2 ? 4000 : 40000,
					   .duplicates = i % 2 };
		double rates[ARRAY_SIZE(columns)] = {};
		struct member *member;

		for (member = cluster.members;
		     member < cluster.members + MEMBERS; member++) {
			fifo_init(&member->fifo);
			fifo_set_ghosts(&member->fifo, cluster.capacity);
			member->copies =
				must(calloc(OBJECTS, sizeof(struct copy)));
		}
		simulate(&cluster, sums, dice_seed((uint64_t)options->seed),
			 rates);
		findings_row(findings, rates, "%s, %s",
			     i % 2 ? "duplicated" : "plain",
			     i / 2 ? "small" : "roomy");
		while (member-- > cluster.members) {
			fifo_destroy(&member->fifo);
			free(member->copies);
		}
	}
	free(sums);
	return true;
}

const struct study study_cluster = {
	"cluster", "losing a member, with and without second copies", run
};

// SPDX-License-Identifier: GPL-2.0-or-later
#include "spread/cost.h"

#include <math.h>

/* However many samples there are, the estimate must cross by this factor. */
#define HYSTERESIS 1.25

const char *mechanism_name(enum mechanism mechanism)
{
	static const char *const names[] = { "validate", "invalidate",
					     "replicate", "auto" };

	return names[mechanism];
}

double cost_of(const struct cost_model *model, enum mechanism mechanism,
	       double x)
{
	/* The chance that a version is asked for at all. */
	double p = model->is_regular ? -expm1(-x) : x / (x + 1);

	if (mechanism == MECHANISM_VALIDATE)
		return p * model->object + x * model->exchange;
	if (mechanism == MECHANISM_INVALIDATE)
		return p * (model->object + model->exchange) +
		       model->invalidation;
	return model->replica;
}

enum mechanism cost_cheapest(const struct cost_model *model, double x)
{
	double validate = cost_of(model, MECHANISM_VALIDATE, x);
	double invalidate = cost_of(model, MECHANISM_INVALIDATE, x);

	if (model->replica < fmin(validate, invalidate) ||
	    (model->is_for_latency && invalidate < validate))
		return MECHANISM_REPLICATE;
	return invalidate < validate ? MECHANISM_INVALIDATE :
				       MECHANISM_VALIDATE;
}

enum mechanism cost_choose(const struct cost_model *model,
			   enum mechanism current, double x, double samples)
{
	double error = HYSTERESIS * (1 + 1 / sqrt(fmax(samples, 1)));
	enum mechanism least = cost_cheapest(model, x / error);
	enum mechanism most = cost_cheapest(model, x * error);

	if (current < least)
		return least;
	return current > most ? most : current;
}

bool cost_favours_multicast(unsigned int subscribers, unsigned int listeners)
{
	return pow(fmax(listeners, subscribers), 0.8) < subscribers;
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* A trip's events as its user gets them: a body ends only once it is verified. */
#include "io/spool.h"
#include "request/failure.h"
#include "request/verifier.h"
#include "upstream/trip.h"
#include "upstream/upstream.h"
#include "upstream/verify.h"

static enum upstream_event fail_digest(struct upstream *up)
{
	verify_note_mismatch(up->request);
	verifier_free(up->verification.verifier);
	up->verification.verifier = NULL;
	trip_disconnect(up);
	up->phase = PHASE_FAILED;
	up->failure = failure_of(FAIL_DIGEST);
	return UPSTREAM_FAILED;
}

static enum upstream_event await_verifier(struct upstream *up)
{
	upstream_pause(up, false);
	return UPSTREAM_WAIT;
}

static enum upstream_event next_verified(struct upstream *up, struct str *data)
{
	struct verification *v = &up->verification;

	while (!v->has_ended) {
		enum upstream_event event;

		if (verifier_is_full(v->verifier))
			return await_verifier(up);
		event = resume_next(up, data);
		if (event == UPSTREAM_END)
			verify_take_end(v, *data);
		else if (event == UPSTREAM_DATA)
			*data = verify_take(v, *data);
		if (event != UPSTREAM_END &&
		    (event != UPSTREAM_DATA || data->len))
			return event;
	}
	*data = STR("");
	switch (verifier_finish(v->verifier)) {
	case HASH_PENDING:
		return await_verifier(up);
	case HASH_DIFFERS:
		return fail_digest(up);
	default:
		*data = verify_release(v);
		return data->len ? UPSTREAM_DATA : UPSTREAM_END;
	}
}

enum upstream_event upstream_next(struct upstream *up, struct str *data)
{
	struct verification *v = &up->verification;
	enum upstream_event event;

	if (up->spool.charged || up->spool.is_last) {
		*data = spool_take(&up->spool);
		if (data->len || up->spool.is_last)
			return data->len ? UPSTREAM_DATA : UPSTREAM_END;
	}
	if (!up->request->named_hash.kind || up->reader.method != METHOD_GET)
		return resume_next(up, data);
	*data = STR("");
	if (up->failure.kind == FAIL_DIGEST)
		return UPSTREAM_FAILED;
	if (v->verifier)
		return next_verified(up, data);
	if (v->has_trailers) {
		*data = buf_str(&v->trailers);
		return UPSTREAM_END;
	}
	event = resume_next(up, data);
	if (event == UPSTREAM_HEAD &&
	    !verify_begin(v, up->request, &up->head, up->task))
		return fail_digest(up);
	return event;
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/backends.h"

#include "base/clock.h"
#include "base/log.h"
#include "io/addr.h"
#include "tls/roots.h"

/* How long one that is down is left alone, by what it costs to try it. */
#define SKIP_MS 2000
#define SKIP_SLOW_MS 10000
/* How much longer it is, if the trial could cost a request its answer. */
#define SKIP_UNSAFE_MS 30000
#define LOG_EVERY_MS 10000

static struct str keep_name(struct buf *names, const char *name)
{
	size_t start = buf_len(names);

	buf_add(names, str_from(name));
	return str_skip(buf_str(names), start);
}

/* A server that has a certificate for a name expects to be called by it. */
struct str backend_aim(struct destination *to, struct buf *names,
		       const struct config_site *site,
		       const struct config_endpoint *backend, bool is_https)
{
	struct roots_source roots = { site->backend_ca, !site->backend_ca };
	size_t start = buf_len(names);
	struct str host = STR("");
	union addr literal;

	to->name = keep_name(names, backend->host);
	if (site->backend_name) {
		host = keep_name(names, site->backend_name);
	} else if (backend->is_tls && !addr_parse(&literal, to->name)) {
		if (backend->port != HTTPS_PORT)
			buf_printf(names, ":%u", backend->port);
		host = str_skip(buf_str(names), start);
	}
	to->tls = (struct tls_peer){};
	if (backend->is_tls)
		to->tls = (struct tls_peer){
			tls_roots_find(roots),
			site->backend_name ? host : to->name,
			EXPECT_ORIGIN_OR_PARENT,
		};
	/* An agent on the way would take it for an http object. */
	to->is_direct = backend->is_unix || (!backend->is_tls && is_https);
	to->is_unix = backend->is_unix;
	to->port = backend->port;
	to->may_be_local = true;
	return host;
}

/*
 * Each trip chooses for itself from a list. The request's own origin then only
 * tells whether it may change schemes on its way.
 */
void backends_route(struct request *request, const struct config_site *site)
{
	const struct config_backends *list = &site->backends;
	bool is_https = request_is_https(request);
	size_t index = list->count - 1;
	struct str host;

	while (index && list->items[index].is_tls == is_https)
		index--;
	host = backend_aim(&request->origin, &request->names, site,
			   &list->items[index], is_https);
	request->has_backends = list->count > 1;
	if (request->has_backends)
		return;
	request->backend_host = host;
	request->backend = backend_state(site, 0)->id;
}

int backend_find(const struct config_site *site, uint64_t id)
{
	for (int i = 0; site && i < (int)site->backends.count; i++)
		if (backend_state(site, i)->id == id)
			return i;
	return -1;
}

uint64_t backends_up(const struct config_site *site)
{
	uint64_t mask = 0;

	for (int i = 0; i < (int)site->backends.count; i++)
		if (!backend_state(site, i)->failure)
			mask |= BIT(i);
	return mask;
}

static bool fails_after_connecting(enum failure_kind kind)
{
	return kind == FAIL_CLOSED || kind == FAIL_BAD_RESPONSE ||
	       kind == FAIL_SILENT || kind == FAIL_ORIGIN_TIMEOUT;
}

static int64_t skip_ms(enum failure_kind kind)
{
	return kind == FAIL_CONNECT_TIMEOUT || kind == FAIL_SILENT ||
			       kind == FAIL_ORIGIN_TIMEOUT ?
		       SKIP_SLOW_MS :
		       SKIP_MS;
}

/* Only one request at a time pays for finding that it is still down. */
static bool claim_trial(struct backend_state *state, bool is_repeatable)
{
	enum failure_kind kind = state->failure;
	int64_t now = clock_ticks(), due = state->retry_at;
	int64_t ms = skip_ms(kind);

	if (!kind || now < due)
		return false;
	if (!is_repeatable && fails_after_connecting(kind) &&
	    now < due + SKIP_UNSAFE_MS)
		return false;
	if (kind == FAIL_ORIGIN_TIMEOUT)
		ms = MAX(ms, (int64_t)proxy.live->agent.origin_timeout_ms);
	return atomic_compare_exchange_strong(&state->retry_at, &due, now + ms);
}

/* Of the bits that are set in @mask, the index of the one whose @turn it is. */
static int take_turn(uint64_t mask, unsigned int turn)
{
	for (turn %= __builtin_popcountll(mask); turn; turn--)
		mask &= mask - 1;
	return __builtin_ctzll(mask);
}

enum backend_choice backends_choose(const struct config_site *site,
				    const struct backend_wish *wish, int *index)
{
	int count = (int)site->backends.count;
	uint64_t left = UINT64_MAX >> (64 - count) & ~wish->tried;
	uint64_t up = backends_up(site) & left;
	unsigned int turn = 0;

	if (!left)
		return BACKEND_NONE;
	*index = backend_find(site, wish->preferred);
	if (*index >= 0 && up & BIT(*index))
		return BACKEND_UP;
	/* One that has been kept waiting already is spared a trial. */
	for (*index = 0; *index < count && !wish->tried; ++*index)
		if (left & BIT(*index) &&
		    claim_trial(backend_state(site, *index),
				wish->is_repeatable))
			return BACKEND_TRIAL;
	if (!wish->wants_first)
		turn = site->backends.states->turn++;
	*index = take_turn(up ?: left, turn);
	return up ? BACKEND_UP : BACKEND_LAST_HOPE;
}

void backend_put_name(struct buf *out, const struct config_endpoint *backend)
{
	if (backend->is_unix)
		buf_printf(out, "unix:%s", backend->host);
	else
		buf_printf(out,
			   strchr(backend->host, ':') ? "%s[%s]:%u" : "%s%s:%u",
			   backend->is_tls ? "https://" : "", backend->host,
			   backend->port);
}

static void log_news(const struct config_site *site, int index,
		     struct failure failure)
{
	DEFINE_BUF(text);

	backend_put_name(&text, &site->backends.items[index]);
	buf_add(&text, failure.kind ? STR(" is down. ") : STR(" is up again"));
	if (failure.kind)
		failure_put_cause(&text, failure);
	log_line("[site %s] backend %.*s", site->section.name,
		 (int)buf_len(&text), buf_str(&text).p);
}

void backend_note_answer(const struct config_site *site, int index)
{
	struct backend_state *state = backend_state(site, index);

	state->answers++;
	atomic_store_explicit(&state->heard_at, clock_ticks(),
			      memory_order_relaxed);
	if (!state->failure)
		return;
	state->failure = FAIL_NONE;
	if (atomic_exchange(&state->is_logged, false))
		log_news(site, index, failure_of(FAIL_NONE));
}

void backend_note_failure(const struct config_site *site, int index,
			  struct failure failure)
{
	struct backend_state *state = backend_state(site, index);
	int64_t now = clock_ticks(), logged_at = state->logged_at;

	state->failures++;
	state->retry_at = now + skip_ms(failure.kind);
	state->error = failure.error;
	state->failure = failure.kind;
	if (site->backends.count == 1 ||
	    (logged_at && now - logged_at < LOG_EVERY_MS) ||
	    atomic_exchange(&state->is_logged, true))
		return;
	state->logged_at = now;
	log_news(site, index, failure);
}

static const struct config_site *list_of(const struct request *request)
{
	return request->has_backends ? site_in(proxy.live, request->site) :
				       NULL;
}

bool backends_are_down(const struct request *request)
{
	const struct config_site *site = list_of(request);

	return site && !backends_up(site);
}

struct str request_origin_name(const struct request *request)
{
	const struct config_site *site = list_of(request);
	int index = backend_find(site, request->backend);

	return index < 0 ? request->origin.name :
			   str_from(site->backends.items[index].host);
}

static void inherit(struct backend_state *state, struct backend_state *last)
{
	state->answers = last->answers;
	state->failures = last->failures;
	state->heard_at = last->heard_at;
	state->retry_at = last->retry_at;
	state->logged_at = last->logged_at;
	state->failure = last->failure;
	state->error = last->error;
	state->is_logged = last->is_logged;
}

void backends_inherit(const struct config *config, const struct config *last)
{
	for (size_t i = 0; i < config->site_count; i++) {
		const struct config_site *site = &config->sites[i];
		const struct config_site *was = site_in(last, site);

		for (int j = 0; j < (int)site->backends.count; j++) {
			struct backend_state *state = backend_state(site, j);
			int index = backend_find(was, state->id);

			if (index >= 0)
				inherit(state, backend_state(was, index));
		}
	}
}

/* No copy has come from one that is new, and their order means nothing. */
bool backends_have_left(const struct config_site *was,
			const struct config_site *is)
{
	for (int i = 0; i < (int)was->backends.count; i++)
		if (backend_find(is, backend_state(was, i)->id) < 0)
			return true;
	return strcmp(was->backend_name ?: "", is->backend_name ?: "") != 0;
}

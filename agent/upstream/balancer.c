// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/balancer.h"

#include "base/clock.h"
#include "base/memo.h"
#include "base/stats.h"
#include "http/date.h"
#include "http/fields.h"
#include "http/head.h"
#include "http/validators.h"
#include "request/failure.h"
#include "request/published.h"
#include "request/request.h"
#include "request/settings.h"
#include "upstream/liveness.h"
#include "upstream/pin.h"
#include "upstream/upstream.h"

/* To connect to a backend, and to the last one that is up. */
#define CONNECT_MS 2000
#define CONNECT_LAST_MS 5000
/* For one that has timed out before, and for all the last hopes of a trip. */
#define CONNECT_AGAIN_MS 400
#define DESPERATE_MS 5000
/* The silence before a trip's first health check, and before each later one. */
#define SILENCE_MS 2000
#define SILENCE_AGAIN_MS 10000
/* Backends that may each take all of origin-timeout over one trip. */
#define TIMEOUTS_MAX 3
/* Backends that a trip leaves for having said 502 or 503. */
#define REFUSALS_MAX 2
/* How much older one backend's file may be than another's of the same deployment. */
#define DEPLOYMENT_S 3600
/* A head waits so long, for so much of its body. */
#define HELD_MS 500
#define HELD_BYTES (32 * KIB)
#define HOME_BYTES_MIN (256 * KIB)
#define HOME_MS (24 * 3600 * 1000)

/*
 * The backend that last sent each large, polled or probed body. Others may give
 * the same file another ETag, or another file the same, so its ranges and
 * validations go there.
 */
static struct memo homes = MEMO_INIT;

static const struct config_site *site_of(const struct upstream *up)
{
	const struct config_site *lasting = up->request->site;

	return lasting ? site_in(proxy.live, lasting) : NULL;
}

/* A reload renumbers the backends. Those that failed are still known as down. */
static uint64_t tried(const struct upstream *up)
{
	const struct balancer *balancer = &up->balancer;

	return balancer->serial == proxy.live->serial ? balancer->tried : 0;
}

static bool has_other_up(const struct upstream *up,
			 const struct config_site *site)
{
	return backends_up(site) & ~tried(up) &&
	       up->balancer.attempts < CONFIG_BACKENDS_MAX;
}

static bool has_other(const struct upstream *up, const struct config_site *site)
{
	const struct balancer *balancer = &up->balancer;

	if (!site || !up->request->has_backends ||
	    balancer->timeouts >= TIMEOUTS_MAX)
		return false;
	if (has_other_up(up, site))
		return true;
	return balancer->attempts < CONFIG_BACKENDS_MAX &&
	       __builtin_popcountll(tried(up)) < (int)site->backends.count &&
	       (!balancer->desperate_at ||
		clock_ticks() - balancer->desperate_at < DESPERATE_MS);
}

static bool is_idempotent(const struct upstream *up)
{
	return http_method_is_idempotent(up->request->head.method);
}

/* Is it known from its head that it could be sent twice? */
static bool is_repeatable(const struct upstream *up)
{
	const struct http_head *head = &up->request->head;

	return is_idempotent(up) && (head->framing == FRAMING_NONE ||
				     (head->framing == FRAMING_LENGTH &&
				      head->content_length <= UPLOAD_COPY_MAX));
}

/* One that is not idempotent loses its copy as soon as it has a link. */
static bool may_resend(const struct upstream *up)
{
	return up->phase < PHASE_BODY && !up->balancer.upload.is_lost;
}

static uint64_t preferred(const struct upstream *up)
{
	const struct request *request = up->request;
	uint64_t id = up->pin ? pin_backend(up->pin) : 0;

	if (id || request->backend)
		return id ?: request->backend;
	if (up->has_copy || up->balancer.version ||
	    http_has(&request->head, FIELD_RANGE))
		return memo_get(&homes, request->hash);
	return 0;
}

bool balancer_choose(struct upstream *up, struct destination *to)
{
	const struct config_site *site = site_of(up);
	struct balancer *balancer = &up->balancer;
	const struct request *request = up->request;
	struct backend_wish wish = {
		.tried = tried(up),
		.preferred = preferred(up),
		.is_repeatable = is_repeatable(up),
		/* With a publisher behind each, a change of parent costs much. */
		.wants_first = http_list_has(&request->head, FIELD_UPGRADE,
					     STR(CHANNEL_PROTOCOL)),
	};
	int index;

	balancer->choice = site ? backends_choose(site, &wish, &index) :
				  BACKEND_NONE;
	if (balancer->choice == BACKEND_NONE)
		return false;
	balancer->backend = backend_state(site, index)->id;
	balancer->was_down = backend_state(site, index)->failure;
	balancer->tried = wish.tried | BIT(index);
	balancer->passed_over &= wish.tried;
	balancer->serial = proxy.live->serial;
	balancer->attempts++;
	balancer->has_checked = false;
	if (balancer->choice == BACKEND_LAST_HOPE && !balancer->desperate_at)
		balancer->desperate_at = clock_ticks();

	buf_free(&balancer->names);
	buf_reserve(&balancer->names, BACKEND_NAMES_MAX);
	balancer->host = backend_aim(to, &balancer->names, site,
				     &site->backends.items[index],
				     request_is_https(request));
	return true;
}

void balancer_put_head(const struct upstream *up, struct buf *out)
{
	struct str rest = buf_str(&up->sent);

	if (up->balancer.host.len) {
		buf_add(out, str_cut(&rest, '\n'));
		buf_add_char(out, '\n');
		str_cut(&rest, '\n');
		http_put_field(out, STR("Host"), up->balancer.host);
	}
	buf_add(out, rest);
}

void balancer_connected(struct upstream *up)
{
	if (!is_idempotent(up))
		upload_lose(&up->balancer.upload);
}

static bool is_late_to_connect(const struct upstream *up,
			       const struct config_site *site)
{
	const struct balancer *balancer = &up->balancer;
	int64_t ms = CONNECT_LAST_MS;

	if (balancer->was_down || has_other_up(up, site))
		ms = CONNECT_MS;
	if (balancer->choice == BACKEND_LAST_HOPE &&
	    balancer->was_down == FAIL_CONNECT_TIMEOUT)
		ms = CONNECT_AGAIN_MS;
	return clock_ticks() - up->last_progress >= ms;
}

/* Of all the trips that wait for a backend, one checks it at a time. */
static bool claim_check(const struct upstream *up, struct backend_state *state)
{
	const struct balancer *balancer = &up->balancer;
	int64_t now = clock_ticks(), last = state->checked_at;
	int64_t ms = balancer->was_down ? 0 : SILENCE_MS;

	if (balancer->has_checked)
		ms = SILENCE_AGAIN_MS;
	return now - MAX(up->last_progress, (int64_t)state->heard_at) >= ms &&
	       now - last >= MAX(ms, LIVENESS_MS) &&
	       atomic_compare_exchange_strong(&state->checked_at, &last, now);
}

static void check_health(struct upstream *up, const struct config_site *site,
			 int index)
{
	struct backend_state *state = backend_state(site, index);
	struct balancer *balancer = &up->balancer;
	enum liveness_verdict verdict;

	if (!balancer->check && claim_check(up, state)) {
		balancer->has_checked = true;
		balancer->check = liveness_start(
			up->request, &up->connector.to,
			balancer->host.len ? balancer->host :
					     up->request->where.authority);
	}
	verdict = balancer->check ? liveness_verdict(balancer->check) :
				    LIVENESS_PENDING;
	if (verdict == LIVENESS_PENDING)
		return;
	balancer_leave(balancer);
	if (verdict == LIVENESS_ALIVE)
		state->heard_at = clock_ticks();
	if (state->heard_at >= state->checked_at)
		return;
	state->silent_at = clock_ticks();
	backend_note_failure(site, index,
			     failure_of(state->failure == FAIL_ORIGIN_TIMEOUT ?
						FAIL_ORIGIN_TIMEOUT :
						FAIL_SILENT));
}

/* Has it been found to answer nobody, while this trip was waiting? */
static bool is_hung(const struct upstream *up, struct backend_state *state)
{
	return state->silent_at >
	       MAX(up->last_progress, (int64_t)state->heard_at);
}

/* The last one may only be busy, unless it has had all of its time before. */
static bool may_leave_hung(const struct upstream *up,
			   const struct config_site *site)
{
	const struct balancer *balancer = &up->balancer;

	if (!may_resend(up))
		return false;
	if (!balancer->was_down)
		return has_other_up(up, site);
	return has_other(up, site) ||
	       (balancer->choice == BACKEND_LAST_HOPE &&
		balancer->was_down == FAIL_ORIGIN_TIMEOUT);
}

enum failure_kind balancer_tick(struct upstream *up)
{
	const struct config_site *site = site_of(up);
	int index = backend_find(site, up->balancer.backend);

	if (index < 0)
		return FAIL_NONE;
	if (up->phase == PHASE_CONNECTING)
		return is_late_to_connect(up, site) ? FAIL_CONNECT_TIMEOUT :
						      FAIL_NONE;
	if (up->phase != PHASE_HEAD || up->held_head)
		return FAIL_NONE;
	check_health(up, site, index);
	if (is_hung(up, backend_state(site, index)) && may_leave_hung(up, site))
		return FAIL_SILENT;
	return FAIL_NONE;
}

static int index_of(const struct upstream *up, const struct config_site *site)
{
	return backend_find(site, up->request->has_backends ?
					  up->balancer.backend :
					  up->request->backend);
}

/* A stream may well fall silent, and a server may drop a reader that is slow. */
static bool is_to_blame(const struct upstream *up, enum failure_kind kind)
{
	if (up->phase >= PHASE_BODY)
		return kind == FAIL_CLOSED && !up->balancer.has_paused;
	/* Nor is it bound to wait for an upload. */
	if (up->link && !up->has_whole_request && !up->is_waiting &&
	    !up->cannot_send)
		return false;
	return kind != FAIL_PRIVATE_TARGET && kind != FAIL_SILENT;
}

/* One that has another version is of more use than one that is dead. */
static void recall_passed_over(struct balancer *balancer)
{
	balancer->tried &= ~balancer->passed_over;
	balancer->passed_over = 0;
	balancer->version = 0;
}

bool balancer_fails_over(struct upstream *up, struct failure failure)
{
	const struct config_site *site = site_of(up);
	int index = index_of(up, site);

	if (failure.kind == FAIL_OVERLOAD || failure.kind == FAIL_UNVOUCHED)
		return false;
	if (index >= 0 && is_to_blame(up, failure.kind))
		backend_note_failure(site, index, failure);
	up->balancer.timeouts += failure.kind == FAIL_ORIGIN_TIMEOUT;
	if (site && !has_other_up(up, site))
		recall_passed_over(&up->balancer);
	if (!may_resend(up) || !has_other(up, site))
		return false;
	stat_inc(STAT_backend_failovers);
	return true;
}

bool balancer_holds_head(const struct upstream *up)
{
	const struct http_head *head = &up->head;

	return up->request->has_backends && may_resend(up) &&
	       up->has_whole_request && head->framing == FRAMING_LENGTH &&
	       clock_ticks() - up->head_at < HELD_MS &&
	       buf_len(&up->reader.in) < MIN(head->content_length, HELD_BYTES);
}

uint64_t balancer_version(const struct http_head *head)
{
	struct str validator =
		http_strong_validator(head, clock_now() / NS_PER_S);

	return validator.len ? str_hash(validator) | 1 : 0;
}

static bool read_modified(const struct http_head *head, int64_t *modified)
{
	return head->status == 200 &&
	       http_date_parse(http_only(head, FIELD_LAST_MODIFIED),
			       clock_wall() / NS_PER_S, modified);
}

/*
 * An old file under a new one's validators would pass every validation from then
 * on. The other way round, the mistake ends with the deployment.
 */
bool balancer_may_be_replica(const struct http_head *first,
			     const struct http_head *second)
{
	int64_t one, other;

	return read_modified(first, &one) && read_modified(second, &other) &&
	       other != one && other >= one - DEPLOYMENT_S;
}

/* As a server says that is stopping, or whose application has died. */
static bool leaves_refusal(struct upstream *up, const struct config_site *site)
{
	if ((up->head.status != 502 && up->head.status != 503) || up->pin ||
	    !may_resend(up) || !has_other_up(up, site) ||
	    up->balancer.refusals == REFUSALS_MAX)
		return false;
	up->balancer.refusals++;
	stat_inc(STAT_backend_failovers);
	return true;
}

static bool is_large(const struct http_head *head)
{
	return head->status == 206 ||
	       (head->status == 200 && head->framing == FRAMING_LENGTH &&
		head->content_length >= HOME_BYTES_MIN);
}

bool balancer_takes_head(struct upstream *up)
{
	const struct config_site *site = site_of(up);
	struct balancer *balancer = &up->balancer;
	struct request *request = up->request;
	int index = index_of(up, site);

	if (index >= 0)
		backend_note_answer(site, index);
	if (!request->has_backends)
		return true;
	if (site && leaves_refusal(up, site))
		return false;
	if (balancer->version && site && has_other_up(up, site) &&
	    balancer->version != balancer_version(&up->head)) {
		if (index >= 0)
			balancer->passed_over |= BIT(index) & tried(up);
		return false;
	}
	recall_passed_over(balancer);
	balancer_leave(balancer);
	if (request->head.framing != FRAMING_NONE)
		upload_lose(&balancer->upload);
	request->backend = balancer->backend;
	if (up->reader.method == METHOD_GET &&
	    (request->is_poll || is_large(&up->head)))
		memo_set(&homes, request->hash, (int64_t)balancer->backend,
			 HOME_MS);
	return true;
}

bool balancer_may_resume(const struct upstream *up)
{
	const struct request *request = up->request;
	const struct http_head *head = &up->head;

	if (!request->has_backends || request->head.method != METHOD_GET ||
	    request->head.framing != FRAMING_NONE || up->pin ||
	    head->framing == FRAMING_NONE || head->status == 101)
		return false;
	if (head->framing == FRAMING_LENGTH &&
	    buf_len(&up->reader.in) >= head->content_length)
		return false;
	return has_other(up, site_of(up));
}

void balancer_hand_on(struct upstream *up, struct upstream *next)
{
	const struct balancer *balancer = &up->balancer;

	next->balancer = (struct balancer){
		.tried = balancer->tried,
		.serial = balancer->serial,
		.attempts = balancer->attempts,
		.timeouts = balancer->timeouts,
		.version = balancer_version(&up->head),
	};
	if (balancer->attempts)
		stat_inc(STAT_backend_failovers);
}

void balancer_leave(struct balancer *balancer)
{
	liveness_free(balancer->check);
	balancer->check = NULL;
}

void balancer_free(struct balancer *balancer)
{
	balancer_leave(balancer);
	upload_lose(&balancer->upload);
	buf_free(&balancer->names);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "request/splices.h"

#include "base/clock.h"
#include "base/memo.h"
#include "base/stats.h"

#define MINUTE_MS (60LL * 1000)
/* Each time that one fails again, it is spliced for twice as long. */
#define SPLICE_FIRST_MS (10 * MINUTE_MS)
#define SPLICE_MAX_MS (MINUTE_MS * 60 * 24)

enum cause {
	CAUSE_NONE,
	CAUSE_SILENCE,
	CAUSE_REFUSAL,
	CAUSE_CERTIFICATE,
};

static struct memo causes = MEMO_INIT;
static struct memo last_spans = MEMO_INIT;
static struct memo last_uses = MEMO_INIT;
static struct memo open_ends = MEMO_INIT;

uint64_t splices_client_id(const union addr *client, struct str name,
			   uint64_t fingerprint)
{
	const uint64_t parts[] = { str_hash(addr_bytes(client)), str_hash(name),
				   fingerprint };

	return str_hash(str_make(parts, sizeof(parts)));
}

static void add(uint64_t id, enum cause cause, enum stat_id counter)
{
	enum cause known = (enum cause)memo_get(&causes, id);
	int64_t ms = memo_get(&last_spans, id);

	if (known >= cause)
		return;
	if (!known) {
		ms = MIN(MAX(2 * ms, SPLICE_FIRST_MS), SPLICE_MAX_MS);
		stat_inc(counter);
	}
	memo_set(&causes, id, cause, MAX(ms, SPLICE_FIRST_MS));
	memo_set(&last_spans, id, ms, 2 * SPLICE_MAX_MS);
}

bool splices_has_client(uint64_t client_id)
{
	return memo_get(&causes, client_id);
}

void splices_add_client(uint64_t client_id)
{
	add(client_id, CAUSE_REFUSAL, STAT_leaves_refused);
}

void splices_note_silence(uint64_t client_id, int64_t hello_ticks)
{
	if (memo_get(&last_uses, client_id) <= hello_ticks)
		add(client_id, CAUSE_SILENCE, STAT_leaves_refused);
}

void splices_note_use(uint64_t client_id)
{
	memo_set(&last_uses, client_id, clock_ticks(), MINUTE_MS);
	if (memo_get(&causes, client_id) != CAUSE_SILENCE)
		return;
	memo_set(&causes, client_id, CAUSE_NONE, 0);
	memo_set(&last_spans, client_id, 0, 0);
}

bool splices_has_origin(uint64_t origin_id)
{
	return memo_get(&causes, origin_id);
}

void splices_add_origin(uint64_t origin_id, bool wants_certificate)
{
	add(origin_id, wants_certificate ? CAUSE_CERTIFICATE : CAUSE_REFUSAL,
	    STAT_origins_spliced);
}

bool splices_origin_wants_certificate(uint64_t origin_id)
{
	return memo_get(&causes, origin_id) == CAUSE_CERTIFICATE;
}

void splices_note_open_end(uint64_t origin_id)
{
	if (memo_get(&open_ends, origin_id))
		splices_add_origin(origin_id, false);
	memo_set(&open_ends, origin_id, true, 2 * SPLICE_MAX_MS);
}

void splices_forget(void)
{
	memo_clear(&causes);
	memo_clear(&last_spans);
	memo_clear(&last_uses);
	memo_clear(&open_ends);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/opening.h"

#include <errno.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/stats.h"
#include "io/conn.h"
#include "request/settings.h"
#include "request/splices.h"
#include "server/answer.h"
#include "server/turns.h"
#include "tls/fleet.h"
#include "tls/hello.h"
#include "tls/server.h"

/* A client that pins hangs up at once. A browser keeps a spare connection. */
#define TRIAL_MS 3000

enum stage opening_first_stage(const struct conn_info *info)
{
	const struct listener *listener = info->listener;
	const struct config *config = proxy.live;
	bool may_be_tls = listener->is_tls || info->https ||
			  (listener->mode == MODE_INTERCEPT &&
			   config->https.section.present) ||
			  (listener->service && config->fleet);

	return may_be_tls ? STAGE_HELLO : STAGE_HTTP;
}

void opening_judge(struct session *session, bool has_spoken)
{
	uint64_t client_id = session->info.https->client_id;

	if (has_spoken)
		splices_note_use(client_id);
	else if (clock_ticks() - session->on_trial_since < TRIAL_MS)
		splices_note_silence(client_id, session->on_trial_since);
	session->on_trial_since = 0;
}

static enum opening_result fail_handshake(struct session *session, int error)
{
	stat_inc(STAT_handshakes_failed);
	if (session->on_trial_since && error == -ECONNRESET)
		opening_judge(session, false);
	else if (session->on_trial_since)
		splices_add_client(session->info.https->client_id);
	session->on_trial_since = 0;
	session->stage = STAGE_HTTP;
	return OPENING_FAILED;
}

static enum opening_result shake_hands(struct session *session)
{
	int result = conn_handshake(&session->conn);
	const struct tls *tls = session->conn.tls;
	struct https_info *https = session->info.https;

	if (result == -EAGAIN)
		return OPENING_WAIT;
	if (result)
		return fail_handshake(session, result);
	stat_inc(STAT_handshakes);
	if (tls_server_has_resumed(tls)) {
		stat_inc(STAT_handshakes_resumed);
		if (session->on_trial_since)
			opening_judge(session, true);
	}
	if (https)
		https->is_peer = fleet_allows_peer(tls, DUTY_PEER, https->name);
	/* Whoever has chosen HTTP won't wait for the server to speak first. */
	session->was_probed = tls_server_protocol(tls) != PROTOCOL_NONE;
	session->stage = STAGE_HTTP;
	return OPENING_SECURE;
}

static enum opening_result begin_handshake(struct session *session,
					   const struct hello *hello,
					   const struct tls_answer *answer)
{
	struct tls *tls =
		tls_server_new(conn_fd(&session->conn), answer, &session->in);
	struct https_info *https;

	if (!tls)
		return fail_handshake(session, -ENOMEM);
	https = answer_describe(&session->info, hello, answer);
	free(session->info.https);
	session->info.https = https;
	if (answer->signer) {
		stat_inc(STAT_https_opened);
		session->on_trial_since = clock_ticks();
	}
	if (https && https->is_agent)
		stat_inc(STAT_https_children);
	conn_start_tls(&session->conn, tls);
	session->stage = STAGE_HANDSHAKE;
	return shake_hands(session);
}

static enum opening_result leave_shut(struct session *session,
				      enum hello_fate fate)
{
	static const struct {
		enum stat_id counter;
		enum uncached reason;
	} fates[] = {
		[FATE_UNLISTED] = { STAT_spliced_unlisted,
				    UNCACHED_not_listed },
		[FATE_FOR_PARENT] = { STAT_spliced_for_parent,
				      UNCACHED_not_parent },
		[FATE_NOT_HTTP] = { STAT_spliced_not_http, UNCACHED_not_http },
		[FATE_PINNED] = { STAT_spliced_pinned,
				  UNCACHED_client_refused },
		[FATE_FOR_CERTIFICATE] = { STAT_spliced_for_origin,
					   UNCACHED_client_certificate },
		[FATE_FOR_ORIGIN] = { STAT_spliced_for_origin,
				      UNCACHED_origin_tls },
	};

	stat_inc(fates[fate].counter);
	session->info.why_spliced = fates[fate].reason;
	session->stage = STAGE_HTTP;
	return OPENING_SPLICE;
}

static enum opening_result take_hello(struct session *session,
				      const struct hello *hello)
{
	struct tls_answer answer;
	enum hello_fate fate = answer_hello(&session->info, hello, &answer);

	if (fate == FATE_REFUSED) {
		tls_server_put_refusal(&session->out, hello);
		return fail_handshake(session, -EPROTO);
	}
	if (fate != FATE_HANDSHAKE)
		return leave_shut(session, fate);
	switch (turn_ask(&session->handshake_turn, &session->info.peer)) {
	case TURN_NOW:
		return begin_handshake(session, hello, &answer);
	case TURN_LATER:
		return OPENING_WAIT;
	default:
		stat_inc(STAT_handshakes_refused);
		session->stage = STAGE_HTTP;
		return OPENING_FAILED;
	}
}

static enum opening_result take_other(struct session *session)
{
	const struct conn_info *info = &session->info;

	if (info->https)
		return leave_shut(session, FATE_NOT_HTTP);
	if (info->listener->is_tls && hello_may_start(buf_str(&session->in))) {
		tls_server_put_refusal(&session->out, NULL);
		return fail_handshake(session, -EPROTO);
	}
	session->stage = STAGE_HTTP;
	return info->listener->is_tls ? OPENING_NOT_TLS : OPENING_PLAIN;
}

enum opening_result opening_step(struct session *session)
{
	struct str data = buf_str(&session->in);
	struct hello hello;

	if (session->stage == STAGE_HANDSHAKE)
		return shake_hands(session);
	if (!data.len || session->handshake_turn.queue)
		return OPENING_WAIT;
	switch (hello_read(&hello, data)) {
	case HELLO_WHOLE:
		return take_hello(session, &hello);
	case HELLO_MORE:
		return session->is_at_eof ? take_other(session) : OPENING_WAIT;
	default:
		return take_other(session);
	}
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include <errno.h>
#include <stdlib.h>

#include "base/stats.h"
#include "http/fields.h"
#include "http/head.h"
#include "io/conn.h"
#include "io/socket.h"
#include "proxy/reply.h"
#include "proxy/steps.h"
#include "request/conn_info.h"
#include "request/failure.h"
#include "request/parents.h"
#include "request/settings.h"
#include "request/target.h"
#include "tls/hello.h"
#include "upstream/connector.h"
#include "upstream/failover.h"
#include "upstream/link.h"
#include "upstream/parent/request.h"
#include "upstream/upstream.h"

struct server_hooks server_hooks;

static void leave(struct txn *txn)
{
	struct relay_state *relay = &txn->relay;
	bool is_over = relay->is_client_shut && relay->is_origin_shut;

	connector_stop(&relay->connector);
	buf_free(&relay->host);
	if (relay->link)
		link_close(relay->link, txn->stream->needs_reset && !is_over);
}

static const struct txn_mode relay_mode = {
	.size = sizeof(struct relay_state),
	.leave = leave,
};

/* An origin's reset is only passed on, and is no cut of ours. */
static bool has_failed(ssize_t result)
{
	if (socket_peer_vanished(result))
		stream_count_cut(STAT_cut_by_origin);
	return result < 0 && result != -EAGAIN;
}

static bool carry_up(struct relay_state *relay, struct tunnel client)
{
	if (buf_len(client.in) && has_failed(link_send(relay->link, client.in)))
		return false;
	if (client.is_at_eof && !buf_len(client.in) && !relay->is_origin_shut) {
		conn_shutdown(&relay->link->conn);
		relay->is_origin_shut = true;
	}
	return true;
}

static bool carry_down(struct relay_state *relay, struct stream *stream)
{
	struct buf *out = stream_tunnel(stream).out;

	for (;;) {
		ssize_t got;

		stream_flush(stream);
		if (stream_is_blocked(stream) || relay->is_origin_done)
			break;
		got = link_read(relay->link, out);
		/* Many servers end so. The client may judge, and a reset loses data. */
		if (got < 0 && conn_lacks_notify(&relay->link->conn))
			stream->omits_notify = true;
		else if (got < 0)
			return !has_failed(got);
		relay->is_origin_done = got <= 0;
		account_passed(stream->data, MAX(got, 0));
	}
	if (!relay->is_origin_done) {
		link_pause(relay->link);
		return true;
	}
	conn_watch_input(&relay->link->conn, false);
	stream->timeout = TIMEOUT_HALF_CLOSED;
	if (!buf_len(out) && !relay->is_client_shut) {
		stream_end(stream, STR(""));
		relay->is_client_shut = true;
	}
	return true;
}

/* Each side's end of file reaches the other, and so does a reset. */
static enum step carry(struct txn *txn)
{
	struct relay_state *relay = &txn->relay;
	bool is_up;

	if (txn->has_lapsed && txn->has_lapsed(txn, &relay->link->peer))
		return STEP_ABORT;
	is_up = carry_up(relay, stream_tunnel(txn->stream));
	if (!carry_down(relay, txn->stream) || !is_up)
		return STEP_ABORT;
	return relay->is_client_shut && relay->is_origin_shut ? STEP_DONE :
								STEP_WAIT;
}

static enum step begin_carrying(struct txn *txn)
{
	stat_inc(STAT_relays);
	account_tunnel(txn);
	stream_open_tunnel(txn->stream);
	return txn_go(txn, carry);
}

/* What is relayed can't be sent again, so its tunnel must be known to work. */
static void connect_to(struct txn *txn, const struct destination *to)
{
	connector_start(&txn->relay.connector, to, CONNECT_VERIFIED,
			txn_task(txn));
}

/* The next agent could only splice it too, unless a child is looking for it. */
static bool is_for_no_agent(struct stream *stream, const struct destination *to)
{
	struct hello hello;

	if (hello_read(&hello, buf_str(stream_tunnel(stream).in)) ==
	    HELLO_WHOLE)
		return !hello_offers(&hello, PROTOCOL_AGENT);
	return to->port == HTTPS_PORT;
}

/* A parent proxy can be asked only for a connection that has named its host. */
static void allow_parent(struct txn *txn, struct destination *to)
{
	const struct conn_info *info = txn->stream->info;
	struct hello hello;

	to->by_parent = (struct parent_way){ .use = USE_RELAY,
					     .is_confirmed = to->name.len,
					     .mode = info->listener->mode };
	if (info->https) {
		to->by_parent.host = info->https->name;
		to->by_parent.via = info->https->via;
	} else if (hello_read(&hello, buf_str(stream_tunnel(txn->stream).in)) ==
		   HELLO_WHOLE) {
		buf_add(&txn->relay.host, str_from(hello.name));
		to->by_parent.host = buf_str(&txn->relay.host);
	}
}

static void connect_as_dialled(struct txn *txn)
{
	struct destination to = destination_dialled(txn->stream->info);

	txn_enter(txn, &relay_mode);
	if (parents_are_listed())
		allow_parent(txn, &to);
	to.is_direct = !to.tls.roots && is_for_no_agent(txn->stream, &to);
	connect_to(txn, &to);
}

/* Returns false if it has failed. */
static bool get_link(struct txn *txn)
{
	if (!txn->relay.link && !txn->failure.kind)
		txn->relay.link =
			connector_step(&txn->relay.connector, &txn->failure);
	if (txn->request)
		txn->request->parent = txn->relay.connector.parent;
	return !txn->failure.kind;
}

static enum step await_blind(struct txn *txn)
{
	const struct conn_info *info = txn->stream->info;

	txn->stream->needs_reset = true;
	if (get_link(txn))
		return txn->relay.link ? begin_carrying(txn) : STEP_WAIT;
	if (info->listener->mode == MODE_INTERCEPT &&
	    (txn->failure.kind == FAIL_CONNECT ||
	     txn->failure.kind == FAIL_CONNECT_TIMEOUT))
		failover_note_relay_failure(&info->local);
	return STEP_ABORT;
}

void relay_start_blind(struct txn *txn)
{
	invalidate_unparsed(txn->stream);
	connect_as_dialled(txn);
	txn->step = await_blind;
}

/* Is it a ClientHello that the server will want to look at? */
static bool may_be_opened(const struct conn_info *info, struct str data)
{
	return hello_may_start(data) && proxy.live->https.section.present &&
	       !(info->https && info->https->is_open);
}

static enum step await_first_word(struct txn *txn)
{
	struct tunnel client = stream_tunnel(txn->stream);
	struct relay_state *relay = &txn->relay;
	ssize_t got;

	if (buf_len(client.in) &&
	    may_be_opened(txn->stream->info, buf_str(client.in)))
		return STEP_DONE;
	if (buf_len(client.in) &&
	    http_sniff(buf_str(client.in)) != SNIFF_HTTP) {
		invalidate_unparsed(txn->stream);
		return txn_go(txn, await_blind);
	}
	if (buf_len(client.in)) {
		if (relay->link)
			pool_put(relay->link);
		relay->link = NULL;
		return STEP_DONE;
	}
	if (client.is_at_eof || !get_link(txn))
		return txn_go(txn, await_blind);
	if (!relay->link)
		return STEP_WAIT;

	got = link_read(relay->link, client.out);
	if (got == -EAGAIN)
		return STEP_WAIT;
	relay->is_origin_done = got <= 0;
	return begin_carrying(txn);
}

void relay_start_probe(struct txn *txn)
{
	txn->stream->timeout = TIMEOUT_INPUT;
	connect_as_dialled(txn);
	txn->step = await_first_word;
}

static void welcome(struct txn *txn)
{
	reply_end_head(txn,
		       stream_begin_head_as(txn->stream, 200,
					    STR("Connection Established")),
		       LENGTH_NONE, &(struct trail){});
}

static enum step await_tunnel(struct txn *txn)
{
	if (!get_link(txn)) {
		txn->stream->is_last = true;
		return txn_fail(txn, txn->failure);
	}
	if (!txn->relay.link)
		return STEP_WAIT;
	welcome(txn);
	return begin_carrying(txn);
}

enum step relay_connect(struct txn *txn)
{
	struct destination to = txn->request->origin;

	to.is_direct = to.port == HTTPS_PORT;
	parent_allow(&to, txn->request);
	to.by_parent.use = USE_RELAY;
	to.by_parent.must_splice =
		http_has(&txn->request->head, FIELD_TPOT_SPLICE);
	txn_enter(txn, &relay_mode);
	connect_to(txn, &to);
	return txn_go(txn, await_tunnel);
}

/* Takes @https. The tunnel's bytes go to a session of their own. */
static enum step carry_inward(struct txn *txn, const struct listener *listener,
			      struct https_info *https)
{
	struct conn_info inner = { .listener = listener,
				   .peer = txn->stream->info->peer,
				   .https = https };
	int fds[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0,
		       fds)) {
		free(https);
		return txn_fail(txn, failure_of(FAIL_OVERLOAD));
	}
	txn_enter(txn, &relay_mode);
	txn->relay.link = link_new_inner(fds[0], txn_task(txn));
	if (!server_hooks.serve_inner(fds[1], &inner))
		return txn_fail(txn, failure_of(FAIL_OVERLOAD));
	stream_open_tunnel(txn->stream);
	return txn_go(txn, carry);
}

enum step relay_reopen(struct txn *txn)
{
	const struct request *request = txn->request;
	struct https_info *https;
	DEFINE_BUF(via);

	http_put_members(&via, &request->head, FIELD_VIA);
	https = https_info_new(str_without_dot(request_host(request)),
			       request->where.port, buf_str(&via));
	welcome(txn);
	if (stream_reopen(txn->stream, https))
		return STEP_DONE;
	return carry_inward(txn, txn->stream->info->listener, https);
}

enum step relay_to_site(struct txn *txn, const union addr *at)
{
	const struct listener *listener = server_hooks.find_tls_site(at);

	if (!listener)
		return txn_fail(txn,
				(struct failure){ FAIL_CONNECT, ECONNREFUSED });
	welcome(txn);
	return carry_inward(txn, listener, NULL);
}

enum step relay_upgraded(struct txn *txn)
{
	struct link *link = upstream_take_link(txn->pass.upstream,
					       stream_tunnel(txn->stream).out);

	txn_enter(txn, &relay_mode);
	txn->relay.link = link;
	return begin_carrying(txn);
}

/* Puts @data back in front of what the client has sent since. */
static void unread(struct stream *stream, struct str data)
{
	struct buf *since = stream_tunnel(stream).in, in = {};

	buf_add(&in, data);
	buf_add(&in, buf_str(since));
	buf_free(since);
	*since = in;
}

enum step relay_response(struct txn *txn)
{
	struct upstream *up = txn->pass.upstream;

	txn->outcome.status = up->is_unreadable ? 0 : up->head.status;
	if (up->is_faithful) {
		stream_pass_head(txn->stream, txn->outcome.status,
				 buf_str(&up->raw));
		account_head(txn);
		unread(txn->stream, buf_str(&up->out));
		return relay_upgraded(txn);
	}
	/* It answers another question, so the client's own is asked. */
	unread(txn->stream, buf_str(&txn->request->text));
	connect_as_dialled(txn);
	return txn_go(txn, await_blind);
}

// SPDX-License-Identifier: GPL-2.0
#include <errno.h>

#include "proxy/account.h"
#include "proxy/handover.h"
#include "proxy/invalidation.h"
#include "proxy/relay.h"
#include "proxy/reply.h"

/* An origin's reset is only passed on, and is no cut of ours. */
static bool has_failed(ssize_t result)
{
	if (socket_peer_vanished(result))
		client_count_cut(STAT_cut_by_origin);
	return result < 0 && result != -EAGAIN;
}

static bool carry_up(struct relay *relay, struct client *client)
{
	if (buf_len(&client->in) &&
	    has_failed(link_send(relay->link, &client->in)))
		return false;
	if (client->is_at_eof && !buf_len(&client->in) &&
	    !relay->is_origin_shut) {
		conn_shutdown(&relay->link->conn);
		relay->is_origin_shut = true;
	}
	return true;
}

static bool carry_down(struct relay *relay, struct client *client)
{
	for (;;) {
		ssize_t got;

		if (!client_send(client, NULL))
			return false;
		if (client->is_blocked || relay->is_origin_done)
			break;
		got = link_read(relay->link, &client->out);
		if (got < 0)
			return !has_failed(got);
		relay->is_origin_done = !got;
	}
	if (relay->is_origin_done)
		conn_watch_input(&relay->link->conn, false);
	else
		link_pause(relay->link);
	if (relay->is_origin_done && !buf_len(&client->out) &&
	    !relay->is_client_shut) {
		shutdown(client->writable.fd, SHUT_WR);
		relay->is_client_shut = true;
	}
	return true;
}

/* Each side's end of file reaches the other, and so does a reset. */
static enum step carry(struct txn *txn)
{
	struct relay *relay = &txn->relay;
	bool is_up;

	/* A request that is relayed blindly has no URL, and may be half parsed. */
	if (txn->request && txn->request->url.len &&
	    handover_has_lapsed(txn, &relay->link->peer))
		return STEP_ABORT;
	is_up = carry_up(relay, txn->client);
	if (!carry_down(relay, txn->client) || !is_up)
		return STEP_ABORT;
	return relay->is_client_shut && relay->is_origin_shut ? STEP_DONE :
								STEP_WAIT;
}

static enum step begin_carrying(struct txn *txn)
{
	stat_inc(STAT_relays);
	txn->timeout = TIMEOUT_RELAY;
	txn->keep_alive = false;
	txn->has_replied = true;
	txn->needs_reset = true;
	return txn_go(txn, carry);
}

/* What is relayed can't be sent again, so its tunnel must be known to work. */
static void connect_to(struct txn *txn, const struct destination *to)
{
	connector_start(&txn->relay.connector, to, CONNECT_VERIFIED,
			&txn->task);
}

static void connect_as_dialled(struct txn *txn)
{
	const union addr *dialled = &txn->client->info.local;

	connect_to(txn, &(struct destination){ .addr = *dialled,
					       .port = addr_port(dialled) });
}

/* Returns false if it has failed. */
static bool get_link(struct txn *txn)
{
	if (!txn->relay.link)
		txn->relay.link =
			connector_step(&txn->relay.connector, &txn->failure);
	return !txn->failure.kind;
}

static enum step await_blind(struct txn *txn)
{
	txn->needs_reset = true;
	if (!get_link(txn))
		return STEP_ABORT;
	return txn->relay.link ? begin_carrying(txn) : STEP_WAIT;
}

void relay_start_blind(struct txn *txn)
{
	invalidate_unparsed(txn->client);
	connect_as_dialled(txn);
	txn->step = await_blind;
}

static enum step await_first_word(struct txn *txn)
{
	struct client *client = txn->client;
	struct relay *relay = &txn->relay;
	ssize_t got;

	if (buf_len(&client->in) &&
	    http_sniff(buf_str(&client->in)) != SNIFF_HTTP) {
		invalidate_unparsed(client);
		return txn_go(txn, await_blind);
	}
	if (buf_len(&client->in)) {
		if (relay->link)
			pool_put(relay->link);
		relay->link = NULL;
		txn->keep_alive = true;
		return STEP_DONE;
	}
	if (client->is_at_eof || !get_link(txn))
		return txn_go(txn, await_blind);
	if (!relay->link)
		return STEP_WAIT;

	got = link_read(relay->link, &client->out);
	if (got == -EAGAIN)
		return STEP_WAIT;
	relay->is_origin_done = got <= 0;
	return begin_carrying(txn);
}

void relay_start_probe(struct txn *txn)
{
	txn->client->was_probed = true;
	txn->timeout = TIMEOUT_INPUT;
	connect_as_dialled(txn);
	txn->step = await_first_word;
}

static enum step await_tunnel(struct txn *txn)
{
	if (!get_link(txn)) {
		txn->keep_alive = false;
		return txn_fail(txn, txn->failure);
	}
	if (!txn->relay.link)
		return STEP_WAIT;

	txn->timeout = TIMEOUT_RELAY;
	buf_add(&txn->client->out,
		STR("HTTP/1.1 200 Connection Established\r\n"));
	reply_end_head(txn, 200, &(struct trail){});
	return begin_carrying(txn);
}

enum step relay_connect(struct txn *txn)
{
	connect_to(txn, &txn->request->origin);
	return txn_go(txn, await_tunnel);
}

enum step relay_upgraded(struct txn *txn)
{
	txn->relay.link = upstream_take_link(txn->upstream, &txn->client->out);
	upstream_free(txn->upstream);
	txn->upstream = NULL;
	return begin_carrying(txn);
}

/* Puts @data back in front of what the client has sent since. */
static void unread(struct client *client, struct str data)
{
	struct buf in = {};

	buf_add(&in, data);
	buf_add(&in, buf_str(&client->in));
	buf_free(&client->in);
	client->in = in;
}

enum step relay_response(struct txn *txn)
{
	struct upstream *up = txn->upstream;
	struct client *client = txn->client;

	txn->outcome.status = up->is_unreadable ? 0 : up->head.status;
	if (up->is_faithful) {
		buf_add(&client->out, buf_str(&up->raw));
		visit_begin_body(txn, txn->outcome.status);
		unread(client, buf_str(&up->out));
		return relay_upgraded(txn);
	}
	/* It answers another question, so the client's own is asked. */
	upstream_free(up);
	txn->upstream = NULL;
	unread(client, buf_str(&txn->request->text));
	connect_as_dialled(txn);
	return txn_go(txn, await_blind);
}

void relay_stop(struct txn *txn)
{
	struct relay *relay = &txn->relay;

	connector_stop(&relay->connector);
	if (relay->link)
		link_close(relay->link,
			   txn->needs_reset && !(relay->is_client_shut &&
						 relay->is_origin_shut));
}

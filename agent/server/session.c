// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/session.h"

#include <errno.h>

#include "base/stats.h"
#include "io/conn.h"
#include "io/socket.h"

void session_send(struct session *session, struct span *span)
{
	size_t len = buf_len(&session->out) + (span ? span->len : 0);
	int fd = conn_fd(&session->conn);
	ssize_t sent;

	if (session->is_blocked || !len)
		return;
	lowat_expect(&session->lowat, fd, len, !span || span->data);
	sent = conn_send(&session->conn, &session->out, span);
	if (sent < 0) {
		if (sent == -EIO)
			stream_count_cut(STAT_cut_by_loss);
		else if (socket_peer_vanished(sent))
			stream_count_cut(STAT_cut_by_client);
		session->is_broken = true;
		session->is_blocked = true;
		return;
	}

	if (!session->is_inner)
		stat_add(STAT_client_bytes, sent);
	session->sent += sent;
	lowat_follow(&session->lowat, fd, sent);
	session->has_moved |= sent > 0;
	session->budget -= MIN(session->budget, (size_t)sent);
	session->is_blocked = buf_len(&session->out) || (span && span->len) ||
			      !session->budget;
}

void session_write(struct session *session, struct str data)
{
	struct span span = span_of(data);

	/* Small pieces wait for each other, until the handler returns. */
	if (buf_len(&session->out) + data.len > BUF_SMALL)
		session_send(session, &span);
	buf_add(&session->out, str_make(span.data, span.len));
}

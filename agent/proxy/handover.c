// SPDX-License-Identifier: GPL-2.0-or-later

#include "base/stats.h"
#include "http/fields.h"
#include "http/url.h"
#include "io/addr.h"
#include "proxy/steps.h"
#include "request/failure.h"
#include "request/published.h"
#include "request/request.h"
#include "request/settings.h"
#include "upstream/forward.h"

bool handover_is_asked_for(const struct request *request)
{
	const struct http_head *head = &request->head;
	struct http_url url = { .path = head->target };

	if (!forward_is_upgrade(request) || head->method != METHOD_GET ||
	    head->framing != FRAMING_NONE ||
	    !http_list_has(head, FIELD_UPGRADE, STR(CHANNEL_PROTOCOL)))
		return false;
	if (head->target.p[0] != '/' && !http_url_parse(head->target, &url))
		return false;
	return str_equal(url.path, STR(CHANNEL_PATH));
}

bool handover_was_stripped(const struct request *request)
{
	return published_here(request->site) &&
	       str_equal(request->where.path, STR(CHANNEL_PATH)) &&
	       !handover_is_asked_for(request);
}

static bool may_be_child(const struct conn_info *info)
{
	const struct config_spread *spread = &proxy.live->spread;

	if (spread->children_given)
		return prefixes_have(&spread->children, &info->peer);
	/* The operator has listed a proxy's clients. */
	return addr_is_private(&info->peer) ||
	       info->listener->mode == MODE_PROXY ||
	       (info->https && info->https->is_agent);
}

/* Would a channel for https be plain on either side of this agent? */
static bool lacks_tls(const struct txn *txn)
{
	const struct request *request = txn->request;

	return request_is_https(request) &&
	       (!txn->stream->info->https || (request_leaves_tls(request) &&
					      !published_here(request->site)));
}

/* A parent that is reached over TLS would send a plain child too much. */
static bool may_pass(const struct request *request)
{
	return !published_here(request->site) &&
	       (request_is_https(request) || !request->origin.tls.roots);
}

/* Must a channel that was passed to @upstream now be ended? */
static bool has_lapsed(const struct txn *txn, const union addr *upstream)
{
	struct partition partition = partition_of(txn->request);

	return txn->stream->info->listener->is_closed ||
	       published_here(txn->request->site) ||
	       partition_has_moved(&partition, upstream);
}

static enum step welcome(struct txn *txn)
{
	struct partition partition = partition_of(txn->request);
	struct buf unsent;
	struct conn conn;
	DEFINE_BUF(via);

	http_put_members(&via, &txn->request->head, FIELD_VIA);
	if (buf_len(&via) <= CHANNEL_VIA_MAX)
		partition.via = buf_str(&via);
	buf_add(stream_begin_head(txn->stream, 101),
		STR("Connection: upgrade\r\n"
		    "Upgrade: " CHANNEL_PROTOCOL "\r\n"));
	stream_end_head(txn->stream, LENGTH_NONE);
	conn = stream_detach(txn->stream, &unsent);
	published_hooks.adopt(&partition, conn, unsent, &txn->request->client);
	return STEP_ABORT;
}

enum step handover(struct txn *txn)
{
	const struct request *request = txn->request;

	if (handover_was_stripped(request))
		return txn_fail(txn, failure_of(FAIL_NOT_A_CHANNEL));
	if (!may_be_child(txn->stream->info))
		return txn_fail(txn, failure_of(FAIL_NOT_A_CHILD));
	if (lacks_tls(txn))
		return txn_fail(txn, failure_of(FAIL_PLAIN_CHANNEL));
	if (request->trust == TRUST_UNKNOWN)
		return txn_confirm(txn, handover);
	/* A child says nothing more until it has been welcomed. */
	if (buf_len(stream_tunnel(txn->stream).in))
		return STEP_ABORT;
	if (may_pass(request) && !published_hooks.has_room(&request->client)) {
		stat_inc(STAT_channels_passed);
		txn->outcome.forward = FWD_BYPASS;
		txn->has_lapsed = has_lapsed;
		return txn_go(txn, pass_request);
	}
	return welcome(txn);
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* Tells why a tunnel or a response goes past the cache, and for which host. */

#include "log/uncached.h"

#include "cache/admit.h"
#include "config/config.h"
#include "http/directives.h"
#include "http/fields.h"
#include "http/url.h"
#include "io/addr.h"
#include "proxy/reply.h"
#include "request/settings.h"
#include "request/target.h"
#include "tls/hello.h"
#include "tls/names.h"
#include "upstream/forward.h"
#include "upstream/pin.h"

static enum uncached why_not_opened(struct str host)
{
	if (!name_is_host(host))
		return UNCACHED_no_name;
	return config_signer(proxy.live) ? UNCACHED_not_listed :
					   UNCACHED_no_identity;
}

static enum uncached why_relayed(const struct txn *txn)
{
	if (txn->is_parsed && forward_is_upgrade(txn->request))
		return UNCACHED_upgrade;
	if (txn->is_parsed && pin_is_asked_for(txn->request))
		return UNCACHED_credentials;
	return UNCACHED_not_http;
}

/* The name that the client gave, or else the address that it dialled. */
static struct str host_of(const struct txn *txn, char text[ADDR_STRLEN])
{
	const struct conn_info *info = txn->stream->info;
	struct http_url url = {};

	if (txn->request && txn->request->url.len)
		return str_without_dot(request_host(txn->request));
	if (info->https)
		return info->https->name;
	if (txn->is_parsed &&
	    http_authority_parse(http_only(&txn->request->head, FIELD_HOST),
				 &url))
		return str_without_dot(url.host);
	return str_from(addr_format_host(&info->local, text));
}

void account_tunnel(struct txn *txn)
{
	const struct conn_info *info = txn->stream->info;
	enum uncached reason = info->why_spliced;
	char text[ADDR_STRLEN];
	struct hello hello;
	struct str host;

	if (txn->request && !txn->is_clients)
		return;
	host = host_of(txn, text);
	if (txn->request && txn->request->url.len &&
	    txn->request->head.method == METHOD_CONNECT) {
		reason = http_has(&txn->request->head, FIELD_TPOT_SPLICE) ?
				 UNCACHED_for_child :
				 UNCACHED_not_listed;
	} else if (!(info->https && info->https->is_open) &&
		   buf_len(stream_tunnel(txn->stream).in) &&
		   hello_read(&hello, buf_str(stream_tunnel(txn->stream).in)) ==
			   HELLO_WHOLE) {
		host = hello.name[0] ? str_from(hello.name) : host;
		reason = reason ?: UNCACHED_not_listed;
	}
	if (reason == UNCACHED_not_listed)
		reason = why_not_opened(host);
	assert(!txn->passage);
	txn->passage = passage_begin(reason ?: why_relayed(txn), host);
}

static enum uncached reason_for(enum stat_id unstored)
{
	switch (unstored) {
	case STAT_unstored_status:
		return UNCACHED_status;
	case STAT_unstored_no_store:
		return UNCACHED_no_store;
	case STAT_unstored_private:
		return UNCACHED_private;
	case STAT_unstored_authorized:
	case STAT_unstored_personal:
		return UNCACHED_credentials;
	case STAT_unstored_signed:
		return UNCACHED_signed_redirect;
	case STAT_unstored_cookie:
		return UNCACHED_set_cookie;
	case STAT_unstored_vary:
		return UNCACHED_vary;
	case STAT_unstored_useless:
		return UNCACHED_no_lifetime;
	case STAT_unstored_sloppy:
		return UNCACHED_malformed;
	case STAT_unstored_partial:
		return UNCACHED_partial;
	case STAT_unstored_too_large:
		return UNCACHED_too_large;
	default:
		return UNCACHED_other;
	}
}

static enum uncached why_passed(const struct txn *txn)
{
	const struct request *request = txn->request;
	const struct upstream *up = txn->pass.upstream;
	struct http_freshness freshness;
	enum stat_id unstored;

	if (request->head.method != METHOD_GET)
		return UNCACHED_method;
	if (request->is_pinned)
		return UNCACHED_credentials;
	if (request->head.is_sloppy)
		return UNCACHED_malformed;
	if (txn->outcome.forward == FWD_BYPASS)
		return UNCACHED_request;
	if (cc_has(&request->cc, CC_NO_STORE))
		return UNCACHED_no_store;
	if (request->unstored)
		return reason_for(request->unstored);
	unstored = admit_judge(up, request->arrived, &freshness);
	/* Another member of the cluster keeps it. */
	if (unstored == ADMITTED && up->selection.source)
		return UNCACHED_NONE;
	return reason_for(unstored);
}

void account_pass(struct txn *txn)
{
	enum uncached reason = txn->is_clients ? why_passed(txn) :
						 UNCACHED_NONE;
	char text[ADDR_STRLEN];

	if (reason)
		txn->passage = passage_begin(reason, host_of(txn, text));
}

void account_passed(const struct txn *txn, uint64_t bytes)
{
	if (txn->passage && bytes)
		passage_add(txn->passage, bytes);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "upstream/parent/request.h"

#include "http/client.h"
#include "request/parents.h"
#include "upstream/forward.h"

void parent_allow(struct destination *to, const struct request *request)
{
	/* To a parent, a name that is public here may lead to a private address. */
	if (!parents_are_listed() || request->site || to->must_be_public ||
	    request->trust == TRUST_OWN || request->where.port != to->port)
		return;
	to->by_parent = (struct parent_way){
		.host = request_host(request),
		.is_confirmed = request->trust == TRUST_SHARED,
		.use = forward_is_upgrade(request) ? USE_UPGRADE : USE_REQUEST,
		.mode = request->mode,
		.cause = &request->head,
	};
}

static bool put_login(struct buf *out)
{
	const char *credentials = proxy.live->agent.parent_credentials;

	if (credentials)
		buf_printf(out, "Proxy-Authorization: Basic %s\r\n",
			   credentials);
	return credentials;
}

void parent_put_connect(struct buf *out, const struct destination *to)
{
	const struct parent_way *way = &to->by_parent;
	DEFINE_BUF(target);

	buf_printf(&target,
		   str_has(way->host, STR(":")) ? "[%.*s]:%u" : "%.*s:%u",
		   (int)way->host.len, way->host.p, to->port);
	http_put_request(out, STR("CONNECT"), buf_str(&target), 1,
			 buf_str(&target));
	/* An agent that opens the host would show a leaf, which no agent believes. */
	if (way->must_splice ||
	    (to->tls.roots && to->tls.expect == EXPECT_ORIGIN))
		buf_add(out, STR("Tpot-Splice: origin\r\n"));
	put_login(out);
	buf_add(out, STR("User-Agent: tpotd/" TPOT_VERSION "\r\nVia: "));
	if (way->cause)
		http_put_members(out, way->cause, FIELD_VIA);
	buf_add(out, way->via);
	buf_add(out, STR("1.1 "));
	buf_add(out, proxy.request_via[way->mode]);
	buf_add(out, STR("\r\n\r\n"));
}

bool parent_readdress(struct buf *out, const struct request *request)
{
	struct str rest = buf_str(out), line = str_cut(&rest, '\n');
	struct buf head = {};
	bool logs_in;

	buf_add(&head, str_cut(&line, ' '));
	buf_add_char(&head, ' ');
	buf_add(&head, key_origin(request->url));
	/* RFC 9112 section 3.2.4 */
	str_take(&line, STR("*"));
	buf_add(&head, line);
	buf_add_char(&head, '\n');
	/* A plain cache knows nothing of checks, and might approve one by itself. */
	if (request_is_checked(request))
		buf_add(&head, STR(PARENT_NO_CACHE));
	/* The answer to a TRACE would show it to the client. */
	logs_in = request->head.method != METHOD_TRACE && put_login(&head);
	buf_add(&head, rest);
	buf_free(out);
	*out = head;
	return logs_in;
}

bool parent_put_safe_error(struct buf *head, struct buf *body,
			   const struct http_head *answer)
{
	if (answer->framing == FRAMING_NONE || answer->status < 400 ||
	    !http_has_named(answer, STR("x-squid-error")))
		return false;
	buf_printf(body,
		   "The parent proxy answers %u; its log has the cause.\n",
		   answer->status);
	http_put_status(head, answer->status, answer->reason);
	http_put_fields(head, answer,
			~(FIELD(DATE) | FIELD(VIA) | FIELD(CONTENT_RANGE)));
	http_put_number(head, STR("Content-Length"), buf_len(body));
	buf_add(head, STR("Content-Type: text/plain\r\n"
			  "Connection: close\r\n\r\n"));
	return true;
}

/* An agent's own error has one member. With more, it was made further on. */
bool parent_is_overloaded(const struct http_head *answer)
{
	struct str status = http_only(answer, FIELD_CACHE_STATUS);

	return answer->status == 503 && !str_has(status, STR(",")) &&
	       str_has(status, STR("detail=overloaded"));
}

enum failure_kind parent_read_denial(const struct http_head *answer)
{
	if (answer->status == 508)
		return FAIL_PARENT_LOOP;
	if (answer->status == 407)
		return FAIL_PARENT_LOGIN;
	return answer->status >= 500 ? FAIL_PARENT_CONNECT :
				       FAIL_PARENT_REFUSED;
}

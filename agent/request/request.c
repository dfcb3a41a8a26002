// SPDX-License-Identifier: GPL-2.0-or-later
#include <sodium.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/redact.h"
#include "http/anonymous.h"
#include "http/reuse.h"
#include "http/sloppy.h"
#include "io/addr.h"
#include "request/request.h"

/* It is set aside for documentation (RFC 5737), so no backend trusts it. */
#define STRANGER STR("192.0.2.1")

static __thread struct free_list free_requests = {
	.size = sizeof(struct request),
	.limit = 256,
};

enum failure_kind request_reparse(struct request *request, struct str text)
{
	static const enum failure_kind failure_for[] = {
		[HTTP_VALID] = FAIL_NONE,
		[HTTP_MALFORMED] = FAIL_MALFORMED,
		[HTTP_AMBIGUOUS] = FAIL_AMBIGUOUS,
		[HTTP_TOO_MANY_FIELDS] = FAIL_LARGE_HEAD,
		[HTTP_TARGET_TOO_LONG] = FAIL_LONG_TARGET,
		[HTTP_BAD_VERSION] = FAIL_BAD_VERSION,
		[HTTP_BAD_CODING] = FAIL_BAD_CODING,
	};

	buf_consume(&request->text, buf_len(&request->text));
	buf_add(&request->text, text);
	return failure_for[http_parse_sloppy_request(&request->head,
						     buf_str(&request->text))];
}

enum failure_kind request_parse(struct request **out, struct str text,
				const struct conn_info *info)
{
	struct request *request = free_list_get(&free_requests);

	memset(request, 0, offsetof(struct request, head));
	request->refs = 1;
	request->mode = info->listener->mode;
	request->client = info->peer;
	request->is_http2 = info->is_multiplexed;
	request->may_relay = conn_info_may_relay(info);
	request->arrived = clock_now();
	*out = request;
	return request_reparse(request, text);
}

void request_put(struct request *request)
{
	if (!request || --request->refs)
		return;
	buf_free(&request->text);
	buf_free(&request->names);
	if (request_is_mirrored(request))
		buf_free(&request->mirror.origin);
	free_list_put(&free_requests, request);
}

bool request_is_signed(const struct request *request)
{
	return !(request->rule && request->rule->ignore_query) &&
	       url_looks_signed(request->url);
}

bool request_is_anonymous(const struct request *request)
{
	return !request_is_checked(request) && !request_is_signed(request) &&
	       (request->is_anonymous_by_rule ||
		http_is_anonymous(&request->head, NULL, 0));
}

/* A registry counts a GET as a pull, and a signed URL may refuse a HEAD. */
bool request_checks_by_head(const struct request *request)
{
	if (request->rule->check != CONFIG_CHECK_YES)
		return request->rule->check == CONFIG_CHECK_HEAD;
	return http_has(&request->head, FIELD_AUTHORIZATION) ||
	       !str_has(request->url, STR("?"));
}

static uint64_t hash_sender(const struct request *request)
{
	static const unsigned char key[crypto_shorthash_KEYBYTES];
	char address[ADDR_STRLEN];
	DEFINE_BUF(text);
	uint64_t hash;

	http_put_sender(
		&text, &request->head,
		str_from(request_names_client(request) ?
				 addr_format_host(&request->client, address) :
				 ""));
	crypto_shorthash((unsigned char *)&hash,
			 (const unsigned char *)buf_str(&text).p,
			 buf_len(&text), key);
	return hash | 1;
}

uint64_t request_sender(struct request *request)
{
	if (!request->knows_sender)
		request->sender =
			!request_is_isolated(request) &&
					request_is_anonymous(request) ?
				hash_sender(request) :
				SENDER_PERSONAL;
	request->knows_sender = true;
	return request->sender;
}

void request_set_stranger(struct request *request)
{
	addr_parse(&request->client, STRANGER);
}

/* A client's own connection has a port. */
bool request_is_strangers(const struct request *request)
{
	union addr stranger;

	return addr_parse(&stranger, STRANGER) &&
	       addr_equal(&request->client, &stranger);
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/clock.h"
#include "http/date.h"
#include "http/fields.h"
#include "http/policy.h"

uint32_t http_age(const struct http_head *response)
{
	struct http_list list = http_list(response, FIELD_AGE);
	struct str first;

	return http_list_next(&list, &first) ? http_seconds(first) : 0;
}

/* Those that RFC 9110 section 15.1 lets a cache keep without being told. */
static bool is_cacheable_by_default(unsigned int status)
{
	return status == 200 || status == 203 || status == 204 ||
	       status == 206 || status == 300 || status == 301 ||
	       status == 308 || status == 404 || status == 405 ||
	       status == 410 || status == 414 || status == 501;
}

/* These speak of one request or one client, not of the resource. */
static bool is_never_cacheable(unsigned int status)
{
	return status == 304 || status == 407 || status == 412 ||
	       status == 416 || status == 428 || status == 429 ||
	       status == 431 || status == 511 || status > 599;
}

static bool is_understood(unsigned int status)
{
	return (status >= 200 && status <= 206) ||
	       (status >= 300 && status <= 308 && status != 306) ||
	       (status >= 400 && status <= 417) || status == 421 ||
	       status == 422 || status == 426 || status == 451 ||
	       (status >= 500 && status <= 505);
}

/* Section 4.2.1. An Expires that can't be read is in the past. */
static bool find_lifetime(const struct http_head *response,
			  const struct http_directives *cc, int64_t date,
			  uint32_t *lifetime)
{
	int64_t expires;

	*lifetime = 0;
	if (cc_has(cc, CC_S_MAXAGE))
		*lifetime = cc->seconds[CC_S_MAXAGE];
	else if (cc_has(cc, CC_MAX_AGE))
		*lifetime = cc->seconds[CC_MAX_AGE];
	else if (cc->is_targeted || !http_has(response, FIELD_EXPIRES))
		return false;
	else if (http_date_parse(http_only(response, FIELD_EXPIRES), date,
				 &expires))
		*lifetime = MIN(MAX(expires - date, 0), HTTP_SECONDS_MAX);
	return true;
}

static int64_t date_received(const struct http_exchange *exchange)
{
	return (exchange->answered - exchange->lead) / NS_PER_S;
}

/* Section 4.2.3 */
static int64_t find_birth(const struct http_exchange *exchange, int64_t date)
{
	int64_t apparent = date_received(exchange) - date;

	apparent = MIN(MAX(apparent, 0), HTTP_SECONDS_MAX);
	return MIN(exchange->answered - apparent * NS_PER_S,
		   exchange->asked - exchange->age * NS_PER_S);
}

static void find_freshness(const struct http_exchange *exchange,
			   const struct http_head *response,
			   const struct http_directives *cc,
			   struct http_freshness *freshness)
{
	int64_t date = date_received(exchange);

	http_date_parse(http_only(response, FIELD_DATE), date, &date);
	*freshness = (struct http_freshness){
		.born = find_birth(exchange, date),
	};
	if (find_lifetime(response, cc, date, &freshness->lifetime))
		freshness->flags |= FRESHNESS_STATED;
	if (cc_has(cc, CC_IMMUTABLE))
		freshness->flags |= FRESHNESS_IMMUTABLE;

	if (cc_has(cc, CC_NO_CACHE)) {
		freshness->flags |= FRESHNESS_NO_CACHE;
		freshness->lifetime = 0;
	} else if (cc_has(cc, CC_MUST_REVALIDATE) ||
		   cc_has(cc, CC_PROXY_REVALIDATE) || cc_has(cc, CC_S_MAXAGE)) {
		freshness->flags |= FRESHNESS_MUST_REVALIDATE;
	} else {
		freshness->while_revalidating =
			cc->seconds[CC_STALE_WHILE_REVALIDATE];
		freshness->if_error = cc->seconds[CC_STALE_IF_ERROR];
	}
}

/*
 * Section 3, but stricter. Servers put s-maxage and must-revalidate on all of
 * their answers, so only "public" shares one that may be a user's own.
 */
static enum http_storable find_objection(const struct http_exchange *exchange,
					 const struct http_head *response,
					 const struct http_directives *cc)
{
	if (is_never_cacheable(response->status))
		return UNSTORABLE_STATUS;
	if (cc_has(cc, CC_MUST_UNDERSTAND)) {
		if (!is_understood(response->status))
			return UNSTORABLE_STATUS;
	} else if (cc_has(cc, CC_NO_STORE)) {
		return UNSTORABLE_NO_STORE;
	}
	if (cc_has(cc, CC_PRIVATE))
		return UNSTORABLE_PRIVATE;
	if (exchange->is_authorized && !cc_has(cc, CC_PUBLIC) &&
	    !exchange->is_static)
		return UNSTORABLE_AUTHORIZED;
	if (http_has(response, FIELD_SET_COOKIE) && !cc_has(cc, CC_PUBLIC))
		return UNSTORABLE_COOKIE;
	if (http_list_has(response, FIELD_VARY, STR("*")))
		return UNSTORABLE_VARY;
	return STORABLE;
}

enum http_storable http_judge(const struct http_exchange *exchange,
			      const struct http_head *response,
			      struct http_freshness *freshness)
{
	struct http_directives cc;
	enum http_storable verdict;

	http_response_directives(response, exchange->is_cdn, &cc);
	find_freshness(exchange, response, &cc, freshness);
	verdict = find_objection(exchange, response, &cc);
	if (verdict != STORABLE)
		return verdict;

	if (!(freshness->flags & FRESHNESS_STATED) && !cc_has(&cc, CC_PUBLIC) &&
	    !is_cacheable_by_default(response->status))
		return UNSTORABLE_STATUS;
	if (!exchange->is_anonymous && !exchange->is_static &&
	    http_current_age(freshness, exchange->answered) >=
		    freshness->lifetime)
		return UNSTORABLE_PERSONAL;
	if (!freshness->lifetime && !freshness->while_revalidating &&
	    !freshness->if_error && !http_has(response, FIELD_ETAG) &&
	    !http_has(response, FIELD_LAST_MODIFIED))
		return UNSTORABLE_USELESS;
	return STORABLE;
}

uint32_t http_current_age(const struct http_freshness *freshness, int64_t now)
{
	int64_t age = (now - freshness->born) / NS_PER_S;

	return MIN(MAX(age, 0), HTTP_SECONDS_MAX);
}

bool http_status_is_failure(unsigned int status)
{
	return status == 500 || (status >= 502 && status <= 504);
}

bool http_insists(const struct http_directives *request)
{
	return cc_has(request, CC_NO_CACHE) ||
	       (cc_has(request, CC_MAX_AGE) && !request->seconds[CC_MAX_AGE]);
}

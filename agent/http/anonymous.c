// SPDX-License-Identifier: GPL-2.0-or-later
#include "http/anonymous.h"

#include "http/fields.h"
#include "http/validators.h"

static const uint64_t harmless_fields =
	HTTP_CACHE_CONDITIONS | FIELD(ACCEPT_ENCODING) | FIELD(CACHE_CONTROL) |
	FIELD(CONTENT_LENGTH) | FIELD(CONTENT_TYPE) | FIELD(DATE) |
	FIELD(EXPECT) | FIELD(HOST) | FIELD(IF_MATCH) | FIELD(IF_RANGE) |
	FIELD(IF_UNMODIFIED_SINCE) | FIELD(MAX_FORWARDS) | FIELD(PRAGMA) |
	FIELD(RANGE) | FIELD(REFERER) | FIELD(SPREAD) | FIELD(VIA) |
	FIELD(X_FORWARDED_FOR);

/* A name that ends in a hyphen stands for all that start with it. */
static const char *const harmless_names[] = {
	/* Browsers */
	"user-agent", "accept", "accept-language", "accept-charset",
	"sec-fetch-", "sec-ch-", "sec-gpc", "sec-purpose", "purpose",
	"upgrade-insecure-requests", "dnt", "priority", "origin", "save-data",
	/* Package clients and downloaders */
	"npm-auth-type", "npm-command", "npm-in-ci", "npm-session", "pacote-",
	"cargo-protocol", "docker-distribution-api-version", "ms-cv",
	"want-digest", "want-repr-digest", "want-content-digest",
	"icy-metadata",
	/* Tracing */
	"traceparent", "tracestate", "b3", "x-b3-", "x-request-id",
	"x-amzn-trace-id", "x-cloud-trace-context", "sentry-trace",
	/* Other caches */
	"cdn-loop", "surrogate-capability", "x-varnish", NULL
};

static const char *const sender_names[] = { "x-real-ip", "x-forwarded-proto",
					    NULL };

static const char *const impersonal_names[] = {
	/* The body and its version */
	"accept-ranges", "content-", "digest", "docker-content-digest", "etag",
	"last-modified", "repr-digest", "server", "x-checksum-",
	/* For caches */
	"cache-control", "cache-groups", "cdn-cache-control", "expires",
	"surrogate-key", "vary",
	/* For browsers */
	"access-control-", "cross-origin-", "referrer-policy",
	"x-content-type-options", "x-frame-options", NULL
};

static bool is_called(struct str name, struct str known)
{
	if (known.p[known.len - 1] == '-')
		name.len = MIN(name.len, known.len);
	return str_same(name, known);
}

static bool is_among(struct str name, const char *const *names)
{
	for (; *names; names++)
		if (is_called(name, str_from(*names)))
			return true;
	return false;
}

bool http_field_is_anonymous(const struct http_head *request, unsigned int i)
{
	const struct http_field *field = &request->fields[i];
	struct str name = http_name(request, i);

	return field->is_hop || BIT(field->id) & harmless_fields ||
	       is_among(name, harmless_names) || is_among(name, sender_names);
}

static bool is_listed(struct str name, char *const *names, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (is_called(name, str_from(names[i])))
			return true;
	return false;
}

bool http_is_anonymous(const struct http_head *request, char *const *more,
		       size_t count)
{
	for (unsigned int i = 0; i < request->count; i++)
		if (!http_field_is_anonymous(request, i) &&
		    !is_listed(http_name(request, i), more, count))
			return false;
	return true;
}

bool http_is_impersonal(const struct http_head *response, unsigned int i)
{
	return response->fields[i].id != FIELD_CONTENT_LOCATION &&
	       is_among(http_name(response, i), impersonal_names);
}

void http_put_sender(struct buf *out, const struct http_head *request,
		     struct str address)
{
	http_put_members(out, request, FIELD_X_FORWARDED_FOR);
	if (address.len) {
		buf_add(out, address);
		buf_add(out, STR(", "));
	}
	for (unsigned int i = 0; i < request->count; i++) {
		struct str name = http_name(request, i);

		if (!is_among(name, sender_names))
			continue;
		buf_add(out, request->fields[i].is_hop ? STR("\r") : STR("\n"));
		http_put_field(out, name, http_value(request, i));
	}
}

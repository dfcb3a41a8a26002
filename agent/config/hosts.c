// SPDX-License-Identifier: GPL-2.0-or-later
/* Values that name a host: listeners, backends and URL patterns. */
#include <arpa/inet.h>
#include <string.h>

#include "base/alloc.h"
#include "config/config.h"
#include "config/reader.h"
#include "config/value.h"
#include "http/url.h"
#include "io/addr.h"

#define HOST_MAX 253

static bool parse_bracketed(const char *text, struct in6_addr *addr)
{
	char bare[INET6_ADDRSTRLEN];
	size_t len = strlen(text);

	if (text[0] != '[' || text[len - 1] != ']' || len - 2 >= sizeof(bare))
		return false;
	snprintf(bare, sizeof(bare), "%.*s", (int)len - 2, text + 1);
	return inet_pton(AF_INET6, bare, addr) == 1;
}

bool config_is_host(const char *text)
{
	struct in6_addr addr;

	if (text[0] == '[')
		return parse_bracketed(text, &addr);
	if (!text[strspn(text, "0123456789.")])
		return inet_pton(AF_INET, text, &addr) == 1;
	return config_is_name(text) && strlen(text) <= HOST_MAX &&
	       text[0] != '.' && !strstr(text, "..");
}

static bool parse_host(struct config_value *value, void *field)
{
	if (value->text[0] == '[' || !config_is_host(value->text))
		return config_refuse(value,
				     "expected a host name, with no port");
	config_lower(value->text);
	return string_parse(value, field);
}

const struct config_type config_type_host = CONFIG_STRING(parse_host);

/* Copies the host of "HOST[:PORT]". Leaves @port alone if there is none. */
static bool split_port(struct config_value *value, const char *text,
		       char host[HOST_MAX + 1], uint16_t *port)
{
	const char *colon =
		strchrnul(text[0] == '[' ? strchrnul(text, ']') : text, ':');
	struct tpot_ports range;

	if (colon - text > HOST_MAX)
		return config_refuse(value, "the host is too long");
	snprintf(host, HOST_MAX + 1, "%.*s", (int)(colon - text), text);
	if (!*colon)
		return true;
	if (strchr(colon + 1, ':'))
		return config_refuse(value, "write IPv6 as [ADDRESS]:PORT");
	if (strchr(colon, '-') || tpot_ports_parse(colon + 1, &range, NULL))
		return config_refuse(value, "the port must be 1 to 65535");
	*port = range.first;
	return true;
}

static bool parse_sockaddr(struct config_value *value, void *item)
{
	union addr *addr = memset(item, 0, sizeof(*addr));
	char host[HOST_MAX + 1] = "";
	uint16_t port = 0;

	if (!split_port(value, value->text, host, &port))
		return false;
	if (port && inet_pton(AF_INET, host, &addr->in.sin_addr) == 1) {
		addr->in.sin_family = AF_INET;
		addr->in.sin_port = htons(port);
		return true;
	}
	if (port && parse_bracketed(host, &addr->in6.sin6_addr)) {
		addr->in6.sin6_family = AF_INET6;
		addr->in6.sin6_port = htons(port);
		return !IN6_IS_ADDR_V4MAPPED(&addr->in6.sin6_addr) ||
		       config_refuse(value, "write this address as IPv4");
	}
	return config_refuse(
		value,
		"expected an IP address and a port, such as 127.0.0.1:3128, 0.0.0.0:80 or [::]:80");
}

static void print_sockaddr(const void *field, FILE *out)
{
	const union addr *addr = field;
	char text[ADDR_STRLEN];

	fputs(addr->sa.sa_family ? addr_format(addr, text) : "off", out);
}

const struct config_type config_type_sockaddrs = {
	.parse = parse_sockaddr,
	.print = print_sockaddr,
	.item_size = sizeof(union addr),
};

static bool parse_sockaddr_or_off(struct config_value *value, void *field)
{
	if (strchr(value->text, ','))
		return config_refuse(value, "give only one address");
	return (config_is_off(value->text) && !value->key->required) ||
	       parse_sockaddr(value, field);
}

const struct config_type config_type_sockaddr = {
	.parse = parse_sockaddr_or_off,
	.print = print_sockaddr,
};

static bool parse_address(struct config_value *value, void *field)
{
	return addr_parse(field, str_from(value->text)) ||
	       config_refuse(value, "expected an IP address, with no port");
}

static void print_address(const void *field, FILE *out)
{
	char text[ADDR_STRLEN];

	fputs(addr_format_host(field, text), out);
}

static bool has_no_family(const void *field)
{
	return !((const union addr *)field)->sa.sa_family;
}

const struct config_type config_type_address = {
	.parse = parse_address,
	.print = print_address,
	.is_unset = has_no_family,
};

/* Returns the text after any scheme, or NULL for one that we don't know. */
static char *skip_scheme(char *text, enum http_scheme *scheme)
{
	struct str rest = str_from(text);
	char *slash = strchr(text, '/');

	if (http_take_scheme(&rest, scheme))
		return text + (rest.p - text);
	*scheme = SCHEME_HTTP;
	if (!slash || slash == text || strncmp(slash - 1, "://", 3) != 0)
		return text;
	return NULL;
}

static bool parse_endpoint(struct config_value *value, void *field)
{
	struct config_endpoint *endpoint = field;
	char host[HOST_MAX + 1] = "";
	enum http_scheme scheme;
	char *text = skip_scheme(value->text, &scheme);

	if (!text)
		return config_refuse(value,
				     "the scheme must be http:// or https://");
	endpoint->is_tls = scheme == SCHEME_HTTPS;
	if (strchr(text, '/') && strchr(text, '/')[1])
		return config_refuse(value, "a backend can't have a path");
	*strchrnul(text, '/') = '\0';
	endpoint->port = endpoint->is_tls ? HTTPS_PORT : HTTP_PORT;
	if (!split_port(value, text, host, &endpoint->port))
		return false;
	if (!config_is_host(host))
		return config_refuse(
			value, "expected HOST:PORT, such as 127.0.0.1:8080");
	*strchrnul(host, ']') = '\0';
	endpoint->host =
		must_have(strdup(config_lower(host + (host[0] == '['))));
	return true;
}

static void print_endpoint(const void *field, FILE *out)
{
	const struct config_endpoint *endpoint = field;

	fputs(endpoint->is_tls ? "https://" : "", out);
	fprintf(out, strchr(endpoint->host, ':') ? "[%s]:%u" : "%s:%u",
		endpoint->host, endpoint->port);
}

static void release_endpoint(void *field)
{
	free(((struct config_endpoint *)field)->host);
}

const struct config_type config_type_endpoint = {
	.parse = parse_endpoint,
	.print = print_endpoint,
	.release = release_endpoint,
};

/* One word is rather a profile, and "*.deb" a kind of file. */
static bool is_bare_host(const char *text)
{
	return strchr(text + strspn(text, "*."), '.') || text[0] == '[';
}

/*
 * Keeps "HOST/PATH" after any scheme, with all but the path in lower case. A host
 * alone stands for all its paths.
 */
static bool parse_pattern(struct config_value *value, void *item)
{
	char host[HOST_MAX + 1] = "", *text, *slash;
	bool has_path;
	uint16_t port = 0;
	enum http_scheme scheme;

	text = skip_scheme(value->text, &scheme);
	if (!text)
		return config_refuse(value,
				     "the scheme must be http:// or https://");
	slash = strchrnul(text, '/');
	has_path = *slash;
	if (slash == text || (!has_path && !is_bare_host(text)))
		return config_refuse(
			value,
			"expected HOST/PATH or a whole host name, such as */*.deb or *.example.org");
	if (strpbrk(text, "?\"'"))
		return config_refuse(value,
				     "a pattern can't hold a query or a quote");

	*slash = '\0';
	config_lower(value->text);
	if (!split_port(value, text, host, &port))
		return false;
	*slash = has_path ? '/' : '\0';
	for (char *star = host; (star = strchr(star, '*'));)
		*star = 'x';
	if (host[0] == '.')
		return config_refuse(value,
				     "for a domain's hosts, write *.DOMAIN");
	if (!config_is_host(host))
		return config_refuse(value, "that is no host's name");
	if (asprintf(item, "%s%s", value->text, has_path ? "" : "/*") < 0)
		must_have(NULL);
	return true;
}

const struct config_type config_type_patterns = CONFIG_STRING(
	parse_pattern, .item_size = sizeof(char *), .lists_hosts = true);

static bool parse_url_path(struct config_value *value, void *item)
{
	if (value->text[0] != '/' || strpbrk(value->text, "?*\"'%"))
		return config_refuse(
			value,
			"expected the start of a path, such as /assets/, with no query, star, quote or %%");
	*(char **)item = must_have(strdup(value->text));
	return true;
}

const struct config_type config_type_url_paths =
	CONFIG_STRING(parse_url_path, .item_size = sizeof(char *));

static bool parse_url(struct config_value *value, void *item)
{
	DEFINE_BUF(normal);
	struct http_url url;

	for (const char *c = value->text; *c; c++)
		if (*c <= ' ' || *c > '~' || strchr("?#\"'", *c))
			return config_refuse(
				value,
				"a prefix can't hold a query, a quote or what needs escaping");
	if (!http_url_parse(str_from(value->text), &url))
		return config_refuse(
			value,
			"expected a URL, such as http://a.example/debian/");
	http_put_origin(&normal, &url);
	http_put_path(&normal, &url);
	if (buf_str(&normal).p[buf_len(&normal) - 1] != '/')
		buf_add_char(&normal, '/');
	*(char **)item =
		must_have(strndup(buf_str(&normal).p, buf_len(&normal)));
	return true;
}

const struct config_type config_type_urls =
	CONFIG_STRING(parse_url, .item_size = sizeof(char *));

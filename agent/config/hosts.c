// SPDX-License-Identifier: GPL-2.0
/* Values that name a host: listeners, backends and URL patterns. */

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

#include "http/url.h"
#include "io/addr.h"
#include "keys.h"
#include "reader.h"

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

static bool parse_sockaddr(struct config_value *value, char *text, void *item)
{
	union config_sockaddr *addr = memset(item, 0, sizeof(*addr));
	char host[HOST_MAX + 1] = "";
	uint16_t port = 0;

	if (!split_port(value, text, host, &port))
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

static bool parse_sockaddrs(struct config_value *value, void *field)
{
	static const struct config_item_type type = {
		sizeof(union config_sockaddr), parse_sockaddr, true
	};
	struct config_sockaddrs *list = field;

	list->items = config_parse_list(value, &type, &list->count);
	return !value->why[0];
}

static void print_host_port(const char *host, uint16_t port, FILE *out)
{
	fprintf(out, strchr(host, ':') ? "[%s]:%u" : "%s:%u", host, port);
}

static void print_sockaddr(const void *field, FILE *out)
{
	const union config_sockaddr *addr = field;
	const void *bytes = &addr->in6.sin6_addr;
	char host[INET6_ADDRSTRLEN];

	if (addr->sa.sa_family == AF_INET)
		bytes = &addr->in.sin_addr;
	if (inet_ntop(addr->sa.sa_family, bytes, host, sizeof(host)))
		print_host_port(host, ntohs(addr->in.sin_port), out);
	else
		fputs("off", out);
}

static bool parse_sockaddr_or_off(struct config_value *value, void *field)
{
	if (strchr(value->text, ','))
		return config_refuse(value, "give only one address");
	return (config_is_off(value->text) && !value->key->required) ||
	       parse_sockaddr(value, value->text, field);
}

const struct config_type config_type_sockaddr = {
	.parse = parse_sockaddr_or_off,
	.print = print_sockaddr,
};

static bool parse_address(struct config_value *value, void *field)
{
	union config_sockaddr *addr = field;

	if (inet_pton(AF_INET, value->text, &addr->in.sin_addr) == 1)
		addr->sa.sa_family = AF_INET;
	else if (inet_pton(AF_INET6, value->text, &addr->in6.sin6_addr) == 1)
		addr->sa.sa_family = AF_INET6;
	return addr->sa.sa_family ||
	       config_refuse(value, "expected an IP address, with no port");
}

static void print_address(const void *field, FILE *out)
{
	char text[ADDR_STRLEN];
	union addr addr;

	addr_set(&addr, field);
	fputs(addr_format_host(&addr, text), out);
}

static bool has_no_family(const void *field)
{
	return !((const union config_sockaddr *)field)->sa.sa_family;
}

const struct config_type config_type_address = {
	.parse = parse_address,
	.print = print_address,
	.is_unset = has_no_family,
};

static void print_sockaddrs(const void *field, FILE *out)
{
	const struct config_sockaddrs *list = field;

	for (size_t i = 0; i < list->count; i++) {
		fputs(i ? ", " : "", out);
		print_sockaddr(&list->items[i], out);
	}
}

static void release_sockaddrs(void *field)
{
	free(((struct config_sockaddrs *)field)->items);
}

const struct config_type config_type_sockaddrs = {
	.parse = parse_sockaddrs,
	.print = print_sockaddrs,
	.release = release_sockaddrs,
};

/* Returns the text after any "http://", or NULL for another scheme. */
static char *skip_scheme(struct config_value *value, char *text,
			 const char *expected)
{
	char *slash = strchr(text, '/');

	if (!strncasecmp(text, "http://", 7))
		return text + 7;
	if (!slash || slash == text || strncmp(slash - 1, "://", 3) != 0)
		return text;
	config_refuse(value, "the scheme must be %s", expected);
	return NULL;
}

static bool parse_endpoint(struct config_value *value, void *field)
{
	struct config_endpoint *endpoint = field;
	char host[HOST_MAX + 1] = "";
	char *text;

	endpoint->is_tls = !strncasecmp(value->text, "https://", 8);
	text = endpoint->is_tls ?
		       value->text + 8 :
		       skip_scheme(value, value->text, "http:// or https://");
	if (!text)
		return false;
	if (strchr(text, '/') && strchr(text, '/')[1])
		return config_refuse(value, "a backend can't have a path");
	*strchrnul(text, '/') = '\0';
	endpoint->port = endpoint->is_tls ? 443 : 80;
	if (!split_port(value, text, host, &endpoint->port))
		return false;
	if (!config_is_host(host))
		return config_refuse(
			value, "expected HOST:PORT, such as 127.0.0.1:8080");
	*strchrnul(host, ']') = '\0';
	endpoint->host = strdup(config_lower(host + (host[0] == '[')));
	return endpoint->host || config_refuse(value, "out of memory");
}

static void print_endpoint(const void *field, FILE *out)
{
	const struct config_endpoint *endpoint = field;

	fputs(endpoint->is_tls ? "https://" : "", out);
	print_host_port(endpoint->host, endpoint->port, out);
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

/* Keeps "HOST/PATH", with the host in lower case. */
static bool parse_pattern(struct config_value *value, char *text, void *item)
{
	char host[HOST_MAX + 1] = "", *slash;
	char **pattern = item;
	uint16_t port = 0;

	text = skip_scheme(
		value, text,
		"http://, which is all that clients can have cached");
	if (!text)
		return false;
	slash = strchr(text, '/');
	if (!slash || slash == text)
		return config_refuse(
			value, "expected HOST/PATH, such as *.example.org/*");
	if (strpbrk(text, "?\"'"))
		return config_refuse(value,
				     "a pattern can't hold a query or a quote");

	*slash = '\0';
	if (!split_port(value, config_lower(text), host, &port))
		return false;
	*slash = '/';
	for (char *star = host; (star = strchr(star, '*'));)
		*star = 'x';
	if (!config_is_host(host))
		return config_refuse(value, "the part before '/' is no host");
	*pattern = strdup(text);
	return *pattern || config_refuse(value, "out of memory");
}

static bool parse_patterns(struct config_value *value, void *field)
{
	static const struct config_item_type type = { sizeof(char *),
						      parse_pattern, false };
	struct config_strings *list = field;

	list->items = config_parse_list(value, &type, &list->count);
	return !value->why[0];
}

static void print_patterns(const void *field, FILE *out)
{
	const struct config_strings *list = field;

	for (size_t i = 0; i < list->count; i++)
		config_print_item(i, list->items[i], out);
}

static void release_patterns(void *field)
{
	struct config_strings *list = field;

	for (size_t i = 0; i < list->count; i++)
		free(list->items[i]);
	free(list->items);
}

const struct config_type config_type_patterns = {
	.parse = parse_patterns,
	.print = print_patterns,
	.release = release_patterns,
};

static bool parse_url_path(struct config_value *value, char *text, void *item)
{
	char **prefix = item;

	if (text[0] != '/' || strpbrk(text, "?*\"'%"))
		return config_refuse(
			value,
			"expected the start of a path, such as /assets/, with no query, star, quote or %%");
	*prefix = strdup(text);
	return *prefix || config_refuse(value, "out of memory");
}

static bool parse_url_paths(struct config_value *value, void *field)
{
	static const struct config_item_type type = { sizeof(char *),
						      parse_url_path, false };
	struct config_strings *list = field;

	list->items = config_parse_list(value, &type, &list->count);
	return !value->why[0];
}

static bool strings_are_unset(const void *field)
{
	return !((const struct config_strings *)field)->count;
}

const struct config_type config_type_url_paths = {
	.parse = parse_url_paths,
	.print = print_patterns,
	.release = release_patterns,
	.is_unset = strings_are_unset,
};

static bool parse_url(struct config_value *value, char *text, void *item)
{
	struct buf normal = {};
	struct http_url url;
	char **prefix = item;

	for (const char *c = text; *c; c++)
		if (*c <= ' ' || *c > '~' || strchr("?#\"'", *c))
			return config_refuse(
				value,
				"a prefix can't hold a query, a quote or what needs escaping");
	if (!http_url_parse(str_from(text), &url))
		return config_refuse(
			value,
			"expected an http:// URL, such as http://a.example/debian/");
	http_put_origin(&normal, &url);
	http_put_path(&normal, &url);
	if (buf_str(&normal).p[buf_len(&normal) - 1] != '/')
		buf_add_char(&normal, '/');
	*prefix = strndup(buf_str(&normal).p, buf_len(&normal));
	buf_free(&normal);
	return *prefix || config_refuse(value, "out of memory");
}

static bool parse_urls(struct config_value *value, void *field)
{
	static const struct config_item_type type = { sizeof(char *), parse_url,
						      false };
	struct config_strings *list = field;

	list->items = config_parse_list(value, &type, &list->count);
	return !value->why[0];
}

const struct config_type config_type_urls = {
	.parse = parse_urls,
	.print = print_patterns,
	.release = release_patterns,
};

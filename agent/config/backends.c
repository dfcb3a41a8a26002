// SPDX-License-Identifier: GPL-2.0-or-later
/* A site's list of backends: hosts, and unix sockets. */
#include "config/backends.h"

#include <string.h>
#include <sys/un.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "config/config.h"
#include "config/value.h"

#define SOCKET_PATH_MAX (sizeof(((struct sockaddr_un *)0)->sun_path) - 1)

bool config_endpoint_equal(const struct config_endpoint *a,
			   const struct config_endpoint *b)
{
	return a->is_unix == b->is_unix && a->is_tls == b->is_tls &&
	       a->port == b->port && !strcmp(a->host, b->host);
}

size_t config_count_tls(const struct config_backends *backends)
{
	size_t count = 0;

	for (size_t i = 0; i < backends->count; i++)
		count += backends->items[i].is_tls;
	return count;
}

/* Returns NULL unless @text names a socket. "unix:80" is a host and a port. */
static const char *socket_path(const char *text)
{
	static const char *const marks[] = { "unix:", "http://unix:",
					     "https://unix:" };

	for (size_t i = 0; i < ARRAY_SIZE(marks); i++) {
		size_t len = strlen(marks[i]);
		const char *end;

		if (strncasecmp(text, marks[i], len) != 0)
			continue;
		end = text + len + strspn(text + len, "0123456789");
		if (end == text + len || (*end && strcmp(end, "/") != 0))
			return text + len;
	}
	return NULL;
}

static bool parse_member(struct config_value *value, void *item)
{
	const char *path = socket_path(value->text);
	struct config_endpoint *backend = item;
	size_t len;

	if (!path)
		return config_type_endpoint.parse(value, item);
	if (!strncasecmp(value->text, "https:", strlen("https:")))
		return config_refuse(value, "a unix socket can't have TLS");
	/* nginx ends the path with a colon. */
	len = strlen(path);
	while (len && path[len - 1] == ':')
		len--;
	if (!len || path[len - 1] == '/')
		return config_refuse(
			value,
			"expected a socket's path, such as unix:/run/app.sock");
	if (len > SOCKET_PATH_MAX)
		return config_refuse(
			value, "the socket's path is longer than %zu bytes",
			SOCKET_PATH_MAX);
	backend->is_unix = true;
	backend->host = must_have(strndup(path, len));
	return true;
}

static void print_member(const void *item, FILE *out)
{
	const struct config_endpoint *backend = item;

	if (backend->is_unix)
		fprintf(out, "unix:%s", backend->host);
	else
		config_type_endpoint.print(item, out);
}

static void release_member(void *item)
{
	config_type_endpoint.release(item);
}

static bool is_same_member(const void *item, const void *earlier)
{
	return config_endpoint_equal(item, earlier);
}

/* The last '@' that is not in a socket's path, or NULL. */
static char *end_of_credentials(char *text)
{
	char *found = NULL;

	while (*text) {
		size_t len = strcspn(text, ",");
		char *at = memrchr(text, '@', len);

		if (at && !socket_path(text + strspn(text, " \t\"'")))
			found = at;
		text += len + !!text[len];
	}
	return found;
}

/* A password may hold a comma, so it is looked for before the list is split. */
static bool refuse_credentials(struct config_value *value)
{
	char *at = end_of_credentials(value->text);
	size_t stars;

	if (!at)
		return true;
	*strchrnul(at, ',') = '\0';
	stars = MIN((size_t)(at - value->text), strlen("***"));
	value->culprit = memset(at - stars, '*', stars);
	return config_refuse(
		value,
		"a backend can't have credentials; remove the user name and password");
}

static const struct config_type members = {
	.parse = parse_member,
	.print = print_member,
	.release = release_member,
	.item_size = sizeof(struct config_endpoint),
	.screen = refuse_credentials,
	.repeats = is_same_member,
};

static bool add_states(struct config_backends *list)
{
	list->states = must_zalloc(sizeof(*list->states) +
				   list->count * sizeof(struct backend_state));
	for (size_t i = 0; i < list->count; i++) {
		const struct config_endpoint *each = &list->items[i];

		list->states->items[i].id =
			XXH64(each->host, strlen(each->host),
			      2ULL * each->port + each->is_tls) |
			1;
	}
	return true;
}

static bool parse_backends(struct config_value *value, void *field)
{
	return value_parse(&members, value, field) && add_states(field);
}

static void print_backends(const void *field, FILE *out)
{
	value_print(&members, field, out);
}

static void release_backends(void *field)
{
	free(((struct config_backends *)field)->states);
	value_release(&members, field);
}

const struct config_type config_type_backends = {
	.parse = parse_backends,
	.print = print_backends,
	.release = release_backends,
};

// SPDX-License-Identifier: GPL-2.0-or-later
/* The parent proxies, and the hosts that are not asked for through them. */
#include <string.h>

#include "base/alloc.h"
#include "config/config.h"
#include "config/reader.h"
#include "config/value.h"
#include "http/url.h"

/* Leaves "HOST:PORT" in lower case. It may be given as http_proxy would have it. */
static bool parse_parent(struct config_value *value, void *item)
{
	struct str text = str_from(config_lower(value->text));
	struct http_url url = {};
	char **parent = item;
	bool is_host;
	char *host;

	str_take(&text, STR("http://"));
	if (str_has(text, STR("://")))
		return config_refuse(
			value,
			"a parent is reached by plain HTTP; give its HOST:PORT");
	if (text.len && text.p[text.len - 1] == '/')
		text.len--;
	if (!http_authority_parse(text, &url) || !url.has_port || !url.port)
		return config_refuse(
			value, "expected HOST:PORT, such as hq.example:3128");
	host = must_have(strndup(
		text.p, (const char *)memrchr(text.p, ':', text.len) - text.p));
	is_host = config_is_host(host);
	free(host);
	if (!is_host)
		return config_refuse(
			value, "expected HOST:PORT, such as hq.example:3128");
	*parent = must_have(strndup(text.p, text.len));
	return true;
}

/* No part of a password is repeated, although it may hold a comma. */
static bool refuse_login(struct config_value *value)
{
	char *at = strrchr(value->text, '@');

	if (!at)
		return true;
	*strchrnul(at, ',') = '\0';
	value->culprit = at;
	return config_refuse(
		value,
		"put USER:PASSWORD in a file, and name that in 'parent-login'");
}

static bool is_same_parent(const void *item, const void *earlier)
{
	return !strcmp(*(char *const *)item, *(char *const *)earlier);
}

const struct config_type config_type_parents = {
	.parse = parse_parent,
	.print = string_print,
	.release = string_release,
	.item_size = sizeof(char *),
	.screen = refuse_login,
	.repeats = is_same_parent,
};

static bool parse_bypass(struct config_value *value, void *item)
{
	const char *name = config_lower(value->text);
	struct config_bypass *bypass = item;

	if (!tpot_prefix_parse(name, &bypass->prefix, NULL))
		return true;
	bypass->prefix = (struct tpot_prefix){};
	if (!strncmp(name, "*.", 2))
		name += 2;
	if (name[0] == '[' || !config_is_host(name))
		return config_refuse(
			value,
			"expected a host, *.SUFFIX, an address or a prefix such as 10.0.0.0/8");
	return string_parse(value, &bypass->name);
}

static void print_bypass(const void *item, FILE *out)
{
	const struct config_bypass *bypass = item;
	char text[TPOT_STRLEN];

	fputs(bypass->name ?: tpot_prefix_format(&bypass->prefix, text), out);
}

static void release_bypass(void *item)
{
	free(((struct config_bypass *)item)->name);
}

const struct config_type config_type_bypasses = {
	.parse = parse_bypass,
	.print = print_bypass,
	.release = release_bypass,
	.item_size = sizeof(struct config_bypass),
};

static bool has_name(const struct config_bypass *bypass, struct str host)
{
	struct str name = str_without_dot(str_from(bypass->name));

	if (str_take(&name, STR("*")) && host.len > name.len)
		host = str_skip(host, host.len - name.len);
	return str_equal(host, name);
}

static bool has_address(const struct config_bypass *bypass,
			const struct addr_list *addrs)
{
	for (unsigned int i = 0; i < addrs->count; i++)
		if (tpot_prefix_match(&bypass->prefix, 1, &addrs->items[i].sa))
			return true;
	return false;
}

bool config_bypasses_parents(const struct config *config, struct str host,
			     const struct addr_list *addrs)
{
	const struct config_bypasses *list = &config->agent.parent_bypass;

	for (size_t i = 0; i < list->count; i++)
		if (list->items[i].name ?
			    has_name(&list->items[i], str_without_dot(host)) :
			    has_address(&list->items[i], addrs))
			return true;
	return false;
}

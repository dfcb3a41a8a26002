// SPDX-License-Identifier: GPL-2.0-or-later
#include "selection.h"

#include "agent.h"

static json_t *list_urls(char **word)
{
	json_t *urls = must(json_array());

	for (; *word; word++) {
		if (json_array_append_new(urls, agent_string(*word))) {
			json_decref(urls);
			return NULL;
		}
	}
	return urls;
}

json_t *selection_request(const struct ctl *ctl, const char *command,
			  const char *options)
{
	const char *text = ctl->prefix ? ctl->prefix : ctl->tag;
	const char *kind = ctl->prefix ? "prefix" : "tag";
	json_t *what = NULL;

	if ((ctl->argc || ctl->has_read_list) + !!ctl->prefix + !!ctl->tag != 1)
		text_fail(
			EXIT_USAGE,
			"usage: tpotctl %s%s URL...|- | --prefix URL | --tag TAG",
			command, options);
	else if (text && !*text)
		text_fail(EXIT_USAGE, "the %s is empty; give it a value", kind);
	else
		what = text ? agent_string(text) : list_urls(ctl->argv);
	if (!what)
		return NULL;
	return must(json_pack("{ss so}", "command", command,
			      text ? kind : "urls", what));
}

// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl profiles [NAME] */

#include "config/profiles.h"
#include "ctl.h"

static json_t *describe(const struct profile *profile)
{
	json_t *list = must(json_array());
	struct names hosts = {};
	DEFINE_BUF(about);

	profiles_add_hosts(&hosts, profile->name, NULL);
	for (size_t i = 0; i < hosts.count; i++)
		json_array_append_new(list, json_string(hosts.items[i]));
	names_free(&hosts);
	profile_get(profile, "about", &about);
	return must(json_pack("{ss ss% so ss}", "name", profile->name, "about",
			      buf_str(&about).p, buf_len(&about), "decrypt",
			      list, "text", profile->text));
}

static int list_profiles(const struct ctl *ctl)
{
	json_t *all = must(json_array());

	for (struct profile each = {}; profile_next(&each);) {
		json_t *row = describe(&each);

		json_array_append_new(all, row);
		if (!ctl->json)
			printf("%-12s %s\n", each.name,
			       json_string_value(
				       json_object_get(row, "about")));
	}
	if (ctl->json)
		print_json(json_incref(all));
	json_decref(all);
	return EXIT_SUCCESS;
}

int cmd_profiles(const struct ctl *ctl)
{
	struct profile profile;

	if (ctl->argc > 1)
		return text_fail(EXIT_USAGE, "usage: tpotctl profiles [NAME]");
	if (!ctl->argc)
		return list_profiles(ctl);
	if (!profile_find(&profile, ctl->argv[0]))
		return text_fail(EXIT_FAILURE, "there is no profile '%s'; %s",
				 ctl->argv[0], profile_hint(ctl->argv[0]));
	if (ctl->json)
		print_json(describe(&profile));
	else
		fputs(profile.text, stdout);
	return EXIT_SUCCESS;
}

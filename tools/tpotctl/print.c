// SPDX-License-Identifier: GPL-2.0-or-later
/* Output that several subcommands have in common. */

#include "ctl.h"

int module_fail(const struct ctl *ctl, int err)
{
	const char *advice = "; 'tpotctl doctor' and dmesg may say more";

	if (err == -TPOT_ENOMODULE)
		advice = "; load it with 'modprobe tpot'";
	else if (err == -EPERM || err == -EACCES)
		advice = "; this needs CAP_NET_ADMIN, so run it as root";
	else if (err == -EADDRINUSE)
		advice = "; free it, or choose another with 'set udp-port'";
	return text_fail(EXIT_FAILURE, "%s%s", tpot_error(ctl->module), advice);
}

const char *string_at(const json_t *object, const char *name,
		      const char *fallback)
{
	return json_string_value(json_object_get(object, name)) ?: fallback;
}

json_int_t number_at(const json_t *object, const char *name)
{
	json_int_t number = json_integer_value(json_object_get(object, name));

	return number > 0 ? number : 0;
}

void print_json(json_t *value)
{
	text_json(value);
	putchar('\n');
}

static void print_value(const json_t *value)
{
	char *text;

	if (json_is_string(value)) {
		text_escape(stdout, json_string_value(value));
	} else if (json_is_boolean(value)) {
		fputs(json_is_true(value) ? "yes" : "no", stdout);
	} else {
		text = must(json_dumps(value, JSON_ENCODE_ANY |
						      JSON_REAL_PRECISION(6)));
		text_escape(stdout, text);
		free(text);
	}
}

void print_field(const char *label, const json_t *value)
{
	const json_t *item;
	size_t i;

	if (!value || json_is_null(value))
		return;
	text_print(stdout, "  %s: ", label);
	if (!json_is_array(value))
		print_value(value);
	json_array_foreach(value, i, item) {
		fputs(i ? ", " : "", stdout);
		print_value(item);
	}
	putchar('\n');
}

// SPDX-License-Identifier: GPL-2.0-or-later
#include "config/value.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "base/alloc.h"
#include "config/reader.h"

/* Any of the lists in config.h. */
struct __attribute__((may_alias)) any_list {
	char *items;
	size_t count;
};

bool config_refuse(struct config_value *value, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(value->why, sizeof(value->why), format, args);
	va_end(args);
	return false;
}

static bool add_item(const struct config_type *type, struct config_value *value,
		     struct any_list *list)
{
	size_t size = type->item_size;
	char *item = list->items + list->count * size;

	if (!*value->text)
		return config_refuse(value, "nothing before a comma");
	if (strpbrk(value->text, " \t"))
		return config_refuse(value, "put commas between the items");
	if (!type->parse(value, item))
		return false;
	for (size_t i = 0; !type->release && i < list->count; i++)
		if (!memcmp(list->items + i * size, item, size))
			return true;
	list->count++;
	for (size_t i = 0; type->repeats && i + 1 < list->count; i++)
		if (type->repeats(item, list->items + i * size))
			return config_refuse(value,
					     "it is listed twice: see item %zu",
					     i + 1);
	return list->count <= value->key->max ||
	       config_refuse(value, "the list has over %" PRIu64 " items",
			     value->key->max);
}

bool value_parse(const struct config_type *type, struct config_value *value,
		 void *field)
{
	struct any_list *list = field;
	char *rest = value->text;
	size_t room = 1;

	if (!type->item_size)
		return type->parse(value, field);
	if (!strcasecmp(rest, "none"))
		return !value->key->min ||
		       config_refuse(value, "this list can't be empty");
	if (type->screen && !type->screen(value))
		return false;
	for (const char *c = rest; *c; c++)
		room += *c == ',';
	list->items = must_zalloc(room * type->item_size);
	while (rest && *rest) {
		value->text = config_trim(config_unquote(strsep(&rest, ",")));
		value->culprit = value->text;
		if (!add_item(type, value, list))
			return false;
	}
	return true;
}

void value_print(const struct config_type *type, const void *field, FILE *out)
{
	const struct any_list *list = field;

	if (!type->item_size) {
		type->print(field, out);
		return;
	}
	if (!list->count)
		fputs("none", out);
	for (size_t i = 0; i < list->count; i++) {
		fputs(i ? ", " : "", out);
		type->print(list->items + i * type->item_size, out);
	}
}

void value_release(const struct config_type *type, void *field)
{
	struct any_list *list = field;

	if (type->item_size) {
		for (size_t i = 0; type->release && i < list->count; i++)
			type->release(list->items + i * type->item_size);
		free(list->items);
	} else if (type->release) {
		type->release(field);
	}
}

bool value_is_unset(const struct config_type *type, const void *field)
{
	if (type->item_size)
		return !((const struct any_list *)field)->count;
	return type->is_unset && type->is_unset(field);
}

bool string_parse(struct config_value *value, void *field)
{
	if (strlen(value->text) > value->key->max)
		return config_refuse(value, "longer than %" PRIu64 " bytes",
				     value->key->max);
	*(char **)field = must_have(strdup(value->text));
	return true;
}

void string_print(const void *field, FILE *out)
{
	const char *text = *(char *const *)field;
	const char *quote = strchr(text, '"') ? "'" : "\"";

	if (!text[strcspn(text, " \t;#,\"'")])
		quote = "";
	fprintf(out, "%s%s%s", quote, text, quote);
}

void string_release(void *field)
{
	free(*(char **)field);
}

bool string_is_unset(const void *field)
{
	return !*(char *const *)field;
}

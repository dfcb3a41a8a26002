// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/names.h"

#include "base/alloc.h"

#define LABEL_LEN_MAX 63

static bool is_label(struct str label)
{
	for (size_t i = 0; i < label.len; i++) {
		char c = label.p[i];

		if (!(c >= 'a' && c <= 'z') && !ascii_is_digit(c) &&
		    !ascii_is_in(c, "-_"))
			return false;
	}
	return label.len && label.len <= LABEL_LEN_MAX;
}

/* Clients take a host that ends in one for an IPv4 address, as in "127.0x1". */
static bool is_number(struct str label)
{
	bool is_hex = str_take(&label, STR("0x"));

	for (size_t i = 0; i < label.len; i++)
		if (is_hex ? ascii_hex(label.p[i]) < 0 :
			     !ascii_is_digit(label.p[i]))
			return false;
	return true;
}

bool name_is_host(struct str text)
{
	struct str label;

	if (!text.len || text.len > NAME_LEN_MAX || text.p[text.len - 1] == '.')
		return false;
	do {
		label = str_cut(&text, '.');
		if (!is_label(label))
			return false;
	} while (text.len);
	return !is_number(label);
}

bool name_is_pattern(struct str text)
{
	if (str_equal(text, STR("*")))
		return true;
	if (text.len > NAME_LEN_MAX)
		return false;
	str_take(&text, STR("*."));
	return name_is_host(text);
}

/* Finds @pattern, or else where it would go. */
static bool find(const struct names *names, const char *pattern, size_t *at)
{
	size_t low = 0, high = names->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;
		int order = strcmp(pattern, names->items[middle]);

		if (!order)
			return true;
		if (order < 0)
			high = middle;
		else
			low = middle + 1;
	}
	*at = low;
	return false;
}

void names_add(struct names *names, struct str pattern)
{
	char *item = must_zalloc(pattern.len + 1);
	size_t at;

	for (size_t i = 0; i < pattern.len; i++)
		item[i] = ascii_lower(pattern.p[i]);
	if (find(names, item, &at)) {
		free(item);
		return;
	}
	names->items = must_have(
		reallocarray(names->items, names->count + 1, sizeof(char *)));
	memmove(names->items + at + 1, names->items + at,
		(names->count++ - at) * sizeof(char *));
	names->items[at] = item;
}

void names_add_all(struct names *names, const struct names *more)
{
	for (size_t i = 0; i < more->count; i++)
		names_add(names, str_from(more->items[i]));
}

void names_free(struct names *names)
{
	for (size_t i = 0; i < names->count; i++)
		free(names->items[i]);
	free(names->items);
	*names = (struct names){};
}

bool names_cover(const struct names *names, struct str pattern)
{
	char text[NAME_LEN_MAX + 1];
	size_t at;

	if (!names->count || !name_is_pattern(pattern))
		return false;
	memcpy(text, pattern.p, pattern.len);
	text[pattern.len] = '\0';
	if (find(names, text, &at))
		return true;
	for (char *dot = text; (dot = strchr(dot + 1, '.'));) {
		dot[-1] = '*';
		if (find(names, dot - 1, &at))
			return true;
	}
	return find(names, "*", &at);
}

bool names_match(const struct names *names, struct str host)
{
	return !str_starts(host, STR("*")) && names_cover(names, host);
}

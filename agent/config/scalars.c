// SPDX-License-Identifier: GPL-2.0-or-later
/* Values that are one number, word or path. */

#include <ctype.h>
#include <inttypes.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "base/alloc.h"
#include "config/cgroup.h"
#include "config/reader.h"
#include "config/value.h"

#define QUANTITY_TEXT_MAX 32

struct unit {
	uint64_t factor;
	const char *printed;
	const char *spellings;
};

/* Largest first. Sizes count in 1024s, however they are spelled. */
static const struct unit size_units[] = {
	{ 1ULL << 40, "T", "t tb ti tib" }, { 1ULL << 30, "G", "g gb gi gib" },
	{ 1ULL << 20, "M", "m mb mi mib" }, { 1ULL << 10, "K", "k kb ki kib" },
	{ 1, "B", "b byte bytes" },	    { 0 },
};

/* Rates count in thousands, as links' do. "MB" is refused, as it may mean bytes. */
static const struct unit rate_units[] = {
	{ 1000000000, "G", "g gbit gbps" },
	{ 1000000, "M", "m mbit mbps" },
	{ 1000, "K", "k kbit kbps" },
	{ 1, "bit", "bit bps" },
	{ 0 },
};

static const struct unit time_units[] = {
	{ 86400000, "d", "d day days" },
	{ 3600000, "h", "h hr hrs hour hours" },
	{ 60000, "min", "m min mins minute minutes" },
	{ 1000, "s", "s sec secs second seconds" },
	{ 1, "ms", "ms msec millisecond milliseconds" },
	{ 0 },
};

static const struct unit no_units[] = {
	{ 1, "", "" },
	{ 0 },
};

/* Are the @len bytes at @word, in any case, among the spaced @words? */
static bool is_among(const char *word, size_t len, const char *words)
{
	while (*words) {
		size_t n = strcspn(words, " ");

		if (n == len && !strncasecmp(word, words, len))
			return true;
		words += n + (words[n] == ' ');
	}
	return false;
}

static bool is_word(const char *text, const char *words)
{
	return is_among(text, strlen(text), words);
}

static char *format_quantity(uint64_t amount, const struct unit *unit,
			     char text[QUANTITY_TEXT_MAX])
{
	while (amount % unit->factor)
		unit++;
	snprintf(text, QUANTITY_TEXT_MAX, "%" PRIu64 "%s",
		 amount / unit->factor, unit->printed);
	return text;
}

static bool check_range(struct config_value *value, double amount,
			const struct unit *units)
{
	char min[QUANTITY_TEXT_MAX], max[QUANTITY_TEXT_MAX];
	const struct config_key *key = value->key;

	if (amount >= (double)key->min && amount <= (double)key->max)
		return true;
	return config_refuse(value, "it must be from %s to %s",
			     format_quantity(key->min, units, min),
			     format_quantity(key->max, units, max));
}

/*
 * Reads a number such as "1.5", and then a unit if there is one. Returns the
 * text that follows, or NULL. Every valid amount is exact in a double.
 */
static const char *scan_quantity(const char *text, const struct unit *units,
				 double *number, const struct unit **unit)
{
	double scale = 1;
	size_t len = 0;

	if (!isdigit((unsigned char)*text))
		return NULL;
	for (*number = 0; isdigit((unsigned char)*text); text++)
		*number = *number * 10 + (*text - '0');
	if (*text == '.' && isdigit((unsigned char)text[1])) {
		for (text++; isdigit((unsigned char)*text); text++) {
			*number = *number * 10 + (*text - '0');
			scale *= 10;
		}
	}
	*number /= scale;

	text += strspn(text, " \t");
	while (isalpha((unsigned char)text[len]))
		len++;
	*unit = NULL;
	for (; len && units->factor; units++)
		if (is_among(text, len, units->spellings))
			*unit = units;
	if (len && !*unit)
		return NULL;
	return text + len + strspn(text + len, " \t");
}

static bool parse_amount(struct config_value *value, const struct unit *units,
			 const char *expected, uint64_t *field)
{
	const struct unit *unit;
	const char *rest;
	double amount;

	rest = scan_quantity(value->text, units, &amount, &unit);
	if (!rest || (*rest && (units != rate_units || !is_word(rest, "/s"))))
		return config_refuse(value, "expected %s", expected);
	if (unit)
		amount *= (double)unit->factor;
	if (!unit && amount < (double)value->key->min)
		return config_refuse(value, "add a unit: K, M, G%s",
				     units == size_units ? " or T" : "");
	if (!check_range(value, amount, units))
		return false;
	*field = (uint64_t)amount;
	return true;
}

static bool parse_rate(struct config_value *value, void *field)
{
	return parse_amount(value, rate_units,
			    "bits a second, such as 100M or 2 Mbit/s", field);
}

static void print_rate(const void *field, FILE *out)
{
	char text[QUANTITY_TEXT_MAX];

	fputs(format_quantity(*(const uint64_t *)field, rate_units, text), out);
}

const struct config_type config_type_rate = {
	.parse = parse_rate,
	.print = print_rate,
};

static bool parse_size(struct config_value *value, void *field)
{
	return parse_amount(value, size_units, "a size such as 512M or 1.5 GiB",
			    field);
}

static void print_size(const void *field, FILE *out)
{
	char text[QUANTITY_TEXT_MAX];

	fputs(format_quantity(*(const uint64_t *)field, size_units, text), out);
}

const struct config_type config_type_size = {
	.parse = parse_size,
	.print = print_size,
};

/* Takes "90s" and "1 min 30 s" alike. */
static bool parse_duration(struct config_value *value, void *field)
{
	const struct unit *unit, *last = NULL;
	const char *rest = value->text;
	double number, ms = 0;

	while (*rest) {
		rest = scan_quantity(rest, time_units, &number, &unit);
		if (rest && !*rest && !unit)
			return config_refuse(value,
					     "add a unit: ms, s, min, h or d");
		if (!rest || !unit || (last && unit <= last))
			return config_refuse(
				value, "expected a time such as 90s or 5 min");
		ms += number * (double)unit->factor;
		last = unit;
	}
	if (!check_range(value, ms, time_units))
		return false;
	/* Rounded, as 0.07 s comes to a hair over or under 70 ms. */
	*(unsigned int *)field = (unsigned int)(ms * 2 + 1) / 2;
	return true;
}

static void print_duration(const void *field, FILE *out)
{
	const unsigned int *ms = field;
	char text[QUANTITY_TEXT_MAX];

	fputs(format_quantity(*ms, time_units, text), out);
}

const struct config_type config_type_duration = {
	.parse = parse_duration,
	.print = print_duration,
};

static bool is_number(const char *text)
{
	return !text[strspn(text, "0123456789")];
}

static bool parse_count(struct config_value *value, void *field)
{
	unsigned long long count = strtoull(value->text, NULL, 10);

	if (!is_number(value->text))
		return config_refuse(value, "expected a whole number");
	if (!check_range(value, (double)count, no_units))
		return false;
	*(unsigned int *)field = count;
	return true;
}

static void print_count(const void *field, FILE *out)
{
	fprintf(out, "%u", *(const unsigned int *)field);
}

const struct config_type config_type_count = {
	.parse = parse_count,
	.print = print_count,
};

static bool parse_workers(struct config_value *value, void *field)
{
	unsigned int *workers = field;
	uint64_t quota;
	cpu_set_t cpus;

	if (is_number(value->text))
		return parse_count(value, field);
	if (!is_word(value->text, "auto"))
		return config_refuse(value, "expected auto or a whole number");
	/* It fails only where there are more CPUs than the set can hold. */
	*workers = value->key->max;
	if (!sched_getaffinity(0, sizeof(cpus), &cpus))
		*workers = MIN(*workers, (unsigned int)CPU_COUNT(&cpus));
	quota = cgroup_cpus();
	*workers = MIN(*workers, quota);
	return true;
}

const struct config_type config_type_workers = {
	.parse = parse_workers,
	.print = print_count,
};

static const char words_for_yes[] = "yes on true 1";

bool config_is_off(const char *text)
{
	return is_word(text, "no off false 0 none");
}

static bool parse_bool(struct config_value *value, void *field)
{
	bool yes = is_word(value->text, words_for_yes);

	if (!yes && !config_is_off(value->text))
		return config_refuse(value, "expected yes or no");
	*(bool *)field = yes;
	return true;
}

static void print_bool(const void *field, FILE *out)
{
	fputs(*(const bool *)field ? "yes" : "no", out);
}

const struct config_type config_type_bool = {
	.parse = parse_bool,
	.print = print_bool,
};

static bool parse_interval(struct config_value *value, void *field)
{
	*(unsigned int *)field = 0;
	return is_word(value->text, "off") || parse_duration(value, field);
}

static void print_interval(const void *field, FILE *out)
{
	if (*(const unsigned int *)field)
		print_duration(field, out);
	else
		fputs("off", out);
}

const struct config_type config_type_interval = {
	.parse = parse_interval,
	.print = print_interval,
};

static bool parse_path(struct config_value *value, void *field)
{
	if (strchr(value->text, '"'))
		return config_refuse(value, "quotes go around the whole path");
	if (value->text[0] == '~' || value->text[0] == '$')
		return config_refuse(value,
				     "~ and $ are not expanded; write it out");
	return string_parse(value, field);
}

const struct config_type config_type_path = CONFIG_STRING(parse_path);
const struct config_type config_type_paths =
	CONFIG_STRING(parse_path, .item_size = sizeof(char *));

static bool parse_path_or_off(struct config_value *value, void *field)
{
	if (is_word(value->text, words_for_yes))
		return config_refuse(value, "expected a path, or off");
	return config_is_off(value->text) || parse_path(value, field);
}

static void print_path_or_off(const void *field, FILE *out)
{
	if (string_is_unset(field))
		fputs("off", out);
	else
		string_print(field, out);
}

const struct config_type config_type_path_or_off = {
	.parse = parse_path_or_off,
	.print = print_path_or_off,
	.release = string_release,
};

static bool parse_link(struct config_value *value, void *field)
{
	if (!*value->text || strpbrk(value->text, "/:, \t"))
		return config_refuse(value, "expected one link, such as br0");
	return string_parse(value, field);
}

const struct config_type config_type_link = CONFIG_STRING(parse_link);

static bool parse_name(struct config_value *value, void *field)
{
	if (!config_is_name(value->text))
		return config_refuse(
			value, "use only letters, digits, '.', '-' and '_'");
	return string_parse(value, field);
}

const struct config_type config_type_name = CONFIG_STRING(parse_name);

/* Of a field that says nothing of who is asking. */
static bool parse_field_name(struct config_value *value, void *item)
{
	if (!config_is_name(value->text))
		return config_refuse(value, "expected a header field's name");
	if (is_word(value->text, "authorization cookie"))
		return config_refuse(value, "that field says who is asking");
	*(char **)item = must_have(strdup(config_lower(value->text)));
	return true;
}

const struct config_type config_type_field_names =
	CONFIG_STRING(parse_field_name, .item_size = sizeof(char *));

// SPDX-License-Identifier: GPL-2.0-or-later
#include "w3c.h"

#include "words.h"

enum meaning {
	OTHER,
	/* A log must have these. */
	DATE,
	TIME,
	CLIENT,
	METHOD,
	URL,
	STATUS,
	SIZE,

	QUERY,
	HOST,
	RANGE,
	FORWARDED_FOR,
	MEANING_COUNT,
};

/* The first for each meaning is its usual name. */
static const struct {
	const char *name;
	enum meaning meaning;
} known[] = {
	{ "date", DATE },
	{ "time", TIME },
	{ "c-ip", CLIENT },
	{ "cs-method", METHOD },
	{ "cs-uri-stem", URL },
	{ "cs-uri", URL },
	{ "sc-status", STATUS },
	{ "sc-bytes", SIZE },
	{ "bytes", SIZE },
	{ "cs-uri-query", QUERY },
	{ "cs-host", HOST },
	{ "cs(host)", HOST },
	{ "x-host-header", HOST },
	{ "cs(range)", RANGE },
	{ "sc-range-start", RANGE },
	{ "x-forwarded-for", FORWARDED_FOR },
	{ "cs(x-forwarded-for)", FORWARDED_FOR },
};

static enum meaning meaning_of(struct str name)
{
	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (str_same(name, str_from(known[i].name)))
			return known[i].meaning;
	return OTHER;
}

const char *w3c_read_fields(struct w3c_fields *fields, struct str names)
{
	bool has[MEANING_COUNT] = {};
	struct str name;

	fields->count = 0;
	while (fields->count < W3C_FIELDS_MAX &&
	       (name = take_word(&names)).len) {
		enum meaning meaning = meaning_of(name);

		fields->meanings[fields->count++] = meaning;
		has[meaning] = true;
	}
	for (size_t i = 0; i < ARRAY_SIZE(known); i++)
		if (known[i].meaning <= SIZE && !has[known[i].meaning])
			return known[i].name;
	return NULL;
}

bool w3c_parse(struct line *line, struct str text,
	       const struct w3c_fields *fields)
{
	bool has_tabs = str_has(text, STR("\t"));
	struct str values[MEANING_COUNT], value;

	for (int i = 0; i < MEANING_COUNT; i++)
		values[i] = STR("");
	for (unsigned int i = 0; i < fields->count; i++) {
		if (has_tabs)
			value = str_cut(&text, '\t');
		else if (!take_quoted(&text, &value))
			value = take_word(&text);
		if (!str_equal(value, STR("-")))
			values[fields->meanings[i]] = value;
	}
	line->client = first_address(values[FORWARDED_FOR]);
	if (!line->client.len)
		line->client = values[CLIENT];
	line->host = values[HOST];
	line->method = values[METHOD];
	line->url = values[URL];
	line->query = values[QUERY];
	line->range = values[RANGE];
	line->counts_head = true;
	line->has_fraction = str_has(values[TIME], STR("."));
	return read_utc_time(values[DATE], values[TIME], &line->us) &&
	       str_to_number(values[STATUS], &line->status) &&
	       (!values[SIZE].len || str_to_number(values[SIZE], &line->size));
}

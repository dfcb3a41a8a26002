// SPDX-License-Identifier: GPL-2.0-or-later
/* Values that are one of a few words. */

#include <strings.h>

#include "config/value.h"

static const char *const checks[] = { "no", "yes", "head", "get", NULL };
static const char *const digests[] = { "none", "sha256", "blake2b-256",
				       "sha256-nix", NULL };
static const char *const goals[] = { "bandwidth", "latency", NULL };
static const char *const log_formats[] = { "combined", "squid", "json", NULL };
static const char *const mechanisms[] = { "validate", "invalidate", "replicate",
					  "auto", NULL };
static const char *const roles[] = { "receiver", "master", NULL };
static const char *const rule_keys[] = { "url", "host-path", "path", NULL };

/* @field is an enum whose values are in the order of @words. */
static bool parse(struct config_value *value, const char *const *words,
		  const char *expected, unsigned int *field)
{
	for (*field = 0; words[*field]; ++*field)
		if (!strcasecmp(value->text, words[*field]))
			return true;
	return config_refuse(value, "expected %s", expected);
}

#define CHOICE(name, words, expected)                                     \
	static bool parse_##name(struct config_value *value, void *field) \
	{                                                                 \
		return parse(value, words, expected, field);              \
	}                                                                 \
	static void print_##name(const void *field, FILE *out)            \
	{                                                                 \
		fputs((words)[*(const unsigned int *)field], out);        \
	}                                                                 \
	const struct config_type config_type_##name = {                   \
		.parse = parse_##name,                                    \
		.print = print_##name,                                    \
	}

CHOICE(check, checks, "no, yes, head or get");
CHOICE(digest, digests, "none, sha256, blake2b-256 or sha256-nix");
CHOICE(goal, goals, "bandwidth or latency");
CHOICE(log_format, log_formats, "combined, squid or json");
CHOICE(mechanism, mechanisms, "auto, validate, invalidate or replicate");
CHOICE(role, roles, "receiver or master");
CHOICE(rule_key, rule_keys, "url, host-path or path");

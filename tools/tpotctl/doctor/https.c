// SPDX-License-Identifier: GPL-2.0-or-later
/* The agent's certificates, and what [https] does with them. */

#include <string.h>

#include "doctor.h"

static const struct kind {
	const char *name;
	const char *loss; /* once it is not valid */
	const char *fix;
} kinds[] = {
	{ "identity", "other agents refuse this one",
	  "write a new identity with 'tpotctl fleet issue', and reload" },
	{ "signer", "no host is opened",
	  "write a new identity with 'tpotctl fleet issue', and reload; if the fleet's ca.pem ends too, renew that first" },
	{ "authority", "the fleet's agents refuse each other",
	  "make a new fleet with 'tpotctl fleet init', copy the old ca.pem and ca.key into it if they last, and issue every identity again" },
	{ NULL, "clients refuse it",
	  "renew it, or see why your ACME client has not; the agent takes the new file by itself" },
};

static const char *string(const json_t *object, const char *name)
{
	return json_string_value(json_object_get(object, name)) ?: "";
}

static void check_certificate(struct doctor *d, const json_t *row)
{
	const char *name = string(row, "name"), *file = string(row, "file");
	const char *state = string(row, "state");
	const struct kind *kind = kinds;
	char end[TEXT_END_LEN];

	while (kind->name && strcmp(kind->name, string(row, "kind")) != 0)
		kind++;
	text_end(json_integer_value(json_object_get(row, "ends")), end);
	if (!strcmp(state, "ending"))
		report(d, WARNING, kind->fix,
		       "%s: the certificate in %s %s, and then %s", name, file,
		       end, kind->loss);
	else if (!strcmp(state, "ended"))
		report(d, BROKEN, kind->fix,
		       "%s: the certificate in %s %s, so %s", name, file, end,
		       kind->loss);
	else if (!strcmp(state, "early"))
		report(d, BROKEN, "set this host's clock",
		       "%s: the certificate in %s is not valid yet", name,
		       file);
	else if (!strcmp(state, "missing"))
		report(d, BROKEN,
		       "have your ACME client write it there; if it has, the agent's log says what is wrong with it",
		       "%s refuses TLS until there is a certificate in %s",
		       name, file);
	if (json_is_true(json_object_get(row, "lacks_name")))
		report(d, WARNING, "get one that lists the site's name",
		       "%s: the certificate in %s is not for that name", name,
		       file);
}

void check_certificates(struct doctor *d)
{
	const json_t *row;
	size_t i;

	json_array_foreach(json_object_get(d->agent, "certificates"), i, row)
		check_certificate(d, row);
}

static size_t length(const json_t *object, const char *name)
{
	return json_array_size(json_object_get(object, name));
}

void check_https(struct doctor *d)
{
	const json_t *identity = json_object_get(d->agent, "identity");
	const json_t *https = json_object_get(d->agent, "https");
	const json_t *host;
	size_t i;

	if (https && !identity)
		report(d, WARNING,
		       "set [agent] identity to a file from 'tpotctl fleet issue'",
		       "[https] caches nothing, because the agent has no identity");
	if (https && identity && !length(identity, "decrypt") &&
	    !length(identity, "parent"))
		report(d, WARNING, "issue it again, with --decrypt or --parent",
		       "[https] caches nothing, because the identity names no host");
	if (!https && length(identity, "decrypt"))
		report(d, WARNING,
		       "add the section [https], or issue the identity without --decrypt",
		       "the identity has a signer, but no host is opened");
	if (json_is_true(json_object_get(identity, "revoked")))
		report(d, WARNING, "issue an identity with another name",
		       "this agent's own identity, %s, is listed in [agent] revoked",
		       string(identity, "name"));
	json_array_foreach(json_object_get(https, "unsignable"), i, host)
		report(d, WARNING,
		       "issue the identity again, with what [https] decrypt lists after --decrypt, and reload",
		       "[https] lists %s, but the identity may not sign for it, so it is not cached",
		       json_string_value(host) ?: "");
}

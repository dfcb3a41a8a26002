/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The files of profiles/, which are built into the programs. */
#ifndef TPOT_CONFIG_PROFILES_H
#define TPOT_CONFIG_PROFILES_H

#include "tls/names.h"

struct config_reader;

struct profile {
	const char *name;
	const char *text; /* in the syntax of the settings */
};

/* Each one's name and text, as strings, and then an empty name. */
extern const char profile_files[];

/* Steps through them, from all zeroes. Returns false after the last. */
bool profile_next(struct profile *profile);
/* Case does not matter. */
bool profile_find(struct profile *profile, const char *name);
bool profile_exists(const char *name);
/* Words for an error about @typed. They last until the next call. */
const char *profile_hint(const char *typed);

/* Puts its text through @reader, of which only the callbacks need be set. */
void profile_read(const struct profile *profile, struct config_reader *reader);

/* Adds the value of @key in the section [profile] to @out, if it is there. */
void profile_get(const struct profile *profile, const char *key,
		 struct buf *out);

/* Is @host, which is in lower case, one of those that it ships with? */
bool profile_has_host(const struct profile *profile, struct str host);

/*
 * Adds the hosts that a profile needs opened, or else @item itself, as a host or
 * a pattern. On failure @why gets a sentence, which does not repeat @item.
 */
bool profiles_add_hosts(struct names *names, const char *item, struct buf *why);

#endif

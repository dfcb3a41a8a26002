/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What tpotctl's subcommands share. Each returns the exit status. */
#ifndef TPOTCTL_H
#define TPOTCTL_H

#include <stdlib.h>

#include "../common/text.h"
#include "tpot.h"

#define CTL_HEADERS_MAX 64

struct ctl {
	bool json;
	bool all;
	bool wait;
	const char *socket;
	bool socket_given;
	const char *identity; /* with it, @socket lists hosts */
	const struct remote *remote; /* the one of those to talk to, or NULL */
	const char *prefix;
	const char *tag;
	const char *jobs;
	bool admin;
	const char *decrypt;
	const char *parent;
	const char *publish;
	const char *days;
	const char *headers[CTL_HEADERS_MAX];
	size_t header_count;
	int argc; /* the words after the subcommand's name */
	char **argv;
	bool has_read_list; /* from standard input, into @argv; it may be empty */
	struct tpot *module; /* NULL if only an agent is talked to */
};

int cmd_broadcast(const struct ctl *ctl);
int cmd_doctor(const struct ctl *ctl);
int cmd_fleet_init(const struct ctl *ctl);
int cmd_fleet_issue(const struct ctl *ctl);
int cmd_fleet_show(const struct ctl *ctl);
int cmd_keygen(const struct ctl *ctl);
int cmd_list(const struct ctl *ctl);
int cmd_monitor(const struct ctl *ctl);
int cmd_object(const struct ctl *ctl);
int cmd_path(const struct ctl *ctl);
int cmd_paths(const struct ctl *ctl);
int cmd_prefetch(const struct ctl *ctl);
int cmd_profiles(const struct ctl *ctl);
int cmd_publish(const struct ctl *ctl);
int cmd_purge(const struct ctl *ctl);
int cmd_reload(const struct ctl *ctl);
int cmd_restart(const struct ctl *ctl);
int cmd_set(const struct ctl *ctl);
int cmd_show(const struct ctl *ctl);
int cmd_stats(const struct ctl *ctl);
int cmd_subscriptions(const struct ctl *ctl);
int cmd_traffic(const struct ctl *ctl);
int cmd_tunnels(const struct ctl *ctl);

/* Reports a failed libtpot call and what to do about it. Returns 1. */
int module_fail(const struct ctl *ctl, int err);

/* A member of @object. One that is missing or malformed gives @fallback, or 0. */
const char *string_at(const json_t *object, const char *name,
		      const char *fallback);
json_int_t number_at(const json_t *object, const char *name);

/* Prints @value as the whole JSON output, and frees it. */
void print_json(json_t *value);

/* Prints "  label: value", for a value of any JSON type. */
void print_field(const char *label, const json_t *value);

/* Prints a line for one of an agent's parent proxies, with its state. */
void print_parent(const json_t *parent);

#endif /* TPOTCTL_H */

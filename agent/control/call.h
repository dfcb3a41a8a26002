/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the control socket's commands have in common. */
#ifndef TPOT_CONTROL_CALL_H
#define TPOT_CONTROL_CALL_H

#include <jansson.h>

#include "control/commands.h" /* export */
#include "http/url.h"

/* A handler returns its result, or NULL after setting @error or @pending. */
struct call {
	const struct agent_info *info;
	const struct caller *caller; /* NULL on the local socket */
	json_t *request;
	const char *error;
	struct pending *pending;
	bool is_http;
};

static inline json_t *call_refuse(struct call *call, const char *error)
{
	call->error = error;
	return NULL;
}

/* Each is in the file or the folder of its name. */
json_t *command_broadcast(struct call *call);
json_t *command_list(struct call *call);
json_t *command_path(struct call *call);
json_t *command_publish(struct call *call);
json_t *command_purge(struct call *call);
json_t *command_object(struct call *call);
json_t *command_reload(struct call *call);
json_t *command_restart(struct call *call);

/* Empty unless @value is a string. */
struct str json_text(const json_t *value);
bool call_read_url(struct call *call, const json_t *value,
		   struct http_url *url);
/* Checks that there is one of "urls", "prefix" and "tag", and that it is sound. */
bool call_check_selection(struct call *call);

/* On one line, with no newline. */
void json_put(struct buf *out, const json_t *value);

/* These escape what is not printable ASCII. The second leaves out empty text. */
json_t *json_of_text(struct str text);
void json_set_text(json_t *into, const char *name, struct str text);
void json_set_number(json_t *into, const char *name, uint64_t number);
void json_set_seconds(json_t *into, const char *name, int64_t ns);

#endif

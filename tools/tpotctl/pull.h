/* SPDX-License-Identifier: GPL-2.0-or-later */
/* One GET through the agent, whose body is counted and thrown away. */
#ifndef TPOTCTL_PULL_H
#define TPOTCTL_PULL_H

#include "http/client.h"

/* It starts as zeroes. */
struct pull {
	int fd;
	struct response_reader reader;
	unsigned int status; /* 0 until the head has come */
	bool is_hit;
	bool is_kept; /* the agent has it now */
	uint64_t bytes;
	uint64_t length; /* 0 if it is not known */
	char error[256]; /* empty unless it failed */
};

/* Takes @fd, from agent_open_http(). @fields are whole lines. */
void pull_start(struct pull *pull, int fd, struct str url, struct str fields);

/* When its socket is readable. Returns true once it has ended, well or not. */
bool pull_read(struct pull *pull);

void pull_free(struct pull *pull);

#endif /* TPOTCTL_PULL_H */

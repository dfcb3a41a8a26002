/* SPDX-License-Identifier: GPL-2.0-or-later */
/* A line for each request. Whatever a client or an origin wrote is escaped. */
#ifndef TPOT_LOG_ACCESS_LOG_H
#define TPOT_LOG_ACCESS_LOG_H

#include "request/outcome.h"
#include "request/request.h"

struct log_record {
	const union addr *client;
	const struct request *request; /* NULL unless it was understood */
	struct str text; /* its head, even if it was not */
	unsigned int status; /* 0 if the client left before any answer */
	struct outcome outcome;
	enum failure_kind failure;
	struct str content_type;
	int64_t ended;
	int64_t duration;
	uint64_t bytes; /* sent, with the head */
	uint64_t body_bytes;
	bool is_tunnel;
	bool is_whole;
};

/* A worker's lines go to the file together, as its loop's turn ends. */
void access_log_add(const struct log_record *record,
		    enum config_log_format format);

void access_log_thread_start(void);
void access_log_thread_stop(void);

#endif

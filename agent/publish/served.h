/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * What a publisher's backend has answered for one variant of one URL, and how to
 * ask for it again. Polls and probes are both made from these.
 */
#ifndef TPOT_PUBLISH_SERVED_H
#define TPOT_PUBLISH_SERVED_H

#include "cache/download.h"
#include "io/mailbox.h"

/* What the header fields let a shared cache do. */
enum sharing {
	SHARING_NONE,
	SHARING_VALIDATED, /* store it, but it has no lifetime */
	SHARING_PUBLIC,
};

struct served {
	struct message message; /* then its node is in a queue, if it waits */
	const struct config_site *site;
	size_t size; /* of all this */
	int64_t arrived; /* the request did */
	uint64_t backend; /* that gave it; others may have another ETag for it */
	struct stamp stamp;
	enum sharing sharing;
	unsigned int status; /* 304 only if no stored head tells the rest */
	uint64_t length; /* of the whole body; may be LENGTH_UNKNOWN */
	int64_t modified; /* 0 if it has no such date */
	bool is_askable; /* @fields are all that chose the variant */
	bool is_renewal; /* it came as a 304 */
	bool is_visit; /* the request was not our own */
	struct str url;
	struct str path; /* decoded */
	struct str fields;
	struct str conditions;
	struct str etag;
	struct str coding;
	struct str tags;
};

enum served_state {
	SERVED_COVERED,
	SERVED_PUBLISHED, /* no agent's copy of it is covered any longer */
	SERVED_FORGOTTEN, /* ours is not, but a child's may be */
};

enum sharing sharing_of(const struct request *request,
			const struct http_head *response);

/* On any thread. The result is from malloc(). */
struct served *served_new(const struct request *request,
			  const struct http_head *response,
			  const struct stamp *stamp);
/* What the head of @download's response says. */
struct served *served_by(const struct download *download);
/* For tsearch(), on anything that starts with a pointer to one. */
int served_compare(const void *left, const void *right);

/* While it is covered, this also brings its stamp up to date. */
enum served_state served_state(struct served *served);
void served_publish(const struct served *served);

/* A stranger's request for it. NULL if none can be made. */
struct request *served_request(const struct served *served,
			       bool is_conditional);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The ways in which a publisher finds its sites' changes. */
#ifndef TPOT_PUBLISH_CHANGES_H
#define TPOT_PUBLISH_CHANGES_H

#include "publish/publisher.h" /* export */
#include "publish/served.h" /* export */

/*
 * aliases.c: the paths that published objects were lately served under, where
 * those are not their wide paths, so that replicas can reach them. For any
 * thread.
 */

/* Of one object. Any more displace those. */
#define ALIASES_MAX 16

/* @path is decoded. */
void aliases_note(struct str path);
/* Adds the one in @slot of those with @id, if there is one. */
void aliases_put(struct buf *out, uint64_t id, unsigned int slot);
void aliases_free(void);

/*
 * backend.c: follows what the backends of published sites send, and tells those
 * that must know: the probes, the polls and the watch.
 */

/* On the background thread. Stop it before the downloads, and free it after. */
void backend_start(void);
void backend_stop(void);
void backend_free(void);

/* One of the published_hooks. */
void backend_fetched(const struct request *request,
		     const struct http_head *response,
		     const struct stamp *stamp);

/*
 * catalog.c: the paths and tags of the objects that children may have subscribed
 * to. A node knows only their ids, and the cache may have evicted them.
 */

/* A part of a round through it. It starts as zeroes; free @path. */
struct catalog_turn {
	const struct config_site *site;
	uint64_t id;
	struct buf path; /* decoded */
	uint64_t length; /* may be LENGTH_UNKNOWN */
	bool is_file; /* it has both an ETag and a date */
	unsigned int steps;
	bool is_over; /* the round is */
};

/* For any thread. @path is decoded. */
void catalog_note(const struct config_site *site, struct str path,
		  const struct http_head *response, const struct stamp *stamp);
void catalog_free(void);

/* The rest are for the spread thread. */
bool catalog_has(const struct config_site *site, uint64_t id);
/* Says that its changes so far have been seen to. */
void catalog_settle(const struct config_site *site, uint64_t id);
/* Starts a round. */
void catalog_rewind(void);
/*
 * Finds and settles the next object that has changed and has subscribers. Returns
 * false at the end of the round, or once @turn has been long enough.
 */
bool catalog_next(struct catalog_turn *turn);

/*
 * docroot.c: is a response one of the files whose changes `watch` publishes for
 * its URL?
 */
struct docroot_file;

/* Goes by the size and the date, so it reads nothing. */
bool docroot_has(const struct served *served);

/* Opens that file, to compare it with the body. NULL if there is none. */
struct docroot_file *docroot_open(const struct served *served);
/* Returns false once the body has differed. */
bool docroot_compare(struct docroot_file *file, struct str data);
/* Was the body all of the file, and no more? */
bool docroot_has_matched(const struct docroot_file *file);
/* NULL is allowed. */
void docroot_close(struct docroot_file *file);

/*
 * poll.c: asks a site's backend, now and then, about what is covered: under
 * `poll` about all of it, and otherwise about what is static. On the background
 * thread.
 */

/* How long the backend's word that something is static lasts. */
#define STATIC_MS 60000

void polls_start(void);
void polls_stop(void);
/* Takes on the intervals in @config. A site whose own has changed starts afresh. */
void polls_configure(const struct config *config);

/*
 * Takes @served, which is static or has a lifetime. Returns false if it will not
 * be polled as it is; a static one must then not be used.
 */
bool poll_add(struct served *served);
/* The stamp that this variant is polled with, if it is static; else NULL. */
const struct stamp *poll_find_static(struct served *served);
/* Publishes that, and polls it no more. */
void poll_end_static(struct served *served);
/* For any thread: something with a lifetime could not be passed to poll_add(). */
void poll_missed(void);

/*
 * probe.c: finds out whether a response with no lifetime is static: the same
 * for everyone until it is published. It must be under `static` or be a watched
 * file, and a stranger must be given it too. From then on it is polled. On the
 * background thread, unless it says otherwise.
 */

/* Is told of a probe that has succeeded, and of the stamp that it has earned. */
typedef void probe_listener(const struct download *probe,
			    const struct stamp *stamp);

/* After downloads_stop(). */
void probes_stop(void);

/* For any thread: does the site's `static` list the decoded @path? */
bool probe_is_listed(const struct config_site *site, struct str path);

/* Takes @served, and probes it if need be. @listener may be NULL. */
void probe_consider(struct served *served, probe_listener *listener);

/*
 * Takes a stranger's @download, which has brought all of @body, for a probe. If
 * it is a good one, makes @stamp static.
 */
void probe_judge(const struct download *download, struct str body,
		 struct stamp *stamp);

/*
 * rewrites.c: the paths of a watched site whose responses are not the files
 * that they name. The backend may have made them from any file, as nginx's
 * try_files does, so they are published whenever one changes. On the background
 * thread.
 */
void rewrites_start(const struct config_site *site);
void rewrites_stop(const struct config_site *site);

void rewrites_note(const struct served *served);
/* For any thread: its response could not be passed to rewrites_note(). */
void rewrites_missed(const struct request *request);
/* A file has changed. Adds them all to @batch, and forgets them. */
void rewrites_publish(const struct config_site *site,
		      struct change_batch *batch);

/*
 * watch.c: publishes what changes under the sites' document roots. On the
 * background thread.
 */

/* Scans the roots that @config adds or moves. One of the next two must follow. */
bool watches_prepare(const struct config *config, char *error);
void watches_abort(void);
/* Puts those in force, and ends any that @config no longer has. */
void watches_commit(const struct config *config);
void watches_stop(void);

#endif

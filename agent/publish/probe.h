/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finds out whether a response with no lifetime is static: the same for everyone
 * until it is published. It must be under `static` or be a watched file, and a
 * stranger must be given it too. From then on it is polled. On the background thread's
 * thread, unless it says otherwise.
 */
#ifndef TPOT_PUBLISH_PROBE_H
#define TPOT_PUBLISH_PROBE_H

#include "publish/served.h"

/* Is told of a probe that has succeeded, and of the stamp that it has earned. */
typedef void probe_listener(const struct download *probe,
			    const struct stamp *stamp);

void probes_start(void);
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

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Asks a site's backend, now and then, about what is covered: under `poll` about
 * all of it, and otherwise about what is static. On the background thread.
 */
#ifndef TPOT_PUBLISH_POLL_H
#define TPOT_PUBLISH_POLL_H

#include "publish/served.h"

/* How long the backend's word that something is static lasts. */
#define STATIC_MS 60000

void polls_start(void);
void polls_stop(void);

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

#endif

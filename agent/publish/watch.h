/* SPDX-License-Identifier: GPL-2.0 */
/* Publishes what changes under the sites' document roots. */
#ifndef TPOT_PUBLISH_WATCH_H
#define TPOT_PUBLISH_WATCH_H

#include <stdbool.h>

/* On the background thread. Logs why it failed, if it did. */
bool watches_start(void);
void watches_stop(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The metrics listener: Prometheus's text, and the status page. It has a thread
 * of its own, so whoever reads it holds up neither clients nor the operator.
 */
#ifndef TPOT_CONTROL_WEB_H
#define TPOT_CONTROL_WEB_H

#include "control/commands.h"

/* Logs why it failed, if it did. */
bool web_start(const struct agent_info *info);

/* Takes @fd, which may be -1, in place of the last. */
void web_listen(int fd);

/* Connections that it has accepted go on, and keep it busy. */
void web_close_listener(void);
bool web_is_busy(void);

void web_stop(void);

/* The status page's files, built into the program. */
extern const char page_html[], page_css[], page_js[];

/* Two of its resources, on its thread. @module may be NULL. */
void metrics_put(struct buf *out, const struct agent_info *info,
		 struct tpot *module);
void status_put(struct buf *out, const struct agent_info *info,
		struct tpot *module);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* A line for each request. Whatever a client or an origin wrote is escaped. */
#ifndef TPOT_LOG_ACCESS_LOG_H
#define TPOT_LOG_ACCESS_LOG_H

#include "proxy/account.h"

/* A worker's lines go to the file together, as its loop's turn ends. */
void access_log_add(const struct visit *visit, enum config_log_format format);

void access_log_thread_start(void);
void access_log_thread_stop(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The agent's life, from its first listener to its last connection. */
#ifndef TPOT_AGENT_H
#define TPOT_AGENT_H

#include "config/config.h"

/* Serves until SIGTERM or SIGINT. Returns false, having logged why, if it can't. */
bool agent_run(const char *path, const struct config *config);

#endif

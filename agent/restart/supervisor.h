/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Whoever started the agent, and may take its first process's end for the agent's. */
#ifndef TPOT_RESTART_SUPERVISOR_H
#define TPOT_RESTART_SUPERVISOR_H

#include <stdbool.h>

/* Call it at the start, while the parent is still the one that started us. */
void supervisor_init(void);

/* Would the end of this process stop the container, or start a second agent? */
bool supervisor_watches_us(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The thread of the list command, which the first listing starts. */
#ifndef TPOT_CONTROL_LIST_H
#define TPOT_CONTROL_LIST_H

/* After the control thread has stopped, and before that is destroyed. */
void list_stop(void);

#endif

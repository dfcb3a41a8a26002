/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Listening sockets, which a restart passes from the old process to the new one
 * so that they are never closed. For any thread.
 */
#ifndef TPOT_IO_INHERIT_H
#define TPOT_IO_INHERIT_H

#include "io/addr.h"

/* Notes a socket to pass on, if it is still open by then. */
void inherit_offer(int fd);
void inherit_visit_offered(void (*visit)(int fd));

/* Takes a socket that the old process has passed. */
void inherit_add(int fd);

/* Returns one of those, which is offered in turn, or -1 if none is left there. */
int inherit_take(int type, const struct sockaddr *addr, socklen_t len);

/* How many TCP listeners are left on @addr, and might one be in its way? */
unsigned int inherit_count(const union addr *addr);
bool inherit_overlaps(const union addr *addr);

/* Closes those that nobody has taken. */
void inherit_close_rest(void);

void inherit_free(void);

#endif

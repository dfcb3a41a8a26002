/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Invitations to the next agent on the path, on the sockets that we open. */
#ifndef TPOT_IO_OFFER_H
#define TPOT_IO_OFFER_H

#include "base/util.h"

/* Whether the module holds our configuration. Without it, these do nothing. */
void offer_enable(bool enabled);
bool offer_is_enabled(void);

/* Before connect(). A @verified connection waits for a probe of its tunnel. */
void offer_make(int fd, bool verified);

/* Has an agent taken @fd's connection, and then stopped or been cut off? */
bool offer_is_lost(int fd);

void offer_thread_stop(void);

#endif

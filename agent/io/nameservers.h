/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What resolv.conf says: a c-ares channel on this thread's loop, and a search list. */
#ifndef TPOT_IO_NAMESERVERS_H
#define TPOT_IO_NAMESERVERS_H

/* What replaces ares_query() is newer than Debian 12. */
#define CARES_NO_DEPRECATED
#include <ares.h>

#include "base/buf.h"

/* Opens it if need be; NULL if that fails. Its own look-ups read only /etc/hosts. */
ares_channel nameservers_channel(void);
/* Ends its queries, each with a call of its callback. */
void nameservers_close(void);

/* Has resolv.conf changed since the channel was opened? */
bool nameservers_have_changed(void);
/* While there are queries, call it every so often to time them out. */
#define NAMESERVERS_TICK_MS 50
void nameservers_tick(void);

/* Adds the string to ask for at that @turn of a search. False: none is left. */
bool nameservers_spell(struct buf *out, const char *name, unsigned int turn);

#endif

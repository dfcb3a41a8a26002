/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Who is spliced for a while, although their host is listed: clients that refuse
 * our leaf, and origins that work only with the client itself. For any thread.
 */
#ifndef TPOT_REQUEST_SPLICES_H
#define TPOT_REQUEST_SPLICES_H

#include "io/addr.h"

/* One program on one host, at one name. So no other loses the cache by it. */
uint64_t splices_client_id(const union addr *client, struct str name,
			   uint64_t fingerprint);

bool splices_has_client(uint64_t client_id);
/* It has refused the leaf outright, or can't work through us. */
void splices_add_client(uint64_t client_id);

/*
 * A client that pins a key may just hang up. But so does one that had opened a
 * connection to spare. So that counts only if it used no other meanwhile.
 */
void splices_note_silence(uint64_t client_id, int64_t hello_ticks);
void splices_note_use(uint64_t client_id);

/* See destination_id(). */
bool splices_has_origin(uint64_t origin_id);
/* It asks for a client's certificate, or else refuses our handshake. */
void splices_add_origin(uint64_t origin_id, bool wants_certificate);
bool splices_origin_wants_certificate(uint64_t origin_id);

/*
 * A body of no stated length has ended without close_notify, so we can't call it
 * whole. Once may be a crash. An origin that does it again is left to its clients.
 */
void splices_note_open_end(uint64_t origin_id);

void splices_forget(void);

#endif

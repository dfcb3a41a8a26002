/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Serves other sharing agents. They name a body by its digest, which only its
 * publisher tells them, and check what they get; so its age does not matter.
 */
#ifndef TPOT_PEERS_SHARE_UPLOADS_H
#define TPOT_PEERS_SHARE_UPLOADS_H

#include "proxy/txn.h"

/* As a service's admit(), an observer's reused() and a service's annotate(). */
enum failure_kind uploads_admit(struct txn *txn);
void uploads_note_reuse(struct request *request, const struct object *object);
void uploads_put_popular(struct txn *txn, struct buf *out);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Edits a response on its way to a client of the mirror (request/mirror.h). It
 * stands between the steps and the stream, so what is stored is the origin's own.
 */
#ifndef TPOT_PROXY_REWRITER_H
#define TPOT_PROXY_REWRITER_H

#include "proxy/txn.h" /* export */

/* Before anything is sent. */
void rewriter_attach(struct txn *txn);

/* Takes what the steps returned, each time. Returns what the stream is to be told. */
enum step rewriter_run(struct txn *txn, enum step step);

void rewriter_free(struct txn *txn);

#endif

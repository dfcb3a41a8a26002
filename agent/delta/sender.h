/* SPDX-License-Identifier: GPL-2.0-or-later */
/* At a parent: turns the body that a child is to get into a delta. */
#ifndef TPOT_DELTA_SENDER_H
#define TPOT_DELTA_SENDER_H

#include "cache/reader.h"
#include "delta/field.h" /* export */

struct delta_sender;

/*
 * For a prepared @reader, whose answer would have @field's status and range.
 * Returns NULL if there is to be no delta, and then may set @wants_signature.
 */
struct delta_sender *delta_sender_new(struct reader *reader,
				      struct delta_field *field);
/* NULL is allowed. */
void delta_sender_free(struct delta_sender *sender);

/* As reader_get(), but gives the delta's next bytes, and READ_END after them. */
enum read_result delta_sender_next(struct delta_sender *sender,
				   struct str *data);

#endif

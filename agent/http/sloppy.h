/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * Heads that break the grammar, but that browsers and servers all read one way.
 * They are passed on, and never stored. One whose framing is in doubt is still
 * an error.
 */
#ifndef TPOT_HTTP_SLOPPY_H
#define TPOT_HTTP_SLOPPY_H

#include "http/head.h"

/* Tells another agent that a response was sloppy before it was mended. */
#define HTTP_SLOPPY_LINE "Tpot-Sloppy: 1\r\n"

/*
 * As http_parse_request(), but it also takes control bytes in values, and a
 * minor version above 1. It sets @head->is_sloppy if it had to.
 */
enum http_error http_parse_sloppy_request(struct http_head *head,
					  struct str text);

/*
 * The same for a response. It also takes bare line feeds, folded lines, blanks
 * before a colon and a repeated length, and leaves out lines that are no field.
 * @head then refers to a mended copy of @text, which replaces what is in @copy.
 */
enum http_error http_parse_sloppy_response(struct http_head *head,
					   struct buf *copy, struct str text,
					   enum http_method method);

#endif

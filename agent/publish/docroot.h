/* SPDX-License-Identifier: GPL-2.0 */
/* Is a response one of the files whose changes `watch` publishes for its URL? */
#ifndef TPOT_PUBLISH_DOCROOT_H
#define TPOT_PUBLISH_DOCROOT_H

#include "publish/served.h"

struct docroot_file;

/* Goes by the size and the date, so it reads nothing. */
bool docroot_has(const struct served *served);

/* Opens that file, to compare it with the body. NULL if there is none. */
struct docroot_file *docroot_open(const struct served *served);
/* Returns false once the body has differed. */
bool docroot_compare(struct docroot_file *file, struct str data);
/* Was the body all of the file, and no more? */
bool docroot_has_matched(const struct docroot_file *file);
/* NULL is allowed. */
void docroot_close(struct docroot_file *file);

#endif

/* SPDX-License-Identifier: GPL-2.0 */
/* What is stored for a URL, for `tpotctl object`. */
#ifndef TPOT_CONTROL_DESCRIBE_H
#define TPOT_CONTROL_DESCRIBE_H

#include <jansson.h>

#include "http/url.h"

/* An array with one flat object for each response. It may block on the disk. */
json_t *describe_objects(const struct http_url *url);

#endif

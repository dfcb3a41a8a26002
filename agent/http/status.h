/* SPDX-License-Identifier: GPL-2.0 */
/* The statuses that the agent itself answers with. */
#ifndef TPOT_HTTP_STATUS_H
#define TPOT_HTTP_STATUS_H

#include "base/str.h"

struct str http_reason(unsigned int status);

#endif

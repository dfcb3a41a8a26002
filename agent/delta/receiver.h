/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * At a child: offers a base with each trip for a published object, and turns a
 * delta back into the response that it stands for. The trip's user sees only that.
 */
#ifndef TPOT_DELTA_RECEIVER_H
#define TPOT_DELTA_RECEIVER_H

#include "upstream/source.h"

extern const struct origin_filter delta_filter;

#endif

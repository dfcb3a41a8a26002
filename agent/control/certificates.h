/* SPDX-License-Identifier: GPL-2.0-or-later */
/* The certificates in use, and when they end. For any thread with a loop. */
#ifndef TPOT_CONTROL_CERTIFICATES_H
#define TPOT_CONTROL_CERTIFICATES_H

#include "control/figures.h"

/* Adds "certificates", "identity" and "https" to what the show command returns. */
void certificates_describe(json_t *agent);
void certificates_read_figures(const struct figure_reader *reader);
/* Logs each that ends within a month, or is of no use now. */
void certificates_warn(void);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Draws a study's measurements as dots, over a paper's formulas as lines. */
#ifndef TPOT_SIM_CURVES_H
#define TPOT_SIM_CURVES_H

#include <stdio.h>

#include "study.h"

/* In pixels */
#define CURVES_WIDTH 760
#define CURVES_HEIGHT 320

/* @rows are a table's, as findings_curves() describes them. */
void curves_draw(FILE *out, const struct axes *axes,
		 const struct column *columns, size_t count, const json_t *rows,
		 int top);

#endif

/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Each study is a file in this folder, and a row of the table in studies.c. */
#ifndef TPOT_SIM_STUDIES_H
#define TPOT_SIM_STUDIES_H

#include "sim/study.h"

extern const struct study study_cluster;
extern const struct study study_icp;
extern const struct study study_mirrors;
extern const struct study study_share;
extern const struct study study_multicast;
extern const struct study study_satellite;

#endif

// SPDX-License-Identifier: GPL-2.0-or-later
#include "studies.h"

const struct study *const studies[] = {
	&study_cluster,	  &study_icp,	    &study_mirrors, &study_share,
	&study_multicast, &study_satellite, NULL,
};

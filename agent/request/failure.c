// SPDX-License-Identifier: GPL-2.0
#include "request/failure.h"

#define FAILURE_INFO(id, status, counter, detail, cause) \
	[FAIL_##id] = { status, STAT_error_##counter, detail, cause },

const struct failure_info failures[FAIL_COUNT] = {
	[FAIL_NONE] = { .detail = "" }, FAILURES(FAILURE_INFO)
};
